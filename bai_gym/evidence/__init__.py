"""The problem, and what its statistics show: leader, indexes, anchor and intervals."""
