"""All that numba compiles for the solver."""
