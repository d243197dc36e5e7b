"""Settings: their schema, checks and command-line flags."""
