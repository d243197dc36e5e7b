# The size of the paper's observation, simulated: 9 stations x 6 scans x 242 s. It needs 13 GB.
simulate:
  n_stations: 9
  n_scans: 6
  scan_s: 242
