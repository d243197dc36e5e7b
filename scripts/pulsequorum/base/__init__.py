"""What every part may need: compiling kernels, threads, text files, records and notes."""
