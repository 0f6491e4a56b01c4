"""What a reader returns: a dense or a sparse table, with its labels and the guesses made in reading it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.common.notices import Notice, listing
from rankmend.data.sheet import Sheet
from rankmend.data.unfolding import folded
from rankmend.errors import InputError, LimitError
from rankmend.spec import InputSpec


@dataclass(frozen=True)
class Source:
    """The sheet that a table was read from. Columns are named by their positions in the file."""

    sheet: Sheet
    # The columns that the matrix's values came from.
    values: list[int]
    # Shape (count, 2): the row, and the place among `values`, of each cell that holds only a limit.
    censored: Array = field(default_factory=lambda: np.zeros((0, 2), np.intp))
    # For a long table, the columns of its row ids and of its column ids.
    ids: tuple[list[int], list[int]] | None = None
    # The columns whose values the file declares to be codes.
    coded: frozenset[int] = frozenset()
    # Shape (count, 2): the ends of the interval of each of the first `censored` cells. The rest hold missing codes.
    limits: Array = field(default_factory=lambda: np.zeros((0, 2)))


@dataclass(kw_only=True)
class _Table:
    row_labels: list[str] | None = None
    col_labels: list[str] | None = None
    # Named after the fields of `input` that override them, where there is one.
    guesses: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    source: Source | None = None
    # A DataFrame's index or a calendar's stand-ins, which may hold its times though something else labels its rows.
    index: list[str] | None = None
    index_name: str | None = None

    def place(self, row: int, col: int) -> str:
        if "cube" in self.guesses:
            return f"cell {[int(each[0]) for each in folded(np.array([row]), np.array([col]), self.guesses)]}"
        row_name = repr(self.row_labels[row]) if self.row_labels else row
        return f"row {row_name}, column {repr(self.col_labels[col]) if self.col_labels else col}"


@dataclass
class Dense(_Table):
    """Numbers of any shape, with NaN for gaps. They may be memory-mapped."""

    values: Array
    # What the file says of the axes: their names, that of time, and that of the steps if it is not time.
    axes: tuple[str, ...] | None = None
    time_axis: int | None = None
    first_axis: int | None = None
    # By an axis' name.
    coordinates: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_numeric(self.values.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.values.shape)


@dataclass
class Sparse(_Table):
    """Cells in the order of the file, each array of shape (count,). A cell may occur more than once."""

    shape: tuple[int, int]
    rows: Array
    cols: Array
    values: Array

    def __post_init__(self) -> None:
        check_numeric(self.values.dtype)
        if max(self.shape) >= 2**31:
            raise LimitError(f"the shape {self.shape} is past the limit of {limits.LINES:,} rows or columns.")
        if not self.rows.shape == self.cols.shape == self.values.shape or self.values.ndim != 1:
            raise InputError("the rows, columns and values of the sparse matrix differ in length.")
        for word, lines, length in (("row", self.rows, self.shape[0]), ("column", self.cols, self.shape[1])):
            if len(lines) and (lines.min() < 0 or lines.max() >= length):
                bad = lines[(lines < 0) | (lines >= length)][0]
                raise InputError(f"{word} {bad} is outside the shape {self.shape}; positions start at 0.")


Table = Dense | Sparse


def check_real(dtype: np.dtype[Any]) -> None:
    if dtype.kind == "c":
        raise InputError(
            "the values are complex, and only real ones can be fitted. Send the real part or the modulus. "
            "Only a col_operator, and what was observed through an operator, may be complex."
        )
    check_numeric(dtype)


def check_numeric(dtype: np.dtype[Any]) -> None:
    if dtype.hasobject:
        raise InputError("the array holds Python objects, which are never unpickled. Save it with a numeric dtype.")
    if dtype.kind not in "biufc":
        raise InputError(f"the array holds {dtype.name} values, not numbers. Save it with a numeric dtype.")


def check_cells(shape: Sequence[int]) -> None:
    """Call this on a shape that a header claims, before taking memory for it."""
    if math.prod(shape) > limits.CELLS:
        raise LimitError(f"the shape {tuple(shape)} is past the limit of {limits.CELLS:,} cells.")


def check_cube(shape: Sequence[int], field_name: str, options: InputSpec) -> None:
    """The same for an array that is to be fitted as a cube. Sensing matrices and k-space have three axes too."""
    is_cube = sum(length > 1 for length in shape) > 2 and field_name != "sensing" and not getattr(options, "fourier", 0)
    if is_cube and sum(length > 1 for length in shape) > limits.CUBE_AXES:
        raise LimitError(f"the shape {tuple(shape)} is past the limit of {limits.CUBE_AXES} axes.")
    if is_cube and math.prod(shape) > limits.SERIES_CELLS:
        raise LimitError(
            f"the shape {tuple(shape)} is past the limit of {limits.SERIES_CELLS:,} cells for three or more axes, "
            "which follows the memory that a job may use. Cut it into regions or periods."
        )


def check_unpacked(size: int, packed: int) -> None:
    """Call this on a size in bytes that a header claims, or that unpacking has reached."""
    if size > limits.DECOMPRESSED_BYTES:
        raise LimitError(f"the file unpacks to more than the limit of {limits.DECOMPRESSED_BYTES:,} bytes.")
    check_ratio(size, packed)


def check_ratio(size: int, packed: int) -> None:
    """The only limit on what is unpacked a piece at a time."""
    if size > limits.COMPRESSION_ALLOWANCE_BYTES + limits.COMPRESSION_RATIO * packed:
        raise LimitError(
            f"the file unpacks to more than the limit of {limits.COMPRESSION_RATIO} times its size. "
            "If it is sound, send it uncompressed or as a sparse matrix."
        )


def from_scipy(matrix: Any) -> Sparse:
    """Stored zeros stay values, and repeated cells stay apart."""
    if matrix.ndim == 1:
        matrix = matrix.reshape((-1, 1))
    if matrix.ndim == 3:
        count, m, n = matrix.shape
        index, rows, cols = matrix.coords
        return Sparse((count, m * n), index, rows.astype(np.int64) * n + cols, matrix.data, guesses={"shape": [m, n]})
    if matrix.ndim != 2:
        raise InputError(f"a sparse array of shape {matrix.shape} is not a matrix.")
    cells = scipy.sparse.coo_array(matrix)
    return Sparse(cells.shape, cells.row, cells.col, cells.data)


def choose_part(names: Sequence[str], field_name: str, wanted: str | None, word: str = "variable") -> str:
    """Pick one of a file's arrays or sheets: the one the spec names, one named after the field, or the only one."""
    if not names:
        raise InputError(f"the file holds no {word} with numbers.")
    wanted = wanted if field_name == "observations" else None
    if wanted is not None and wanted in names:
        return wanted
    if wanted is None and (field_name in names or len(names) == 1):
        return field_name if field_name in names else names[0]
    found = listing([repr(name) for name in names])
    if field_name != "observations":
        raise InputError(f"the file holds the {word}s {found}. Name the right one {field_name!r}, or save it alone.")
    lacking = f" and none named {wanted!r}" if wanted else ""
    raise InputError(f"the file holds the {word}s {found}{lacking}. Choose one with input.{word}.").offering(
        f"The file holds several {word}s. Which one is the table?",
        {name: {"input": {word: name}} for name in names[:30]},
    )
