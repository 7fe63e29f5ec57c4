"""Compiling and caching kernels, SIMD, and threads."""
