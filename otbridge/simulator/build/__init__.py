"""Compiles a model into the arrays that the kernel works on."""
