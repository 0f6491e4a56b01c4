"""Long tables: one line for each value, with its row id and its column id."""

import numpy as np

from rankmend.arrays import Array
from rankmend.errors import InputError
from rankmend.formats.tables import Dense, Sparse
from rankmend.labels import as_label
from rankmend.spec import InputSpec


def from_array(table: Dense, options: InputSpec) -> Sparse:
    """Triplets from a numeric array of shape (count, 3 or more)."""
    values = table.values
    if values.ndim != 2 or values.shape[1] < 3:
        raise InputError(f"triplets need three columns (row, column, value), but the shape is {table.shape}.")
    if not np.isfinite(ids := values[:, :2]).all():
        raise InputError(f"triplet {np.argwhere(~np.isfinite(ids))[0, 0]} lacks its row or column id.")
    guesses = table.guesses | {"layout": "triplets", "ignored_columns": list(range(3, values.shape[1]))}
    if options.shape:
        return Sparse(options.shape, _positions(ids[:, 0]), _positions(ids[:, 1]), values[:, 2], guesses=guesses)
    (row_ids, rows), (col_ids, cols) = (np.unique(each, return_inverse=True) for each in ids.T)
    row_labels, col_labels = ([as_label(each) for each in unique.tolist()] for unique in (row_ids, col_ids))
    shape = len(row_labels), len(col_labels)
    return Sparse(shape, rows, cols, values[:, 2], row_labels=row_labels, col_labels=col_labels, guesses=guesses)


def _positions(ids: Array) -> Array:
    if len(bad := ids[(ids % 1 != 0) | (np.abs(ids) > 2**62)]):
        raise InputError(f"with input.shape, ids are 0-based positions, and {bad[0]} is not one.")
    return ids.astype(np.int64)
