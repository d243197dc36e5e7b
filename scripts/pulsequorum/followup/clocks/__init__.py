"""Measure the stations' clocks against each other, from a pulsar or from bright bursts."""
