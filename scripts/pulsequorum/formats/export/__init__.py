"""Candidates as PRESTO, Heimdall and FETCH take them."""
