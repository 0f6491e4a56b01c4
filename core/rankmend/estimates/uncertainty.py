"""How far a fitted cell may be from a new value of that cell."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.common import random_streams
from rankmend.common.arrays import Array, median, robust_scale, root_mean_square
from rankmend.estimates.factors import Factors

# A held-out error of this many robust deviations is gross. With fewer degrees than the second, a draw could be too.
_GROSS, _LIGHT_ENOUGH = 8.0, 4.0
_LEFT, _RIGHT, _NOISE = range(3)


@dataclass(frozen=True)
class Between:
    """What is unsettled between groups of lines that few values link."""

    # The group of each line, or −1 for none.
    row_groups: Array
    col_groups: Array
    # A cell's size is the product of these, for its row and its column.
    row_sizes: Array
    col_sizes: Array
    # Shape (groups, groups): the standard deviation, in sizes, of the cells in one's rows and another's columns.
    standard_errors: Array

    def at(self, rows: Array, cols: Array) -> Array:
        standard_errors = np.pad(self.standard_errors, (0, 1))[self.row_groups[rows], self.col_groups[cols]]
        return np.asarray(standard_errors * self.row_sizes[rows] * self.col_sizes[cols])

    def select(self, rows: Array | slice, cols: Array | slice) -> "Between":
        groups = self.row_groups[rows], self.col_groups[cols]
        return Between(*groups, self.row_sizes[rows], self.col_sizes[cols], self.standard_errors)

    def with_blank(self) -> "Between":
        """With one more row and column, in no group."""
        groups = np.append(self.row_groups, -1), np.append(self.col_groups, -1)
        return Between(*groups, np.append(self.row_sizes, 0), np.append(self.col_sizes, 0), self.standard_errors)


@dataclass(frozen=True)
class Uncertainty:
    """The noise in cell (i, j) has the scale noise_scale · row_noise[i] · col_noise[j]."""

    noise_scale: float
    row_noise: Array
    col_noise: Array
    deviations: Factors
    # Sorted held-out residuals over their scales. Without them, intervals use Student's t with `degrees`.
    scores: Array
    degrees: float
    between: Between | None = None

    def select(self, rows: Array | slice, cols: Array | slice) -> "Uncertainty":
        noise = replace(self, row_noise=self.row_noise[rows], col_noise=self.col_noise[cols])
        between = self.between and self.between.select(rows, cols)
        return replace(noise, deviations=self.deviations.select(rows, cols), between=between)

    @cached_property
    def _unit(self) -> float:
        """One in which no square overflows."""
        return max(self.noise_scale, min(root_mean_square(self.deviations.left), 1e150) ** 2, 1e-300)

    def predictive_scales(self, factors: Factors, rows: Array, cols: Array) -> Array:
        """The noise and the fit's own error together, so a line with little data gets a wide spread."""
        unit = self._unit
        left, right, left_variances, right_variances = (
            np.square(part[lines] / np.sqrt(unit))
            for each in (factors, self.deviations)
            for part, lines in ((each.left, rows), (each.right, cols))
        )
        variances = np.einsum("ij,ij->i", left_variances, right + right_variances) + np.einsum(
            "ij,ij->i", left, right_variances
        )
        variances += (self.deviations.row_offsets[rows] / unit) ** 2 + (self.deviations.col_offsets[cols] / unit) ** 2
        variances += (self.noise_scale / unit * self.row_noise[rows] * self.col_noise[cols]) ** 2
        return unit * np.sqrt(np.maximum(variances, 1e-30))

    def drawn_errors(
        self, factors: Factors, places: tuple[Array, Array], cells: tuple[Array, Array], number: int
    ) -> Array:
        """What a draw of the factors, the offsets and the noise adds to the `cells`, whose lines are at `places`.

        Cells that share a line share its draw.
        """
        moves = []
        for side, (stream, lines) in enumerate(zip((_LEFT, _RIGHT), cells, strict=True)):
            distinct, which = np.unique(lines, return_inverse=True)
            normals = random_streams.normals(number, stream, distinct[:, None], np.arange(factors.rank + 1))[which]
            standard_errors, offsets = (each[places[side]] for each in self.deviations.parts[side::2])
            moves.append((standard_errors * normals[:, 1:], offsets * normals[:, 0]))
        (left_move, row_move), (right_move, col_move) = moves
        products = left_move * (factors.right[places[1]] + right_move) + factors.left[places[0]] * right_move
        noise = self.noise_scale * self.row_noise[places[0]] * self.col_noise[places[1]]
        return np.asarray(
            products.sum(axis=1) + row_move + col_move + noise * random_streams.normals(number, _NOISE, *cells)
        )


def drawn_scores(scores: Array, degrees: float, normals: Array) -> Array:
    """The errors, in scales, at the quantiles of these standard normal numbers. Gross errors are not drawn."""
    shares = scipy.special.ndtr(np.clip(normals, -6, 6))
    if not len(scores):
        return np.asarray(scipy.special.stdtrit(max(degrees, _LIGHT_ENOUGH), shares))
    usual = scores[np.abs(scores - median(scores)) <= _GROSS * robust_scale(scores - median(scores))]
    return np.asarray(np.interp(shares, (np.arange(len(usual)) + 0.5) / len(usual), usual))


def multipliers(scores: Array, degrees: float, coverage: float) -> tuple[float, float]:
    """The interval's ends in scales: split conformal quantiles, with equal shares left out on each side."""
    tail, count = (1 - coverage) / 2, len(scores)
    if not count:
        reach = -float(scipy.special.stdtrit(degrees, tail))
        return -reach, reach
    outside = int(tail * (count + 1))
    if outside:
        return float(scores[outside - 1]), float(scores[-outside])
    # Past what the held-out values resolve, stretch their extremes as a heavy tail would.
    stretch = float(scipy.special.stdtrit(4, tail) / scipy.special.stdtrit(4, 1 / (count + 1)))
    centre = float(scores[count // 2])
    return centre + stretch * (scores[0] - centre), centre + stretch * (scores[-1] - centre)
