"""Tables of records: each cell is predicted from the rest of its row, and from similar rows.

Tables here have a record in each row, shape (rows, columns), with NaN for gaps. Unless said otherwise they are on the
working scale of `transforms.Transform`.
"""
