"""Raw voltages: which frames there are, their samples, their spectra and their cut-outs."""
