"""Tests of what a guarantee assumes, a file an assumption. Each gives a caution, or None if the data fit."""
