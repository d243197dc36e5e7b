"""The paper's Section 3.1: label a known pulsar's pulses, train on them, and score them."""
