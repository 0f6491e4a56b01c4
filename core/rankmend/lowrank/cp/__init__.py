"""Robust CP decomposition of an array with gaps, by variational Bayes, with its rank found."""
