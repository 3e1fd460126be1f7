"""A faster way to compile kernels. It uses numba's internals, so it is used with one version of numba only."""
