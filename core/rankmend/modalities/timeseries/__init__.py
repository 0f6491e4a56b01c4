"""The local part of the estimate for logs: what lies next to a gap in time, in the cycle and among the series."""
