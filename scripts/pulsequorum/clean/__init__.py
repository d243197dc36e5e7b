"""Take out of a station's data what cannot be a burst: steps, baselines and interference."""
