"""Raw voltages in VDIF and Mark5B frames, their vex schedules, and the spectra made of them."""
