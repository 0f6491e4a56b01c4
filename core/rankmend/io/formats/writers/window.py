"""A rectangle of a recovered matrix, computed a block of rows at a time."""

from collections.abc import Iterator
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

    def blocks(self) -> Iterator[Array]:
        step, cols = max(1, _BLOCK_CELLS // max(len(self.cols), 1)), slice(self.cols.start, self.cols.stop)
        for start in self.rows[::step]:
            yield self.result.matrix(slice(start, min(start + step, self.rows.stop)), cols, self.observed)
