"""What numba compiles for those who look ahead. A plain run needs none of it."""
