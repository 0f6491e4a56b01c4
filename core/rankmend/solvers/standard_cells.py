"""A completion made ready for a solver that sweeps over rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from rankmend.arrays import Array, median, thin, thin_positions
from rankmend.kernels import threads
from rankmend.model.factors import Factors
from rankmend.problems import Completion
from rankmend.problems.blocks import COLS, ROWS, BlockSet, CellBlock, LocalBlockSet, Work
from rankmend.problems.lines import Lines
from rankmend.solvers.units import FAR, Units, common_units, find_units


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
    values = problem.values.copy()
    values[held] = np.nan
    by_row = problem.by_row.with_values(values)
    by_col = by_row.flipped()
    if line_units:
        units = find_units(problem.values, _lines_for_units(problem, held, by_row, by_col), centred, robust)
    else:
        units = common_units(problem.values, centred, robust)
    for side, lines in enumerate((by_row, by_col)):
        _standardise(lines, side, units)

    commonplace = _commonplace(thin(problem.values))

    def standard(positions: Array) -> Sample:
        rows, cols = problem.cells(positions)
        with np.errstate(over="ignore"):
            values = np.clip(units.standardise(problem.values[positions], rows, cols), -FAR, FAR)
        weights = np.ones(len(positions)) if problem.root_weights is None else problem.root_weights[positions]
        return Sample(rows, cols, values, weights, problem.values[positions] != commonplace)

    hidden = standard(held)
    order = np.argsort(hidden.cols, kind="stable")
    blocks = (
        CellBlock(by_row, held, hidden.values),
        CellBlock(by_col, np.flatnonzero(np.isnan(by_col.values)), hidden.values[order]),
    )
    chosen = thin_positions(problem.count)
    sample = standard(chosen[~np.isnan(values[chosen]) & (problem.values[chosen] != commonplace)])
    held_counts = np.bincount(hidden.rows, minlength=len(by_row)), np.bincount(hidden.cols, minlength=len(by_col))
    totals = by_row.counts, by_col.counts
    return StandardCells(
        problem.shape,
        units,
        sample,
        hidden,
        totals,
        held_counts,
        LocalBlockSet(blocks),
        len(held) > 0,
        not np.isnan(commonplace),
    )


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


def _standardise(lines: Lines, side: int, units: Units) -> None:
    """In place and piece by piece, to spare memory."""

    def convert(piece: tuple[int, int]) -> None:
        block = lines.block(*piece)
        with np.errstate(over="ignore"):
            if units.side is None:
                np.subtract(block.values, units.centre, out=block.values)
                np.divide(block.values, units.unit, out=block.values)
            else:
                owners = block.owners() + piece[0]
                rows, cols = (owners, block.crossings) if side == ROWS else (block.crossings, owners)
                block.values[:] = units.standardise(block.values, rows, cols)
        np.clip(block.values, -FAR, FAR, out=block.values)

    threads.run_all(convert, lines.pieces)
