"""What all compiled code shares: how numba compiles it, and the arrays of records that it works on."""
