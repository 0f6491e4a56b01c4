"""A completion made ready for a solver that sweeps over rows and columns."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, median, thin, thin_positions
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import COLS, ROWS, BlockSet, CellBlock, LocalBlockSet, Work
from rankmend.data.problems.lines import Lines
from rankmend.data.problems.spread import SpreadBlocks
from rankmend.data.problems.stored import StoredCompletion
from rankmend.estimates.factors import Factors
from rankmend.kernels import threads
from rankmend.lowrank.units import FAR, Units, common_units, find_units


@dataclass(frozen=True)
class Sample:
    """Some observed cells with standard values, each array of shape (count,)."""

    rows: Array
    cols: Array
    values: Array
    root_weights: Array
    # False for a value that fills about half the cells or more, such as the zeros among counts. It is easy to fit
    # exactly, and a noise scale taken from it would make an outlier of every other value.
    informative: Array

    def residuals(self, factors: Factors) -> Array:
        return (self.values - factors.at(self.rows, self.cols)) * self.root_weights

    def select(self, chosen: Array) -> "Sample":
        return Sample(*(getattr(self, each.name)[chosen] for each in fields(self)))


@dataclass
class StandardCells:
    """Standardised cells behind `block_set`, and the little that a solver needs to know of them directly."""

    shape: tuple[int, int]
    units: Units
    # Stands for all cells in estimates of the noise.
    sample: Sample
    held: Sample
    # The values in each row and each column, held-out ones included, and the held-out ones alone.
    totals: tuple[Array, Array]
    held_counts: tuple[Array, Array]
    block_set: BlockSet
    hide: bool
    # Whether `sample` leaves out a value that fills about half the cells or more.
    has_commonplace: bool = False

    def counts(self, side: int) -> Array:
        return self.totals[side] - self.held_counts[side] if self.hide else self.totals[side]

    def held_within_reach(self) -> Sample:
        """The held-out cells whose row and column both keep a value. The others measure a fallback, not the fit."""
        rows, cols = (self.totals[side] > self.held_counts[side] for side in (ROWS, COLS))
        return self.held.select(rows[self.held.rows] & cols[self.held.cols])

    def run(self, side: int, work: Work, own: Sequence[Array], shared: Any) -> tuple[Sequence[Array], Array]:
        return self.block_set.run(side, work, own, shared, self.hide)


def prepare(problem: Completion, held: Array, centred: bool, robust: bool, line_units: bool) -> StandardCells:
    """Index the cells both ways and standardise them. `held` lists the positions to hide at first."""
    if isinstance(problem, StoredCompletion):
        # It is never a time series, so each of its lines keeps a value that is not held out.
        shown: BlockSet = problem.hiding(held)
        totals = problem.counts
    else:
        values = problem.values.copy()
        values[held] = np.nan
        sides = (by_row := problem.by_row.with_values(values)), by_row.flipped()
        rows, cols = map(CellBlock.plain, _lines_for_units(problem, held, *sides) if line_units else sides)
        shown, totals = LocalBlockSet((rows, cols)), (sides[ROWS].counts, sides[COLS].counts)
    if line_units:
        units = find_units(problem, shown, totals, centred, robust)
    else:
        units = common_units(problem.values, problem.extremes, centred, robust)
    commonplace = _commonplace(thin(problem.values))

    def standard(positions: Array) -> Sample:
        (rows, cols), given = problem.cells(positions), problem.values[positions]
        with np.errstate(over="ignore"):
            values = np.clip(units.standardise(given, rows, cols), -FAR, FAR)
        weights = np.ones(len(positions)) if problem.root_weights is None else problem.root_weights[positions]
        return Sample(rows, cols, values, weights, given != commonplace)

    hidden, chosen = standard(held), thin_positions(problem.count)
    sample = standard(chosen[~np.isin(chosen, held, assume_unique=True) & (problem.values[chosen] != commonplace)])
    owners = hidden.rows, hidden.cols

    def finishing(side: int, lines: slice) -> Callable[[CellBlock], CellBlock]:
        theirs = np.flatnonzero((owners[side] >= lines.start) & (owners[side] < lines.stop))
        held_values = hidden.values[theirs[np.argsort(owners[side][theirs], kind="stable")]]
        return functools.partial(_finish, side, lines.start, units, held_values)

    if isinstance(shown, SpreadBlocks):
        recipes = [
            [replace(each, finish=finishing(side, each.lines)) for each in shown.recipes[side]] for side in (ROWS, COLS)
        ]
        block_set: BlockSet = replace(shown, recipes=recipes).narrowing()
    else:
        rows, cols = (finishing(side, slice(0, len(each)))(CellBlock.plain(each)) for side, each in enumerate(sides))
        block_set = LocalBlockSet((rows, cols))
    row_held, col_held = (np.bincount(each, minlength=lines) for each, lines in zip(owners, problem.shape, strict=True))
    return StandardCells(
        problem.shape, units, sample, hidden, totals, (row_held, col_held), block_set, len(held) > 0,
        not np.isnan(commonplace),
    )  # fmt: skip


def _lines_for_units(problem: Completion, held: Array, by_row: Lines, by_col: Lines) -> tuple[Lines, Lines]:
    """Held-out values stay hidden, except in a line that has no others: the final fit needs its unit too."""
    stranded = np.zeros(len(held), bool)
    for owners, lines in zip(problem.cells(held), (by_row, by_col), strict=True):
        stranded |= np.bincount(owners, minlength=len(lines))[owners] == lines.counts[owners]
    if not stranded.any():
        return by_row, by_col
    values = by_row.values.copy()
    values[held[stranded]] = problem.values[held[stranded]]
    shown = by_row.with_values(values)
    return shown, shown.flipped()


def _commonplace(values: Array) -> float:
    """The value that fills about half the cells or more but not nearly all, or NaN if there is none."""
    others = np.count_nonzero(values != median(values))
    return median(values) if max(10, 0.02 * len(values)) <= others <= 0.55 * len(values) else np.nan


def _finish(side: int, first: int, units: Units, held_values: Array, raw: CellBlock) -> CellBlock:
    """Standardise the lines from `first` on, in place and piece by piece to spare memory. NaN marks held-out cells."""
    lines = raw.lines

    def convert(piece: tuple[int, int]) -> Array:
        block = lines.block(*piece)
        with np.errstate(over="ignore"):
            if units.side is None:
                np.subtract(block.values, units.centre, out=block.values)
                np.divide(block.values, units.unit, out=block.values)
            else:
                owners = block.owners() + (first + piece[0])
                rows, cols = (owners, block.crossings) if side == ROWS else (block.crossings, owners)
                block.values[:] = units.standardise(block.values, rows, cols)
        np.clip(block.values, -FAR, FAR, out=block.values)
        return np.asarray(np.flatnonzero(np.isnan(block.values)) + lines.starts[piece[0]])

    return CellBlock(lines, np.concatenate(threads.run_all(convert, lines.pieces)), held_values)
