"""What is known of a table beyond its matrix, as plain data."""

from dataclasses import dataclass, field

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.time_format import TimeFormat
from rankmend.spec import ColumnType, Role


@dataclass(frozen=True)
class Column:
    name: str | None
    # Its place in the file, from 0.
    position: int
    role: Role
    type: ColumnType
    # Its column in the matrix, if it has one. A long table's values have none: they fill the whole matrix.
    index: int | None = None
    # Only for a column that is not one of the matrix's, whose own gaps also depend on the mask.
    gaps: int = 0
    # For text that is fitted, the words that `Description.words` counts through.
    words: tuple[str, ...] = ()
    # A type that the values suggest, but that only the user can confirm.
    suggested: ColumnType | None = None
    # The name without the further lines of the header, such as units.
    heading: str | None = None


@dataclass(frozen=True)
class Timeline:
    """Where each line of the matrix lies on an even grid of time.

    In a panel the grid holds one unit after the other, each from its first time to its last.
    """

    # The matrix's axis along which time runs.
    axis: int
    # Shape (lines,). Lines with the same time share a step.
    steps: Array
    # Shape (units + 1,): the step at which each unit begins, and the grid's length.
    starts: Array
    # Shape (units,): how many steps after the table's earliest time each unit begins.
    delays: Array
    # Whether the steps without a line are times that the file skips, and not just the distance between uneven ones.
    regular: bool
    # Shape (lines,): each line's time since 1970, for a chart. None for a panel, and for times that are no dates.
    seconds: Array | None = None
    # Shape (length,): each step's time on the wall clock, in microseconds since 1970. None for times that are no dates.
    clock: Array | None = None
    # Only a feed needs these, and they are not saved. Shape (lines,): each line's time, as `Stamps` has it.
    instants: Array | None = None
    time_format: TimeFormat | None = None

    @property
    def length(self) -> int:
        return int(self.starts[-1])

    @property
    def counted(self) -> tuple[Array, Array]:
        """`steps` and `starts` as a run of gaps is measured: uneven times count as one step each."""
        if self.regular:
            return self.steps, self.starts
        distinct, ranks = np.unique(self.steps, return_inverse=True)
        return ranks, np.searchsorted(distinct, self.starts)

    @property
    def is_panel(self) -> bool:
        return len(self.starts) > 2

    @property
    def absent(self) -> Array:
        """Shape (length,): whether no line lies at each step."""
        return np.asarray(np.bincount(self.steps, minlength=self.length) == 0)


@dataclass(frozen=True)
class Origin:
    """Where the matrix's cells stand in the file. Only the mended copy needs this."""

    # Shape (table rows,): each row's place in the file, from 0. None if they are the file's own.
    lines: Array | None = None
    # For a long or a sparse table, each of shape (table rows,): its cell of the matrix, and its value or NaN.
    cells: tuple[Array, Array, Array] | None = None
    # Shape (count, 2): the table's row, and the matrix's column, of each cell that holds a limit or a missing code.
    censored: Array = field(default_factory=lambda: np.zeros((0, 2), np.intp))


@dataclass(frozen=True)
class Key:
    """A column of text that is not fitted, and may name each row's unit or hold a few answers."""

    words: tuple[str, ...]
    # Shape (rows,): each cell's place among the words, or -1 for a gap.
    codes: Array


@dataclass(frozen=True)
class Description:
    # In the file's order. Empty for a bare matrix, whose columns are all values.
    columns: tuple[Column, ...] = ()
    timeline: Timeline | None = None
    # Shape (rows, text columns that are fitted): each cell's place among its column's words, or -1 for a gap.
    words: Array | None = None
    # Whether the cells are all of one kind, as ratings and pixels are, so that no column has a scale of its own.
    uniform: bool = False
    origin: Origin = field(default_factory=Origin)
    # By position in the file.
    keys: dict[int, Key] = field(default_factory=dict)
    # Shape (count, 4): the matrix's row and column of each cell that holds a limit, and the ends of its interval. One
    # end is infinite, and the other is NaN if the limit is only named, as in "<LOD".
    limits: Array = field(default_factory=lambda: np.zeros((0, 4)))

    @property
    def text_columns(self) -> list[Column]:
        return [column for column in self.columns if column.words]

    @property
    def is_long(self) -> bool:
        """Whether all the values stand in one column of the file, with ids beside them."""
        return any(each.role == "value" and each.index is None and not each.words for each in self.columns)
