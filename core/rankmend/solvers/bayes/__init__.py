"""The default completion solver: variational Bayes matrix factorization with a noise law fitted to the data."""
