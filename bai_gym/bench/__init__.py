"""Benchmarks: playing many episodes, saving them, and comparing agents by them."""
