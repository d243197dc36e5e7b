"""The paper's Section 3.2: ROC curves, their areas and their bootstrap intervals."""
