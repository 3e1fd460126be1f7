"""Reads and writes models as TOML, and expands the short form."""
