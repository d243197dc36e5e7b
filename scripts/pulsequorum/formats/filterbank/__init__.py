"""One station's own spectra: SIGPROC, PSRFITS and NumPy arrays."""
