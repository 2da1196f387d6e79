"""Helpers that every layer may import: checks of arguments, safe display of users' text, and atomic writes."""
