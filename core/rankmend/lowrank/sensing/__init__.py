"""The default sensing solver: conjugate gradients, the search for the rank, and a second attempt where they fail."""
