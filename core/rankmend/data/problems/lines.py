"""Observed cells grouped by line: by row, or by column."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import indexing, lines, threads
from rankmend.kernels.vectors import LANES, aligned_zeros, pad

NO_WEIGHTS = np.empty(0)
_PIECE_CELLS = 4096
_MOST_PIECES = 16
_SORT_CELLS = 1 << 17
_MOST_SORT_PIECES = 4


@dataclass(frozen=True)
class Lines:
    """Line i holds the cells starts[i]:starts[i + 1], and `crossings` gives each cell's other coordinate."""

    starts: Array
    crossings: Array
    values: Array
    crossing_count: int
    root_weights: Array

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def counts(self) -> Array:
        return np.diff(self.starts)

    def crossing_counts(self) -> Array:
        return np.diff(indexing.count_starts(self.crossings, self.crossing_count))

    def owners(self, cells: Array | None = None) -> Array:
        """The line of each of the given cell positions, or of every cell."""
        if cells is None:
            return np.repeat(np.arange(len(self), dtype=np.int32), self.counts)
        return np.searchsorted(self.starts, cells, side="right") - 1

    def split(self, count: int) -> list[tuple[int, int]]:
        """At most `count` ranges of lines that take about equal work, each a whole number of vector batches."""
        return list(itertools.pairwise(even_edges(self.starts, count, LANES)))

    @cached_property
    def pieces(self) -> list[tuple[int, int]]:
        """The ranges of lines that threads take."""
        return self.split(min(_MOST_PIECES, 1 + len(self.values) // _PIECE_CELLS))

    def block(self, first: int, last: int) -> "Lines":
        """The lines first..last alone."""
        cells = slice(self.starts[first], self.starts[last])
        starts = self.starts[first : last + 1] - self.starts[first]
        return Lines(starts, self.crossings[cells], self.values[cells], self.crossing_count, self.root_weights[cells])

    def flipped(self) -> "Lines":
        """The same cells grouped by crossing, each group in the order of this index's lines."""
        pieces = self.split(_sort_pieces(len(self.values)))
        keys = [self.crossings[self.starts[first] : self.starts[last]] for first, last in pieces]
        starts, cursors = _cursors(keys, self.crossing_count)
        crossings = np.empty_like(self.crossings)

        def move(values: Array) -> Array:
            moved = np.empty_like(values)
            threads.run_all(
                lambda k: indexing.flip(
                    *pieces[k], self.starts, self.crossings, values, cursors[k].copy(), crossings, moved
                ),
                range(len(pieces)),
            )
            return moved

        root_weights = move(self.root_weights) if len(self.root_weights) else NO_WEIGHTS
        return Lines(starts, crossings, move(self.values), len(self), root_weights)

    def with_values(self, values: Array) -> "Lines":
        return replace(self, values=values)

    def weigh(self, values: Array) -> Array:
        return values * self.root_weights if len(self.root_weights) else values

    def totals(self, values: Array) -> Array:
        """The sum of `values` over each line's cells."""
        return np.add.reduceat(np.append(values, 0), self.starts[:-1]) * (self.counts > 0)

    def products(self, own: Array, other: Array) -> Array:
        """own[line] · other[crossing] at every cell, shape (cells,)."""
        own, other, out = pad(own), pad(other), np.empty(len(self.values))
        threads.run_all(lambda piece: lines.products(*piece, self.starts, self.crossings, own, other, out), self.pieces)
        return out

    def times(self, values: Array, dense: Array) -> Array:
        """The sparse matrix with `values` in these cells, times `dense` of shape (crossing_count, k)."""
        table, out = pad(dense), aligned_zeros(len(self), dense.shape[1], np.float64)
        threads.run_all(lambda piece: lines.sums(*piece, self.starts, self.crossings, values, table, out), self.pieces)
        return out[:, : dense.shape[1]]


def even_edges(starts: Array, count: int, batch: int = 1) -> list[int]:
    """Where at most `count` ranges of lines that take about equal work begin, and where the last ends."""
    work, lines = starts + 8 * np.arange(len(starts)), len(starts) - 1
    cuts = np.searchsorted(work, work[-1] * np.arange(1, count) / count)
    return sorted({0, lines, *(min(round(cut / batch) * batch, lines) for cut in cuts.tolist())})


def _sort_pieces(cells: int) -> int:
    return min(_MOST_SORT_PIECES, 1 + cells // _SORT_CELLS)


def _cursors(keys: list[Array], line_count: int) -> tuple[Array, Array]:
    """For a counting sort in pieces: each line's start, and where each piece writes in each line."""
    piece_starts = np.array(threads.run_all(lambda piece: indexing.count_starts(piece, line_count), keys))
    starts, counts = piece_starts.sum(axis=0), np.diff(piece_starts)
    return starts, starts[:-1] + counts.cumsum(axis=0) - counts


def group(owners: Array, crossings: Array, values: Array, root_weights: Array, shape: tuple[int, int]) -> Lines:
    """Index cells given in any order. `shape` is (lines, crossing lines), and both coordinates are int32."""
    size = -(-len(values) // _sort_pieces(len(values)))
    pieces = [slice(*piece) for piece in threads.ranges(len(values), size)]
    starts, cursors = _cursors([owners[piece] for piece in pieces], shape[0])
    grouped = np.empty_like(crossings)

    def move(source: Array) -> Array:
        moved = np.empty_like(source)
        threads.run_all(
            lambda k: indexing.group(
                owners[pieces[k]], crossings[pieces[k]], source[pieces[k]], cursors[k].copy(), grouped, moved
            ),
            range(len(pieces)),
        )
        return moved

    return Lines(starts, grouped, move(values), shape[1], move(root_weights) if len(root_weights) else NO_WEIGHTS)
