"""Where the cells of a completion live during a fit: in this process, or in blocks on other machines.

A solver that reaches its cells only through `BlockSet.run` works the same on both.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.lines import Lines

ROWS, COLS = 0, 1

# Takes a block's lines, that block's rows of each per-line array, and what is known of the crossing lines, in a form
# that `narrowed` takes. Returns arrays that are stacked across blocks, and one array that is summed across them.
Work = Callable[[Lines, Sequence[Array], Any], tuple[Sequence[Array], Array]]


@dataclass(frozen=True)
class CellBlock:
    """Lines with some cells held out. While hidden, those cells' values are NaN."""

    lines: Lines
    held: Array
    held_values: Array
    # If the crossing lines are numbered among those that the block touches, which those are, as packed bits.
    touched: Array | None = None

    @classmethod
    def plain(cls, lines: Lines) -> "CellBlock":
        return cls(lines, np.zeros(0, np.intp), np.zeros(0))

    @property
    def nbytes(self) -> int:
        lines = self.lines
        return 2 * lines.starts.nbytes + lines.crossings.nbytes + lines.values.nbytes + lines.root_weights.nbytes

    def run(self, work: Work, own: Sequence[Array], shared: Any, hide: bool) -> tuple[Sequence[Array], Array]:
        if len(self.held):
            self.lines.values[self.held] = np.nan if hide else self.held_values
        return work(self.lines, own, shared)

    def part(self, first: int, last: int) -> "CellBlock":
        low, high = np.searchsorted(self.held, self.lines.starts[[first, last]])
        held = self.held[low:high] - self.lines.starts[first]
        return CellBlock(self.lines.block(first, last), held, self.held_values[low:high])


def narrowed(shared: Any, crossings: Array) -> Any:
    """The part that speaks of these crossing lines: of an array, of a tuple's items, or by a method of this name."""
    if isinstance(shared, tuple):
        return tuple(narrowed(each, crossings) for each in shared)
    return shared[crossings] if isinstance(shared, np.ndarray) else shared and shared.narrowed(crossings)


class BlockSet(Protocol):
    def run(
        self, side: int, work: Work, own: Sequence[Array], shared: Any, hide: bool
    ) -> tuple[Sequence[Array], Array]:
        """Apply `work` to every block of rows or of columns."""


@dataclass(frozen=True)
class LocalBlockSet:
    blocks: tuple[CellBlock, CellBlock]

    def run(
        self, side: int, work: Work, own: Sequence[Array], shared: Any, hide: bool
    ) -> tuple[Sequence[Array], Array]:
        return self.blocks[side].run(work, own, shared, hide)
