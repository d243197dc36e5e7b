"""Measure a burst on its cut-out: its DM, time, width, band, scattering and fluence."""
