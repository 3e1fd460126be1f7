"""What all kernels share: how numba compiles them, and the arrays of records that they work on.

A *kernel* is a set of functions that allocate nothing and work on a named tuple of arrays. Python calls a kernel only
through an *entry point*. Two of numba's environment variables help with debugging: `NUMBA_DISABLE_JIT=1` runs the
kernels as plain Python, and `NUMBA_BOUNDSCHECK=1` checks every index in compiled code.
"""
