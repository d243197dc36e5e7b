"""From any input to spectra on one grid: `scans` finds what is there, and `spectra` reads it.

Raw voltages first go through `voltages`, which makes spectra of them.
"""
