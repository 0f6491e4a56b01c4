"""The cells of a file that are to change, in the file's own coordinates."""

from dataclasses import dataclass, field

import numpy as np

from rankmend.common.arrays import Array


@dataclass(frozen=True)
class ColumnEdits:
    """Arrays of shape (count,), in the order of the rows."""

    rows: Array
    # Floats, rounded as the column is; or, with the dtype object, text.
    values: Array


@dataclass(frozen=True)
class AddedRows:
    """Rows for the time steps that a file skips. Arrays have the shape (count,)."""

    # The file's row before which each goes, in rising order. It may be one past the table's last.
    before: Array = field(default_factory=lambda: np.zeros(0, np.intp))
    # By column: floats with NaN for an empty cell, or text with None. Other columns stay empty.
    cells: dict[int, Array] = field(default_factory=dict)
    # By column: the cells of a time column again, as datetime64[us], for a format that stores dates or times of day.
    # They are in UTC where the column has a time zone.
    times: dict[int, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.before)


@dataclass(frozen=True)
class FlagColumn:
    """A new column, with a cell for each of the table's rows and for each added one: floats, or text."""

    name: str
    cells: Array
    added: Array


@dataclass(frozen=True)
class Edits:
    """Rows and columns count from 0.

    A row is a line of a text, a row of a worksheet, or a record of Parquet or JSON. A column is its place among
    those that the reader found. In an array, a picture or a sparse matrix they are the matrix's own.
    """

    columns: dict[int, ColumnEdits]
    added: AddedRows = field(default_factory=AddedRows)
    # By the column that each is to follow. Only delimited text takes them in place.
    flags: dict[int, FlagColumn] = field(default_factory=dict)
