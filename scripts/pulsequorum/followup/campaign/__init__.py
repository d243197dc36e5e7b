"""All observations together: verdicts, time on each source, completeness and burst rates."""
