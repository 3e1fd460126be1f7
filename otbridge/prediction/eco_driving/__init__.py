"""Driving advice during a run: from the picture to a speed profile, and from that to what is to be ordered."""
