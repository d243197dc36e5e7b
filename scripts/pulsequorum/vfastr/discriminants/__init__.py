"""The discriminants of the paper's Section 2, which turn the stations' responses into one score.

A response is one station's S/N in a boxcar, at one time and DM.
"""
