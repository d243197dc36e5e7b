"""A simulated stand-in for the 2010 VLBA observation."""
