"""Whole runs in process, and reports on them."""
