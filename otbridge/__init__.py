"""Middleware for the OpenTrack API (OTD)."""
