"""The blind search over time, DM and width."""
