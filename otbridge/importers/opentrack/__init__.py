"""Readers of OpenTrack's exports and result files."""
