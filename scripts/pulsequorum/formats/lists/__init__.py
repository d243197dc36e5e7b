"""The CSV files that users edit: verdicts and known sources."""
