"""From a file to a problem, and from a result back to a file."""
