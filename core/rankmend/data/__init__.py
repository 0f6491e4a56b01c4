"""The user's table: its columns with their roles and types, its time axis, and where each cell came from."""
