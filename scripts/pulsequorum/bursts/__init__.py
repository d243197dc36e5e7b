"""The blind search for bursts of any width and band, in arrays of unequal stations.

docs/search.md follows a scan through these modules. `search/` has the paper's own search, and
what the two share.
"""
