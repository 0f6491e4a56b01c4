"""How far to trust a fit: held-out error, intervals, outliers and warnings."""
