"""Feeds: a time series that goes on, with each new row mended from the past and the row itself."""
