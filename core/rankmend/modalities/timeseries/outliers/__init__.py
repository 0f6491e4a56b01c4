"""Screening a time series for outliers."""
