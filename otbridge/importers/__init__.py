"""Readers of what users have: OpenTrack's exports, tables and logs."""
