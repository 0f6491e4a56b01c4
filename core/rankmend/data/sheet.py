"""A rectangle of cells as they were typed, which remembers where each row and column stood in its file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice

SAMPLE_ROWS = 200


@dataclass(frozen=True)
class Field:
    """One column of a sheet."""

    position: int
    name: str | None
    # A chunked Arrow array, of strings or numbers.
    cells: Any
    # The name without the further lines of the header, such as units.
    heading: str | None
    # The Arrow type in which the file stores it, if the format has types.
    stored: Any = None


@dataclass
class Sheet:
    # Chunked Arrow arrays of equal length, of strings or numbers.
    columns: list[Any]
    # Where a row is in the file, such as "line 7".
    locate: Callable[[int], str]
    # Given where the format has column names of its own; else the first rows may hold them.
    names: list[str] | None = None
    # How many of the first columns the format itself marks as labels.
    index_columns: int = 0
    separator: str | None = None
    guesses: dict[str, Any] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)
    # Each column's 0-based position in the file. By default they are in the file's order.
    positions: list[int] = field(default_factory=list)
    # Shape (rows,): each row's 0-based place in the file. By default they are all there, in order.
    lines: Array = field(default_factory=lambda: np.zeros(0, np.intp))
    # The columns that are not part of the matrix or of its labels.
    aside: list[Field] = field(default_factory=list)
    # By position, the first line of a header that has several.
    headings: dict[int, str] = field(default_factory=dict)
    # By position, the Arrow types in which the file stores the columns.
    stored: dict[int, Any] = field(default_factory=dict)
    # By position, the cells as they were typed of the columns whose formatted numbers have been made plain.
    typed: dict[int, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.positions = self.positions or list(range(len(self.columns)))
        self.lines = self.lines if len(self.lines) or not self.columns else np.arange(len(self))

    def __len__(self) -> int:
        return len(self.columns[0])

    def field(self, column: int) -> Field:
        position, name = self.positions[column], self.names[column] if self.names else None
        return Field(
            position, name, self.columns[column], self.headings.get(position) or name, self.stored.get(position)
        )

    @property
    def fields(self) -> list[Field]:
        """All the columns, in the file's order."""
        return sorted([*map(self.field, range(len(self.columns))), *self.aside], key=lambda each: each.position)

    def reorder(self, order: list[int]) -> None:
        """The columns that are left out are put aside."""
        self.aside += [self.field(index) for index in sorted(set(range(len(self.columns))) - set(order))]
        self.columns = [self.columns[index] for index in order]
        self.names = self.names and [self.names[index] for index in order]
        self.positions = [self.positions[index] for index in order]

    def keep(self, rows: Array | range) -> None:
        def kept(cells: Any) -> Any:
            return cells.slice(rows.start, len(rows)) if isinstance(rows, range) else cells.take(rows)

        locate = self.locate
        self.columns, self.locate = list(map(kept, self.columns)), lambda row: locate(int(rows[row]))
        self.aside = [replace(each, cells=kept(each.cells)) for each in self.aside]
        self.typed = {position: kept(cells) for position, cells in self.typed.items()}
        self.lines = self.lines[slice(rows.start, rows.stop) if isinstance(rows, range) else rows]

    def restore(self) -> None:
        """Put the cells back as they were typed."""
        pairs = zip(self.positions, self.columns, strict=True)
        self.columns = [self.typed.get(position, cells) for position, cells in pairs]
        self.aside = [replace(each, cells=self.typed.get(each.position, each.cells)) for each in self.aside]

    def sample(self, column: int, first: int = 0, count: int = SAMPLE_ROWS) -> list[str]:
        return sample(self.columns[column], first, count)


def sample(cells: Any, first: int = 0, count: int = SAMPLE_ROWS) -> list[str]:
    return [(cell or "").strip() for cell in cells.slice(first, count).cast(pa.string()).to_pylist()]


def filled_sample(cells: Any, is_gap: Callable[[str], bool], count: int = SAMPLE_ROWS) -> list[str]:
    """Those of the first cells that are no gaps. Where all are, some of the values that come later."""
    written = [cell for cell in sample(cells, 0, count) if not is_gap(cell)]
    if written or len(cells) <= count:
        return written
    return [cell for cell in sample(cells.unique(), 0, count) if not is_gap(cell)]


def named(key: str, fields: list[Field]) -> Field | None:
    """The column that a key of `spec.columns` means: a heading before a position."""
    ways: list[Callable[[Field], Any]] = [
        lambda each: each.name,
        lambda each: each.heading,
        lambda each: str(each.position),
    ]
    return next((each for way in ways for each in fields if way(each) == key), None)
