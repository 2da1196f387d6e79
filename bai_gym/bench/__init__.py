"""Many episodes: playing them, keeping them, and comparing agents by them."""
