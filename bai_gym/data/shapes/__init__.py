"""A table to arms: a file a shape, and what they share."""
