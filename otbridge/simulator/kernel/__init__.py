"""The part of the simulator that numba compiles. The cache of machine code is keyed on this folder."""
