"""Compilation, vector values and random streams: the only code that knows numba's insides."""
