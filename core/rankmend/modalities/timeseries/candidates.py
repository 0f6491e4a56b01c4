"""The candidate predictors of a time series, and its variance features. Tables have the shape (series, steps)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.ndimage

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.modalities.timeseries import analogues, gaps
from rankmend.modalities.timeseries.outliers import spikes
from rankmend.modalities.timeseries.stationary.autoregression import series_pieces
from rankmend.modalities.timeseries.stationary.smoother import Posterior, Smoother, fill_residuals
from rankmend.modalities.timeseries.stationary.transform import Transform
from rankmend.validation.table import Context

# As `choices.local.weights` calls them.
NAMES = ("low_rank", "stationary", "like_cycles", "low_rank_and_neighbours", "linear", "spline")
LOW_RANK, STATIONARY, ANALOGUES, LOW_RANK_AND_LINEAR, LINEAR, SPLINE = range(len(NAMES))
# In so few steps, a stationary model cannot tell a drift from a swing.
_SHORT = 80
# A series' usual volatility counts as this many neighbouring values: few, since calm can be a hundred times calmer.
_USUAL_WORTH = 0.1
_NEAR_IN_TIME = 0.6 ** np.abs(np.arange(-12, 13))
# The low-rank fit of some series.
LowRankTable = Callable[[slice], Array]


@dataclass(frozen=True)
class Candidates:
    """What can be said of the series from the values that are neither hidden nor suspect."""

    # In the table's units. Only the cells that the smoother has are read.
    values: Array
    low_rank: LowRankTable
    transform: Transform
    smoother: Smoother
    seed: int

    @cached_property
    def posterior(self) -> Posterior:
        return self.smoother.posterior()

    @cached_property
    def missing(self) -> Array:
        return ~self.smoother.seen

    @property
    def offered(self) -> list[int]:
        periods = self.smoother.periods
        withdrawn = [] if periods and analogues.suits(self.values.shape, periods[0]) else [ANALOGUES]
        withdrawn += [LOW_RANK_AND_LINEAR] * (len(self.values) == 1)
        return [candidate for candidate in range(len(NAMES)) if candidate not in withdrawn]

    def blocks(self) -> Iterator["Block"]:
        """A few series at a time, which bounds the memory."""
        return (Block(self, slice(*piece)) for piece in series_pieces(self.values.shape))

    @cached_property
    def absent(self) -> Array:
        """The series that are missing at each step."""
        return np.asarray(self.missing.sum(axis=0, dtype=np.float32))

    @cached_property
    def surprises(self) -> tuple[Array, Array, Array, Array]:
        """Each series' usual score and each value's over that; then the sum and the count of those around each step."""
        scores, seen = self.posterior.scores, ~self.missing
        usual = spikes.usual_sizes(scores, seen)
        sizes = np.minimum(np.abs(scores) / usual.astype(np.float32), 100) * seen
        sums, counts = (scipy.ndimage.convolve1d(each.sum(axis=0, dtype="f"), _NEAR_IN_TIME) for each in (sizes, seen))
        return usual / np.median(usual), sizes, sums, counts

    @cached_property
    def from_analogues(self) -> Array:
        """On the standard scale, and corrected for what they miss beside the gap and in other series."""
        transform, means, period = self.transform, self.posterior.means, self.smoother.periods[0]
        # Counted from zero, a busy day is a multiple of a quiet one.
        origins = np.where(transform.rooted, transform.centres / transform.units, 0).clip(-10, 10)
        generator = np.random.default_rng([self.seed, 3])
        usual = analogues.fill(means + origins, self.missing, int(period), generator) - origins
        usual = np.where(gaps.unseen_phases(self.missing, period), means, usual)
        return np.asarray(usual + fill_residuals(np.where(self.missing, np.nan, means - usual), self.smoother.attend))


@dataclass(frozen=True)
class Block:
    """Some of the series."""

    whole: Candidates
    series: slice

    @cached_property
    def missing(self) -> Array:
        return self.whole.missing[self.series]

    @cached_property
    def values(self) -> Array:
        return np.where(self.missing, np.nan, self.whole.values[self.series])

    @cached_property
    def transform(self) -> Transform:
        return self.whole.transform.of_series(self.series)

    @cached_property
    def stationary(self) -> Array:
        return self.transform.restore(self.whole.posterior.means[self.series])

    @cached_property
    def low_rank(self) -> Array:
        """It knows nothing of a step with no values. It may have followed a suspect, or a run that is mostly such."""
        fit, empty = self.whole.low_rank(self.series), self.whole.absent == len(self.whole.missing)
        fit = interpolation.linear(np.where(empty, np.nan, fit)) if empty.any() else fit
        if (suspects := self.whole.smoother.suspects[self.series]).any():
            runs = np.cumsum(~self.missing).reshape(suspects.shape)
            mostly = np.bincount(runs.ravel(), (2 * suspects - self.missing).ravel()) > 0
            fit = np.where(suspects | mostly[runs] & self.missing, self.stationary, fit)
        return fit

    @cached_property
    def spline(self) -> Array:
        return interpolation.spline(self.values)

    def predict(self, candidate: int) -> Array:
        """No fold holds out the ends of a series, so there the choice is by length: its drift, or else the models."""
        if self.missing.shape[1] <= _SHORT:
            return np.where(gaps.at_ends(self.missing), self.spline, self._predict(candidate))
        if candidate in (LINEAR, SPLINE):
            return np.where(gaps.at_ends(self.missing), self.stationary, self._predict(candidate))
        return self._predict(candidate)

    def _predict(self, candidate: int) -> Array:
        """One that is not on offer gives way to the stationary model."""
        if candidate == STATIONARY or candidate not in self.whole.offered:
            return self.stationary
        if candidate == ANALOGUES:
            return self.transform.restore(self.whole.from_analogues[self.series])
        if candidate == LOW_RANK_AND_LINEAR:
            return self.low_rank + interpolation.linear(self.values - self.low_rank)
        if candidate == LOW_RANK:
            return self.low_rank
        return interpolation.linear(self.values) if candidate == LINEAR else self.spline

    @cached_property
    def context(self) -> Context:
        """Nothing in it comes from the cell's own value."""
        posterior, seen, (before, after) = self.whole.posterior, ~self.missing, gaps.distances(self.missing)
        with_peers, alone = posterior.with_peers[self.series], posterior.alone[self.series]
        absent, depths = (
            gaps.absent_share(self.missing, self.whole.absent, len(self.whole.missing)),
            np.minimum(before, after),
        )
        peers_worth, least = np.log(alone / with_peers), self.whole.smoother.spectrum.least_deviations[self.series]
        scales = self.transform.stretch(self.stationary, with_peers * np.exp(peers_worth * absent**2))
        scales = scales.astype(np.float32) + np.float32(1e-20)
        usual, sizes, sums, counts = self.whole.surprises
        left_out = posterior.means[self.series] - seen * posterior.scores[self.series] * with_peers
        steps = np.arange(seen.shape[1], dtype=np.int32)
        earlier, later = (
            np.take_along_axis(self.stationary, np.clip(ends, 0, steps[-1]), axis=1)
            for ends in (steps - before, steps + after)
        )
        line = earlier + (later - earlier) * (before / (before + after))
        features = (
            # The stack's error may grow into a gap faster than the model's, or slower.
            np.log(depths, dtype=np.float32),
            np.log(before + after, dtype=np.float32),
            np.log(with_peers / least),
            absent,
            absent == 1,
            peers_worth,
            peers_worth * (absent == 1),
            # How large the left-out residuals are: in the series, near the cell, and in all series at about that time.
            np.log(np.maximum(usual[self.series], 0.01)),
            np.log(spikes.volatility(sizes[self.series], seen, worth=_USUAL_WORTH)),
            np.log((np.maximum(sums - sizes[self.series], 0) + _USUAL_WORTH) / (counts - seen + _USUAL_WORTH)),
            # The level, how far the series moves across the gap, and how far the model is from a straight line.
            np.clip(left_out, -3, 3),
            np.log1p(np.abs(later - earlier) / scales),
            np.log1p(np.abs(line - self.transform.restore(left_out)) / scales),
        )
        variables = np.broadcast_to(np.arange(len(self.whole.missing))[self.series, None], seen.shape)
        stacked = np.array(np.broadcast_arrays(*features), np.float32)
        return Context(gaps.strata(depths, absent), variables, scales, depths, stacked)
