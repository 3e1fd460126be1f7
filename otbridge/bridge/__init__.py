"""Feeds the engine from a live OpenTrack or from a log, and undoes what a bridge that died has left in force."""
