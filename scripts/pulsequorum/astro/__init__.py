"""Dispersion, geometry and the radiometer equation."""
