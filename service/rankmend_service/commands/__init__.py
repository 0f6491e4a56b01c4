"""What the commands do. `cli` imports these only when one runs."""
