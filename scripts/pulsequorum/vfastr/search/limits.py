"""The sizes of the paper's search, which planning needs without loading its kernels."""

MAX_TRIALS = 20000  # with more, one segment of nine stations would not fit in 2 GB
SEGMENT_SAMPLES = 16_000  # enough to measure the noise of a 32-sample boxcar to 3%
SEGMENT_VALUES = 60_000_000  # stations x DMs x samples: 240 MB
