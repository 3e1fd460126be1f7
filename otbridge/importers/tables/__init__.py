"""Readers of tables of routes, trains and timetables."""
