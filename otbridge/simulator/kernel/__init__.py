"""All that numba compiles for a run, and only that. The cache of machine code is keyed on this folder."""
