"""Bring a completion's values to a common unit and origin, so that nothing a solver does depends on theirs."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import NORMAL_MEDIAN, Array, median, thin, typical_size
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import COLS, ROWS, BlockSet
from rankmend.data.problems.lines import Lines
from rankmend.estimates.factors import Factors

# Standard values are clipped here. No robust loss can tell the difference, and float32 holds the squares.
FAR = 1e9
# A line is in a unit of its own when its spread is this many times the usual one, or that much smaller.
_ODD_SPREAD = 12.0
# It has an origin of its own when its centre lies this many of its spreads from the usual one.
_ODD_CENTRE = 50.0
# Outliers in half a line's values move its median and its spread anywhere. So a wide or distant line is not odd while
# this share of its values lies within this many usual spreads of the usual centre, which a truly odd one's cannot.
_ORDINARY_SHARE, _ORDINARY_REACH = 0.25, 2.5
_FEWEST_VALUES = 6
# The share of the lines that counts as a few.
_FEW = 0.02
_SAMPLE_CELLS = 1 << 17


@dataclass(frozen=True)
class Units:
    """value = centre + unit · standard value. With a `side`, centres and units are those of its lines."""

    centre: float
    unit: float
    side: int | None = None
    line_centres: Array | None = None
    # Relative to `unit`.
    line_units: Array | None = None

    def standardise(self, values: Array, rows: Array, cols: Array) -> Array:
        if self.line_centres is None or self.line_units is None:
            return (values - self.centre) / self.unit
        lines = rows if self.side == ROWS else cols
        return (values - self.line_centres[lines]) / (self.unit * self.line_units[lines])

    def relative(self, side: int, count: int) -> Array:
        return self.line_units if side == self.side and self.line_units is not None else np.ones(count)

    def restore(self, factors: Factors, centred: bool = True) -> Factors:
        """Standard factors in the data's unit. Lines in their own units leave the other side no offsets."""
        rows, cols = self.relative(ROWS, len(factors.left)), self.relative(COLS, len(factors.right))
        root = np.sqrt(self.unit)
        offsets = [factors.row_offsets * rows * self.unit, factors.col_offsets * cols * self.unit]
        if centred:
            offsets[COLS if self.side is None else self.side] += self._centres()
        return Factors(factors.left * (root * rows[:, None]), factors.right * (root * cols[:, None]), *offsets)

    def reduce(self, factors: Factors) -> Factors:
        """The inverse of `restore`."""
        rows, cols = self.relative(ROWS, len(factors.left)), self.relative(COLS, len(factors.right))
        root = np.sqrt(self.unit)
        offsets = [factors.row_offsets, factors.col_offsets]
        side = COLS if self.side is None else self.side
        offsets[side] = offsets[side] - self._centres()
        left, right = factors.left / (root * rows[:, None]), factors.right / (root * cols[:, None])
        return Factors(left, right, offsets[ROWS] / (rows * self.unit), offsets[COLS] / (cols * self.unit))

    def _centres(self) -> Array | float:
        return self.centre if self.line_centres is None else self.line_centres


def common_units(values: Array, extremes: tuple[float, float], centred: bool, robust: bool) -> Units:
    """One origin and one unit for all values. A loss that is not robust must see even the largest one whole."""
    centre = median(thin(values)) if centred else 0.0
    unit = typical_size(thin(values) - centre)
    largest = max(extremes[1] - centre, centre - extremes[0])
    if not robust:
        unit = max(unit, largest * 1e-6)
    return Units(centre, unit or abs(centre) or largest or 1.0)


def find_units(
    problem: Completion, shown: BlockSet, counts_by_side: Sequence[Array], centred: bool, robust: bool
) -> Units:
    """Give each column its own unit and origin if some clearly need them; or each row, in a wide matrix.

    `shown` are the problem's cells, with NaN for those that are held out.
    """
    common = common_units(problem.values, problem.extremes, centred, robust)
    best, chosen = 0.0, common
    for side in (COLS, ROWS) if problem.shape[ROWS] < problem.shape[COLS] else (COLS,):
        width = int(min(max(_SAMPLE_CELLS // problem.shape[side], 9), 255, counts_by_side[side].max()))
        (sample,), _ = shown.run(side, functools.partial(_line_samples, width), [], None, True)
        centres, spreads, counts = _line_statistics(sample, centred)
        trusted = (counts >= _FEWEST_VALUES) & (spreads > 0)
        if trusted.sum() < 2:
            continue
        usual = median(spreads[trusted])
        margin = 3 / np.sqrt(counts[trusted])
        oddness = (np.abs(np.log(spreads[trusted]) - np.log(usual)) - margin) / np.log(_ODD_SPREAD)
        distances = np.abs(centres[trusted] - median(centres[trusted])) / np.maximum(spreads[trusted], usual)
        oddness = np.maximum(oddness, (np.log1p(distances) - margin) / np.log(_ODD_CENTRE))
        near = _count_near(sample[trusted], median(centres[trusted]), _ORDINARY_REACH * usual)
        oddness[(near >= _ORDINARY_SHARE * counts[trusted]) & (spreads[trusted] > usual)] = 0
        # A wide line would take a component for itself well before that, and it costs little to set a few apart.
        is_few = np.mean(oddness > 1) <= _FEW
        oddness *= np.where(is_few & (spreads[trusted] > usual), 2, 1)
        if (score := float(np.maximum(oddness - 1, 0).mean())) > best:
            guesses = np.where(counts > 0, np.maximum(np.abs(centres - common.centre), usual), usual)
            units = np.where((counts >= 3) & (spreads > 0), spreads, guesses)
            if not robust:
                units = np.maximum(units, 1e-6 * shown.run(side, _line_extremes, [centres], None, True)[0][0])
            # Where only a few lines are odd, the rest are better off with one unit than with a noisy one each.
            is_plain = counts == 0
            if is_few:
                is_plain = ~np.isin(np.arange(len(counts)), np.flatnonzero(trusted)[oddness > 1])
            centres, units = np.where(is_plain, common.centre, centres), np.where(is_plain, usual, units)
            best, chosen = score, Units(common.centre, usual, side, centres, units / usual)
    return chosen


def _line_extremes(lines: Lines, own: Sequence[Array], shared: None) -> tuple[list[Array], Array]:
    extremes, (centres,) = np.zeros(len(lines)), own
    np.fmax.at(extremes, lines.owners(), np.abs(lines.values - centres[lines.owners()]))
    return [extremes], np.zeros(0)


def _count_near(sample: Array, centre: float, reach: float) -> Array:
    """How many distinct values each line has near the centre. Zeros, however many, are alike in every unit."""
    near = (sample > centre - reach) & (sample < centre + reach)
    near[:, 1:] &= sample[:, 1:] != sample[:, :-1]
    return np.count_nonzero(near, axis=1)


def _line_samples(width: int, lines: Lines, own: Sequence[Array], shared: None) -> tuple[list[Array], Array]:
    """An even sample of each line's values, shape (lines, width), sorted and then padded with NaN."""
    taken = np.minimum(lines.counts, width)[:, None]
    steps = np.arange(width)
    jitter = (steps * 0.618 % 1) * (lines.counts[:, None] > width)
    positions = lines.starts[:-1, None] + ((steps + jitter) * (lines.counts[:, None] / np.maximum(taken, 1))).astype(
        int
    )
    sample = np.where(steps < taken, lines.values.take(positions, mode="clip"), np.nan)
    return [np.sort(sample, axis=1)], np.zeros(0)


def _line_statistics(sample: Array, centred: bool) -> tuple[Array, Array, Array]:
    """Each line's median, robust spread and count, from `_line_samples`."""
    counts = np.count_nonzero(~np.isnan(sample), axis=1)

    def quantile(ordered: Array, level: float) -> Array:
        return np.nan_to_num(ordered[np.arange(len(sample)), (level * np.maximum(counts - 1, 0) + 0.5).astype(int)])

    centres = quantile(sample, 0.5) if centred else np.zeros(len(sample))
    deviations = np.sort(np.abs(sample - centres[:, None]), axis=1)
    spreads = quantile(deviations, 0.5) / NORMAL_MEDIAN
    return centres, np.where(spreads > 0, spreads, quantile(deviations, 0.85)), counts
