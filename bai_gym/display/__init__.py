"""Text tables, figure helpers and rendered frames."""
