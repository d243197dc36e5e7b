"""Cut the spectra around each event out of its scan, for measuring and review."""
