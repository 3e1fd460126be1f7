"""Readers of users' files: OpenTrack's exports, railML, GTFS, tables and logs. Start at `pipeline.py`."""
