"""The blind search for bursts of any width and band, in arrays of unequal stations.

docs/search.md follows a scan through `clean/`, these modules and `rank/`.
"""
