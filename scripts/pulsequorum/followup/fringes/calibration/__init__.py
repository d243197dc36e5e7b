"""The fringe test: clocks, and each band's delay and phase, from a source of known position."""
