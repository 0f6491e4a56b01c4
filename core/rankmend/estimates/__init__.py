"""What a fit estimates. Only this package and the solvers touch factors."""
