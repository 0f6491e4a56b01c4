"""One algorithm a file. Stopping and tracing are shared, in `monitor`."""
