"""FITS-IDI, in which archives keep correlator output."""
