"""ROC curves, their areas and their bootstrap intervals."""
