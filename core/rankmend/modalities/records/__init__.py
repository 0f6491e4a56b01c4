"""The local part of a table of records: each cell is told by the rest of its row, and by similar rows.

Tables here have a record in each row, shape (rows, columns), with NaN for gaps. Unless said otherwise they are on the
working scale of `scales.Bend`.
"""
