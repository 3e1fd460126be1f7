"""Finds and ends waits that would last for ever."""
