"""A rectangle of a recovered matrix, computed a block of rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rankmend.common.arrays import Array
from rankmend.result import Observed, Result

_BLOCK_CELLS = 1 << 16


@dataclass(frozen=True)
class Window:
    result: Result
    rows: range
    cols: range
    observed: Observed = "fitted"
    # Changes each block in place. It is also given the matrix's row at which the block begins.
    edit: Callable[[Array, int], None] | None = None

    @classmethod
    def whole(cls, result: Result, observed: Observed = "fitted") -> "Window":
        return cls(result, range(result.shape[0]), range(result.shape[1]), observed)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.cols)

    @property
    def row_labels(self) -> list[str] | None:
        return self.result.row_labels and self.result.row_labels[self.rows.start : self.rows.stop]

    @property
    def col_labels(self) -> list[str] | None:
        return self.result.col_labels and self.result.col_labels[self.cols.start : self.cols.stop]

    @property
    def corner(self) -> str:
        """The heading of the row labels."""
        return " ".join(str(name) for name in self.result.input.get("label_names") or [])

    def blocks(self, cells: int = _BLOCK_CELLS) -> Iterator[Array]:
        step, cols = max(1, cells // max(len(self.cols), 1)), slice(self.cols.start, self.cols.stop)
        for start in self.rows[::step]:
            block = self.result.matrix(slice(start, min(start + step, self.rows.stop)), cols, self.observed)
            if self.edit:
                self.edit(block, start)
            yield block
