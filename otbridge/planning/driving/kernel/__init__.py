"""All that numba compiles for speed profiles, and only that."""
