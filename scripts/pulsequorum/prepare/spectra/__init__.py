"""From archived records to clean spectra on a common time grid."""
