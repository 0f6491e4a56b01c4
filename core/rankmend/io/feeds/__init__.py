"""A feed's rows as text, and its state as bytes."""
