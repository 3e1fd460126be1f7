"""Keeps OpenTrack's clock in step with the engine."""
