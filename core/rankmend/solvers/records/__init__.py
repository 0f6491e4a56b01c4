"""Learn the local part of a table of records. Tables have the shape (rows, columns), with NaN for gaps."""
