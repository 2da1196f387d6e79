"""The gate: whether any benchmark of a suite has become slower than is allowed."""
