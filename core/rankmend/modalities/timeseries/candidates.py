"""The candidate predictors of a time series, and its variance features. Tables have the shape (series, steps)."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import scipy

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.timeseries import analogues, forest, gaps
from rankmend.modalities.timeseries.outliers import spikes
from rankmend.modalities.timeseries.pieces import for_pieces
from rankmend.modalities.timeseries.stationary.smoother import Posterior, Smoother, fill_residuals
from rankmend.modalities.timeseries.stationary.transform import Transform
from rankmend.validation.table import Context

# As `choices.local.weights` calls them.
NAMES = ("low_rank", "stationary", "like_cycles", "low_rank_and_neighbours", "linear", "spline", "trees")
LOW_RANK, STATIONARY, ANALOGUES, LOW_RANK_AND_LINEAR, LINEAR, SPLINE, TREES = range(len(NAMES))
# In so few steps, a stationary model cannot tell a drift from a swing.
_SHORT = 80
_FEATURES = 13
# A series' usual volatility counts as this many neighbouring values: few, since calm can be a hundred times calmer.
_USUAL_WORTH = 0.1
_NEAR_IN_TIME = 0.6 ** np.abs(np.arange(-12, 13))
# The low-rank fit of some series.
LowRankTable = Callable[[slice], Array]
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Candidates:
    """What can be said of the series from the values that are neither hidden nor suspect."""

    # In the table's units. Only the cells that the smoother has are read.
    values: Array
    low_rank: LowRankTable
    transform: Transform
    smoother: Smoother
    seed: int
    # The series that have a forest, sorted.
    with_trees: Array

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
        withdrawn += [LOW_RANK_AND_LINEAR] * (len(self.values) == 1) + [TREES] * (not len(self.with_trees))
        return [candidate for candidate in range(len(NAMES)) if candidate not in withdrawn]

    def prepare(self, wanted: Iterable[int]) -> None:
        """Make what all blocks need for the `wanted` candidates, before they run on several threads."""
        shared = {ANALOGUES: "from_analogues", TREES: "from_trees"}
        for name in ("surprises", "absent", *(shared[each] for each in set(wanted) & set(self.offered) & set(shared))):
            getattr(self, name)

    def for_blocks(self, function: Callable[["Block"], Outcome]) -> list[Outcome]:

        def run(series: slice) -> Outcome:
            self.smoother.attend()
            return function(Block(self, series))

        return for_pieces(run, self.values.shape)

    @cached_property
    def absent(self) -> Array:
        """The series that are missing at each step."""
        return np.asarray(self.missing.sum(axis=0, dtype=np.float32))

    @cached_property
    def surprises(self) -> tuple[Array, Array, Array]:
        """Each series' usual score; then the sum and the count of the scores over those, around each step."""
        scores, seen = self.posterior.scores, ~self.missing
        usual = spikes.usual_sizes(scores, seen)
        sizes = sum(_surprises(*each) for each in zip(scores, usual, seen, strict=True))
        sums, counts = (scipy.ndimage.convolve1d(each, _NEAR_IN_TIME) for each in (sizes, seen.sum(axis=0, dtype="f")))
        return usual, sums, counts

    @cached_property
    def from_analogues(self) -> Array:
        """On the standard scale, and corrected for what they miss beside the gap and in other series."""
        transform, means, period = self.transform, self.posterior.means, self.smoother.periods[0]
        # Counted from zero, a busy day is a multiple of a quiet one.
        origins = np.where(transform.rooted, transform.centres / transform.units, 0).clip(-10, 10)
        generator = np.random.default_rng([self.seed, 3])
        usual = analogues.fill(means + origins, self.missing, int(period), generator) - origins
        usual = np.where(gaps.unseen_phases(self.missing, period), means, usual)
        return self._corrected(usual, slice(None))

    @cached_property
    def from_trees(self) -> Array:
        """The same for the series `with_trees`, each alone: in another's gap, its residuals only echo that fill."""
        means, periods, seen = self.posterior.means, self.smoother.periods, ~self.missing

        def predict(series: int) -> Array:
            self.smoother.attend()
            fit = forest.predict(means, series, seen[series], periods, self.seed)
            return self._corrected(fit[None], slice(series, series + 1))

        return np.concatenate(threads.run_all(predict, self.with_trees.tolist()))

    def _corrected(self, fit: Array, series: slice) -> Array:
        residuals = np.where(self.missing[series], np.nan, self.posterior.means[series] - fit).astype(np.float32)
        return np.asarray(fit + fill_residuals(residuals, self.smoother.attend), np.float32)


def _surprises(scores: Array, usual: Array, seen: Array) -> Array:
    return np.asarray(np.minimum(np.abs(scores) / usual, 100) * seen)


class Block:
    """Some of the series. Blocks are made on several threads at once."""

    def __init__(self, whole: Candidates, series: slice) -> None:
        self.whole, self.series, self.missing = whole, series, whole.missing[series]
        self.values = np.where(self.missing, np.nan, whole.values[series])
        self.transform = whole.transform.of_series(series)
        self.stationary = self.transform.restore(whole.posterior.means[series])
        self.low_rank, self.distances = self._low_rank(), gaps.distances(self.missing)

    def _low_rank(self) -> Array:
        """It knows nothing of a step with no values. It may have followed a suspect, or a run that is mostly such."""
        fit, empty = self.whole.low_rank(self.series), self.whole.absent == len(self.whole.missing)
        fit = interpolation.linear(np.where(empty, np.nan, fit)) if empty.any() else fit
        if (suspects := self.whole.smoother.suspects[self.series]).any():
            runs = np.cumsum(~self.missing).reshape(suspects.shape)
            mostly = np.bincount(runs.ravel(), (2 * suspects - self.missing).ravel()) > 0
            fit = np.where(suspects | mostly[runs] & self.missing, self.stationary, fit)
        return fit

    def predict(self, candidate: int) -> Array:
        """No fold holds out the ends of a series, so there the choice is by length: its drift, or else the models."""
        if self.missing.shape[1] <= _SHORT:
            return np.where(gaps.at_ends(self.missing), interpolation.spline(self.values), self._predict(candidate))
        if candidate in (LINEAR, SPLINE):
            return np.where(gaps.at_ends(self.missing), self.stationary, self._predict(candidate))
        return self._predict(candidate)

    def _predict(self, candidate: int) -> Array:
        """One that is not on offer gives way to the stationary model."""
        if candidate == STATIONARY or candidate not in self.whole.offered:
            return self.stationary
        if candidate == ANALOGUES:
            return self.transform.restore(self.whole.from_analogues[self.series])
        if candidate == TREES:
            standard, places = self.whole.posterior.means[self.series].copy(), self.whole.with_trees - self.series.start
            ours = (places >= 0) & (places < len(standard))
            standard[places[ours]] = self.whole.from_trees[ours]
            return self.transform.restore(standard)
        if candidate == LOW_RANK_AND_LINEAR:
            return self.low_rank + interpolation.linear(self.values - self.low_rank)
        if candidate == LOW_RANK:
            return self.low_rank
        return interpolation.linear(self.values) if candidate == LINEAR else interpolation.spline(self.values)

    def context(self, cells: Array | slice) -> Context:
        """Of the `cells`, a mask or all. Nothing in it comes from a cell's own value."""
        whole, series, seen = self.whole, self.series, ~self.missing

        def at(table: Array) -> Array:
            return np.broadcast_to(table, seen.shape)[cells]

        posterior, (usual, sums, counts), (before, after) = whole.posterior, whole.surprises, self.distances
        with_peers, steps = posterior.with_peers[series], np.arange(seen.shape[1], dtype=np.int32)
        absent = gaps.absent_share(self.missing, whole.absent, len(whole.missing))
        peers_worth = np.log(posterior.alone[series] / with_peers)
        scales = at(self.transform.stretch(self.stationary, with_peers * np.exp(peers_worth * absent**2)))
        scales, sizes = (
            scales.astype(np.float32) + np.float32(1e-20),
            _surprises(posterior.scores[series], usual[series], seen),
        )
        left_out = posterior.means[series] - seen * posterior.scores[series] * with_peers
        starts = np.arange(len(seen))[:, None] * len(steps)
        earlier, later = (
            self.stationary.take(at(starts) + np.clip(at(ends), 0, steps[-1]))
            for ends in (steps - before, steps + after)
        )
        before, after, absent, peers_worth = at(before), at(after), at(absent), at(peers_worth)
        line, depths = earlier + (later - earlier) * (before / (before + after)), np.minimum(before, after)

        def features() -> Iterator[Array]:
            # The stack's error may grow into a gap faster than the model's, or slower.
            yield from (np.log(each, dtype=np.float32) for each in (depths, before + after))
            yield np.log(at(with_peers) / at(whole.smoother.spectrum.least_deviations[series]))
            yield from (absent, absent == 1, peers_worth, peers_worth * (absent == 1))
            # How large the left-out residuals are: in the series, near the cell, and in all series at about that time.
            yield at(np.log(np.maximum(usual[series] / np.median(usual), 0.01)))
            yield np.log(at(spikes.volatility(sizes, seen, _USUAL_WORTH)))
            yield np.log((np.maximum(at(sums) - at(sizes), 0) + _USUAL_WORTH) / (at(counts) - at(seen) + _USUAL_WORTH))
            # The level, how far the series moves across the gap, and how far the model is from a straight line.
            yield np.clip(at(left_out), -3, 3)
            for move in (later - earlier, line - at(self.transform.restore(left_out))):
                yield np.log1p(np.minimum(np.abs(move) / scales, 1e30), dtype=np.float32)

        stacked = np.empty((_FEATURES, *scales.shape), np.float32)
        for out, feature in zip(stacked, features(), strict=True):
            out[...] = feature
        variables = at(np.arange(len(whole.missing), dtype=np.int32)[series, None])
        return Context(gaps.strata(depths, absent), variables, scales, depths, stacked)
