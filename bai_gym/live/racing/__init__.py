"""Races: arms compared on the items that they share, so that what the items have in common cancels."""
