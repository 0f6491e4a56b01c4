"""Multivariate time series: what lies next to a gap in time, in the season and among the other series."""
