"""Labelling a known pulsar's pulses, and training on them."""
