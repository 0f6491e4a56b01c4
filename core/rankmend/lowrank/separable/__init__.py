"""Low-rank fits through an operator on each side of the matrix."""
