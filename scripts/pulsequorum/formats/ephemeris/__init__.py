"""Pulsars' `.par` files."""
