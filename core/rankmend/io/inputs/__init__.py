"""From what users have, files or objects in memory, to a checked problem."""
