"""Events in, commands out. Nothing here does I/O or reads the wall clock."""
