"""What the Snakefile needs in order to plan a run."""
