"""Compilation, SIMD vectors and random streams. No other package depends on numba's internals."""
