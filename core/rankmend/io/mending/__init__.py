"""From a result back to the user's own table: which cells change, and the file with them changed."""
