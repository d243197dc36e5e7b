"""The DiFX correlator's jobs, dumps and SWIN folders."""
