"""Which records, of which files and stations, make each scan."""
