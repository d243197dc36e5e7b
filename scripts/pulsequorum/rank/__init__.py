"""Weigh the events that the search found, and say how often chance would give each."""
