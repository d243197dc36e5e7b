"""Discriminants, which turn the responses of several stations into one score."""
