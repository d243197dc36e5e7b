"""The method of Thompson et al. 2011. docs/paper.md follows the paper into these modules."""
