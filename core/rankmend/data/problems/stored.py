"""A completion whose cells stay in storage. Its holder has a number for each line, and the cells that it asks for.

The stored cells are in row-major order, so a block of rows is a range of the file.
"""

import functools
import itertools
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.blocks import ROWS, BlockSet, CellBlock, Work
from rankmend.data.problems.completion import Completion
from rankmend.data.problems.crew import Crew, Shelf
from rankmend.data.problems.files import FileArray, Files
from rankmend.data.problems.lines import NO_WEIGHTS, Lines, even_edges
from rankmend.data.problems.shuffle import Shuffle
from rankmend.data.problems.spread import Recipe, SpreadBlocks
from rankmend.data.problems.survey import Survey, survey_block

_NOTHING = np.zeros(0, np.intp)


@dataclass(frozen=True)
class Workshop:
    """Where a stored completion is worked on."""

    crew: Crew
    # How many blocks of rows there are, and as many of columns.
    block_count: int
    files: Files
    # A folder of `files` for what is needed only during the fit.
    scratch: str


@dataclass(frozen=True)
class RowFile:
    """The arrays of `Lines`, in a file."""

    starts: FileArray
    crossings: FileArray
    values: FileArray
    root_weights: FileArray | None
    width: int
    # If the empty lines are left out, the columns that remain.
    used: Array | None = None

    def read(self, first: int, last: int, held: Array) -> CellBlock:
        """The file's rows first..last, with NaN at the positions `held` among their cells."""
        starts = self.starts[first : last + 1]
        cells, width = slice(starts[0], starts[-1]), self.width
        crossings, values = self.crossings[cells], self.values[cells]
        if self.used is not None:
            starts, width = np.append(starts[:-1][starts[1:] > starts[:-1]], starts[-1]), len(self.used)
            crossings = self.renumbered(crossings)
        values[held] = np.nan
        weights = NO_WEIGHTS if self.root_weights is None else self.root_weights[cells]
        return CellBlock.plain(Lines(starts - starts[0], crossings, values, width, weights))

    def renumbered(self, crossings: Array) -> Array:
        if self.used is None or len(self.used) == self.width:
            return crossings
        places = np.zeros(self.width, np.int32)
        places[self.used] = np.arange(len(self.used))
        return places.take(crossings)


@dataclass
class _Picked:
    """The cells that have been asked for so far, since a fit asks for the same samples again and again."""

    file: RowFile
    workshop: Workshop
    # The position of each block's first cell, and the number of cells.
    edges: Array
    positions: Array = field(default_factory=lambda: _NOTHING)
    # Shape (3, positions): the column in the file, the value and the root weight.
    cells: Array = field(default_factory=lambda: np.zeros((3, 0)))

    def at(self, positions: Array) -> Array:
        if len(new := np.setdiff1d(positions, self.positions)):
            parts = [part for part in np.split(new, np.searchsorted(new, self.edges[1:-1])) if len(part)]
            found = self.workshop.crew.run(range(len(parts)), lambda k: functools.partial(_pick, self.file, parts[k]))
            order = np.argsort(known := np.append(self.positions, new))
            self.positions, self.cells = known[order], np.hstack([self.cells, *found])[:, order]
        return self.cells[:, np.searchsorted(self.positions, positions)]


def _pick(file: RowFile, positions: Array, shelf: Shelf) -> Array:
    arrays = file.crossings, file.values, file.root_weights
    return np.array([np.ones(len(positions)) if each is None else each[positions] for each in arrays], np.float64)


@dataclass(frozen=True)
class _Remote:
    """Stands in for an array with a number for each cell. It can be indexed, and is never whole in memory."""

    array: FileArray
    pick: Callable[[Array], Array]
    convert: Callable[[Array], Array] = lambda part: part

    def __len__(self) -> int:
        return len(self.array)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def nbytes(self) -> int:
        return self.array.nbytes

    def __getitem__(self, index: Array | slice) -> Array:
        return self.convert(
            self.array[index] if isinstance(index, slice) else self.pick(index).astype(self.array.dtype)
        )

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("the cells of a stored completion are reached only through its blocks")


@dataclass
class StoredCompletion(Completion):
    file: RowFile = field(kw_only=True)
    workshop: Workshop = field(kw_only=True)
    # The file's row at which each block begins, and at which the last ends; and the same among this problem's rows.
    file_edges: list[int] = field(kw_only=True)
    edges: list[int] = field(kw_only=True)
    picked: _Picked = field(kw_only=True)

    @classmethod
    def open(cls, file: RowFile, workshop: Workshop, **more: Any) -> "StoredCompletion":
        starts = file.starts[:]
        edges = even_edges(starts, workshop.block_count)
        picked = _Picked(file, workshop, starts[edges])
        lines = _remote_lines(starts, file, picked)
        return cls(lines, file=file, workshop=workshop, file_edges=edges, edges=edges, picked=picked, **more)

    @cached_property
    def survey(self) -> Survey:
        blocks = SpreadBlocks(self.workshop.crew, [self._row_recipes(_NOTHING)], keep=False)
        return Survey.of(blocks.outcomes(ROWS, survey_block, [], None, False), self.shape[1])

    @cached_property
    def counts(self) -> tuple[Array, Array]:
        return self.by_row.counts, self.survey.col_counts

    @cached_property
    def known(self) -> tuple[Array, Array]:
        return self.counts[0] > 0, self.counts[1] > 0

    @property
    def extremes(self) -> tuple[float, float]:
        return self.survey.extremes

    @property
    def negative_count(self) -> int:
        return self.survey.negative_count

    @property
    def group_count(self) -> int:
        return self.survey.group_count

    def without_empty_lines(self) -> "StoredCompletion":
        (rows, cols), starts = self.known, self.by_row.starts
        if rows.all() and cols.all():
            return self
        file = replace(self.file, used=np.flatnonzero(cols).astype(np.int32))
        edges = np.append(0, np.cumsum(rows))[self.edges].tolist()
        lines = _remote_lines(np.append(starts[:-1][rows], self.count), file, self.picked)
        compact = replace(self, by_row=lines, file=file, edges=edges, row_labels=None, col_labels=None)
        compact.survey = replace(self.survey, col_counts=self.survey.col_counts[cols])
        return compact

    def over_rows(self, work: Work, own: Sequence[Array], shared: Any) -> tuple[Sequence[Array], Array]:
        blocks = SpreadBlocks(self.workshop.crew, [self._row_recipes(_NOTHING)], keep=False)
        # Only a wide matrix has blocks of rows that miss most columns, so only there is it worth a pass to find out.
        wide = shared is not None and self.shape[1] * len(self.edges) > self.shape[0]
        return (blocks.narrowing() if wide else blocks).run(ROWS, work, own, shared, False)

    def block_set(self) -> BlockSet:
        return self.hiding(_NOTHING).narrowing()

    def hiding(self, held: Array) -> SpreadBlocks:
        """Blocks of rows and of columns, with NaN at the sorted positions `held`."""
        shop, rows = self.workshop, self._row_recipes(held)
        edges = even_edges(np.append(0, np.cumsum(self.counts[1])), shop.block_count)
        folder = f"{shop.scratch}/{uuid.uuid4().hex}"
        shuffle = Shuffle(shop.files, folder, edges, self.shape[0], self.root_weights is not None)
        passing = SpreadBlocks(shop.crew, [rows], keep=False)
        firsts, bounds = map(
            np.array, zip(*passing.outcomes(ROWS, shuffle.write, [np.arange(self.shape[0])], None, False), strict=True)
        )
        cols = [
            Recipe(
                slice(*span), functools.partial(_merged, shuffle, k, np.column_stack([firsts, bounds[:, k : k + 2]]))
            )
            for k, span in enumerate(itertools.pairwise(edges))
        ]
        return SpreadBlocks(shop.crew, [rows, cols])

    def _row_recipes(self, held: Array) -> list[Recipe]:
        recipes = []
        for lines, stored in zip(*map(itertools.pairwise, (self.edges, self.file_edges)), strict=True):
            low, high = self.by_row.starts[list(lines)]
            theirs = held[slice(*np.searchsorted(held, [low, high]))] - low
            if lines[1] > lines[0]:
                recipes.append(Recipe(slice(*lines), functools.partial(self.file.read, stored[0], stored[1], theirs)))
        return recipes


def _merged(shuffle: Shuffle, number: int, sections: Array) -> CellBlock:
    return CellBlock.plain(shuffle.read(number, sections))


def _remote_lines(starts: Array, file: RowFile, picked: _Picked) -> Lines:
    crossings = _Remote(file.crossings, lambda positions: picked.at(positions)[0], file.renumbered)
    values = _Remote(file.values, lambda positions: picked.at(positions)[1])
    weights = file.root_weights and _Remote(file.root_weights, lambda positions: picked.at(positions)[2])
    width = file.width if file.used is None else len(file.used)
    return Lines(starts, cast(Array, crossings), cast(Array, values), width, cast(Array, weights or NO_WEIGHTS))
