"""The low-rank estimate: left @ right.T plus offsets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.common.arrays import Array, ratio
from rankmend.common.interpolation import linear
from rankmend.common.random_streams import Draw, normals
from rankmend.data.problems import Completion, Problem
from rankmend.estimates.algebra import principal_axes, triangular_root
from rankmend.estimates.estimate import Estimate
from rankmend.estimates.factors import Factors
from rankmend.estimates.fold_in import fold_in
from rankmend.estimates.uncertainty import Between, Uncertainty, drawn_scores, multipliers
from rankmend.kernels import threads
from rankmend.losses import Loss

# Scales and draws are made in pieces of about this many numbers.
_PIECE_NUMBERS = 100_000
# A component is strong from this share of the largest.
_STRONG = 0.1
# The random stream of the uncertainty between groups, apart from those of the factors and the noise.
_BETWEEN_STREAM = 11


@dataclass(frozen=True)
class LowRank(Estimate):
    """On each side the factors have a row for every line, or only for the `known` ones."""

    factors: Factors
    uncertainty: Uncertainty
    # Whether each row, and each column, had values.
    known: tuple[Array, Array]
    loss: Loss

    @property
    def rank(self) -> int:
        return self.factors.rank

    @property
    def filled(self) -> tuple[Array, Array]:
        return self.known

    @property
    def is_compact(self) -> bool:
        return any(lines is not None for lines in self._stored_lines)

    @cached_property
    def singular_values(self) -> Array:
        sides = zip(self.factors.parts[:2], self._stored_known, strict=True)
        return principal_axes(*(part[known].astype(self.factors.row_offsets.dtype) for part, known in sides))[1]

    def strong_components(self) -> int:
        """How many components matter when every column has the same say."""
        left, right = self.factors.left[self._stored_known[0]], self.factors.right[self._stored_known[1]]
        left, right = (each / (np.abs(each).max(initial=0) or 1) for each in (left - left.mean(axis=0), right))
        loadings = right @ triangular_root(left).T
        loadings /= np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True), 1e-150)
        sizes = np.linalg.svd(loadings, compute_uv=False)
        return int(np.count_nonzero(sizes > _STRONG * sizes.max(initial=0)))

    def at(self, rows: Array, cols: Array) -> Array:
        rows, cols = self._places(0, rows), self._places(1, cols)
        return self._covering(rows, cols)[0].at(rows, cols)

    def measured(self, problem: Problem, positions: Array | None = None) -> Array:
        """What the estimate gives for the values of the problem that it was fitted to, or for those at `positions`."""
        if isinstance(problem, Completion) and positions is not None:
            return self.factors.at(*problem.cells(positions))
        fitted = problem.apply([self.factors.stacked()])[0]
        return fitted if positions is None else fitted[positions]

    def window(self, rows: slice, cols: slice) -> Array:
        factors = (
            self._lines(self._span(0, rows), self._span(1, cols))[0]
            if self.is_compact
            else self.factors.select(rows, cols)
        )
        window, right = np.empty(factors.shape, np.result_type(*factors.parts)), factors.right.T
        # In pieces, since factors in float32 are widened first.
        for first, last in threads.ranges(len(window), _PIECE_NUMBERS // (self.rank + 1)):
            np.matmul(factors.left[first:last], right, out=window[first:last], dtype=window.dtype)
        window += factors.row_offsets[:, None]
        window += factors.col_offsets
        return np.asarray(window)

    def block_means(self, row_starts: Array, col_starts: Array) -> Array:
        """From averaged factors, so the cost does not grow with the number of cells."""
        means = []
        for side, (factor, starts) in enumerate(zip(self.factors.stacked(), (row_starts, col_starts), strict=True)):
            blocks = np.searchsorted(starts, np.flatnonzero(self.known[side]), side="right") - 1
            sums = np.zeros((len(starts), factor.shape[1]))
            np.add.at(sums, blocks, factor[self._stored_known[side]])
            means.append(ratio(sums, np.bincount(blocks, minlength=len(starts))[:, None]))
        return np.asarray(means[0] @ means[1].T)

    def predictive_scales(self, rows: Array, cols: Array) -> Array:
        rows, cols, scales = self._places(0, rows), self._places(1, cols), np.empty(len(rows))
        factors, uncertainty = self._covering(rows, cols)
        for first, last in threads.ranges(len(rows), _PIECE_NUMBERS // (self.rank + 1)):
            scales[first:last] = uncertainty.predictive_scales(factors, rows[first:last], cols[first:last])
        return scales

    def scales_between(self, rows: Array, cols: Array) -> Array:
        """What weak links between groups add. It is apart from the scales, since no held-out value calibrates it."""
        between = self.uncertainty.between and self._with_average[1].between
        return between.at(self._places(0, rows), self._places(1, cols)) if between else np.zeros(len(rows))

    def interval(self, rows: Array, cols: Array, coverage: float) -> tuple[Array, Array]:
        values, scales = self.at(rows, cols), self.predictive_scales(rows, cols)
        low, high = multipliers(self.uncertainty.scores, self.uncertainty.degrees, coverage)
        # No held-out value lay in an empty line, so none vouches for narrowing a fallback's interval.
        reach = np.where(self.knows(rows, cols), -np.inf, scipy.special.ndtri((1 + coverage) / 2))
        below, above = np.minimum(low, -reach) * scales, np.maximum(high, reach) * scales
        if self.uncertainty.between:
            more = scipy.special.ndtri((1 + coverage) / 2) * self.scales_between(rows, cols)
            below, above = below + np.abs(below) - np.hypot(below, more), above - np.abs(above) + np.hypot(above, more)
        return values + below, values + above

    def draw(self, number: int) -> Draw:
        factors, uncertainty = self._with_average

        def at(rows: Array, cols: Array) -> Array:
            values = np.empty(len(rows))
            for piece in threads.ranges(len(rows), _PIECE_NUMBERS // (self.rank + 1)):
                cells = rows[slice(*piece)], cols[slice(*piece)]
                places, scales = (self._places(0, cells[0]), self._places(1, cells[1])), self.predictive_scales(*cells)
                errors = uncertainty.drawn_errors(factors, places, cells, number) / scales
                scores = drawn_scores(uncertainty.scores, uncertainty.degrees, errors)
                values[slice(*piece)] = self.at(*cells) + scales * scores
                if uncertainty.between:
                    values[slice(*piece)] += self.scales_between(*cells) * normals(number, _BETWEEN_STREAM, *cells)
            return values

        return at

    def knows(self, rows: Array, cols: Array) -> Array:
        """Whether both the row and the column of each cell had values."""
        in_rows, in_cols = (
            known.take(lines, mode="clip") & (lines < len(known))
            for known, lines in zip(self.known, (rows, cols), strict=True)
        )
        return np.asarray(in_rows & in_cols)

    def fold_in(self, rows: Array) -> Array:
        fitted = self.fold_in_rows(rows)
        fitted[np.isnan(rows[:, self.known[1]]).all(axis=1, keepdims=True) | ~self.known[1]] = np.nan
        return fitted

    def fill_rows(self, rows: Array) -> tuple[Array, Array | None]:
        return self.fold_in_rows(rows), None

    def fold_in_rows(self, rows: Array) -> Array:
        """`fold_in` of each row on its own, with fallbacks in place of NaN."""
        factors, uncertainty = self._lines(slice(-1), self._span(1, slice(None)))
        return fold_in(factors, uncertainty, self.loss, self._stored_known[0], np.where(self.known[1], rows, np.nan))

    def as_factors(self) -> tuple[Factors, Uncertainty]:
        if not self.is_compact:
            return self.factors, self.uncertainty
        return self._lines(self._span(0, slice(None)), self._span(1, slice(None)))

    def expanded(self, ordered: tuple[bool, bool]) -> "LowRank":
        """With a row of factors for every line. On an `ordered` side, an empty line's lie between its neighbours'."""
        factors, uncertainty = self.as_factors()
        for part, known, between in zip(factors.parts, self.known * 2, ordered * 2, strict=True):
            if between and not known.all():
                part[:] = linear(np.where(known, np.atleast_2d(part.T), np.nan)).T.reshape(part.shape)
        return LowRank(factors, uncertainty, self.known, self.loss)

    def truncated(self, rank: int) -> "LowRank":
        """Exactly `rank` components: the first ones, and zeros for any that are lacking."""
        uncertainty = replace(self.uncertainty, deviations=self.uncertainty.deviations.truncated(rank))
        return replace(self, factors=self.factors.truncated(rank), uncertainty=uncertainty)

    def calibrated(self, scores: Array) -> "LowRank":
        """With intervals from these held-out residuals over their scales."""
        return replace(self, uncertainty=replace(self.uncertainty, scores=np.sort(scores)))

    def with_between(self, between: Between | None) -> "LowRank":
        return replace(self, uncertainty=replace(self.uncertainty, between=between))

    def line_noise(self, side: int) -> Array:
        """The noise scale of each row (side 0) or column (side 1), relative to the usual one."""
        return (self._with_average[1].row_noise, self._with_average[1].col_noise)[side][self._span(side, slice(None))]

    def shifted(self, side: int, shifts: Array) -> "LowRank":
        """With `shifts` added to the offsets of the rows (side 0) or the columns (side 1)."""
        name = ("row_offsets", "col_offsets")[side]
        return replace(self, factors=replace(self.factors, **{name: getattr(self.factors, name) + shifts}))

    def additive_part(self, counts: tuple[Array, Array]) -> "LowRank":
        """The estimate's own row and column averages, where each line counts `counts` times."""
        old = self.factors
        left, right = (each @ part / each.sum() for part, each in zip((old.left, old.right), counts, strict=True))
        rows, cols = old.row_offsets + (old.left - left) @ right, old.col_offsets + old.right @ left
        return replace(self, factors=replace(old, row_offsets=rows, col_offsets=cols)).truncated(0)

    @cached_property
    def _stored_lines(self) -> list[Array | None]:
        """For a side that holds only its known lines, their positions."""
        sides = zip(self.known, self.factors.shape, strict=True)
        return [None if len(known) == stored else np.flatnonzero(known) for known, stored in sides]

    @cached_property
    def _stored_known(self) -> list[Array]:
        sides = zip(self.known, self._stored_lines, strict=True)
        return [known if lines is None else np.ones(len(lines), bool) for known, lines in sides]

    def _places(self, side: int, lines: Array) -> Array:
        """The rows of `_with_average` that stand for these lines."""
        if (stored := self._stored_lines[side]) is None:
            return lines
        places = np.searchsorted(stored, lines)
        return np.where(stored[np.minimum(places, len(stored) - 1)] == lines, places, len(stored))

    def _covering(self, rows: Array, cols: Array) -> tuple[Factors, Uncertainty]:
        """Parts that have these `_places`. `_with_average` is a copy, so it is made only if a place asks for it."""
        sides = zip((rows, cols), self.factors.shape, strict=True)
        is_plain = all(each.min(initial=0) >= 0 and each.max(initial=0) < count for each, count in sides)
        return (self.factors, self.uncertainty) if is_plain else self._with_average

    def _span(self, side: int, lines: slice) -> Array:
        return self._places(side, np.arange(*lines.indices(len(self.known[side]))))

    def _lines(self, rows: Array | slice, cols: Array | slice) -> tuple[Factors, Uncertainty]:
        factors, uncertainty = self._with_average
        return factors.select(rows, cols), uncertainty.select(rows, cols)

    @cached_property
    def _with_average(self) -> tuple[Factors, Uncertainty]:
        """One more row and column, for empty lines and unknown labels: the average line, as unsure as lines differ."""
        old, parts, standard_errors = self.uncertainty, [], []
        for part, error, lines in zip(self.factors.parts, old.deviations.parts, self._stored_known * 2, strict=True):
            unit = np.abs(part).max(initial=0) or 1.0
            parts.append(np.concatenate([part, (part[lines] / unit).mean(axis=0, keepdims=True) * unit]))
            standard_errors.append(np.concatenate([error, (part[lines] / unit).std(axis=0, keepdims=True) * unit]))
        row_noise, col_noise = (np.append(each, np.median(each)) for each in (old.row_noise, old.col_noise))
        between = old.between and old.between.with_blank()
        more = replace(
            old, row_noise=row_noise, col_noise=col_noise, deviations=Factors(*standard_errors), between=between
        )
        return Factors(*parts), more
