"""The fills that the holdout chooses among. Tables have the shape (series, steps), in the log's own units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.arrays import Array
from rankmend.model import gaps, interpolation
from rankmend.model.stationary.scale import Scale
from rankmend.solvers.local import like_cycles
from rankmend.solvers.local.stationary import Filling, StationaryFit, fill_residuals

NAMES = ("low_rank", "stationary", "like_cycles", "low_rank_and_neighbours", "linear", "spline")
LOW_RANK, STATIONARY, LIKE_CYCLES, LOW_RANK_AND_NEIGHBOURS, LINEAR, SPLINE = range(len(NAMES))
_EDGE_TRUST = 0.25


@dataclass(frozen=True)
class Candidates:
    """What can be said of a log from the `values` that are neither gaps, held out nor suspect."""

    values: Array
    # The low-rank fit's values, with NaN in the steps that it has not seen.
    low_rank_fit: Array
    model: StationaryFit
    filling: Filling
    seed: int

    @property
    def scale(self) -> Scale:
        return self.model.scale

    @cached_property
    def missing(self) -> Array:
        return np.asarray(np.isnan(self.values))

    @cached_property
    def kinds(self) -> Array:
        return gaps.kinds(self.missing)

    @cached_property
    def low_rank(self) -> Array:
        return interpolation.linear(self.low_rank_fit) if np.isnan(self.low_rank_fit).any() else self.low_rank_fit

    @cached_property
    def stationary(self) -> Array:
        return self.scale.restore(self.filling.means)

    @property
    def offered(self) -> list[int]:
        suits = self.model.cycles and like_cycles.suits(self.values.shape, self.model.cycles[0])
        return [candidate for candidate in range(len(NAMES)) if suits or candidate != LIKE_CYCLES]

    def fill(self, candidate: int) -> Array:
        if candidate == LIKE_CYCLES:
            return self._from_like_cycles()
        if candidate == LOW_RANK_AND_NEIGHBOURS:
            return self.low_rank + interpolation.linear(self.values - self.low_rank)
        if candidate == LINEAR:
            return interpolation.linear(self.values)
        if candidate == SPLINE:
            # A series that a spline suits does not stop dead at its last value.
            return np.where(gaps.at_edges(self.missing), self.stationary, interpolation.spline(self.values))
        return self.low_rank if candidate == LOW_RANK else self.stationary

    def _from_like_cycles(self) -> Array:
        """Corrected for what the like cycles miss beside the gap and in the other series."""
        # Counted from zero, a busy day is a multiple of a quiet one.
        origins = np.where(self.scale.rooted, self.scale.centres / self.scale.units, 0).clip(-10, 10)
        period, generator = int(self.model.cycles[0]), np.random.default_rng([self.seed, 3])
        usual = like_cycles.fill(self.filling.means + origins, self.missing, period, generator) - origins
        missed = np.where(self.missing, np.nan, self.filling.means - usual)
        return self.scale.restore(usual + fill_residuals(missed, generator, self.model.attend))

    def blended(self, weights: Array) -> Array:
        """The whole estimate, for `weights` of shape (KINDS, candidates).

        At a value, the local candidates' share goes to the stationary model's view of it without its noise.
        """
        total, kinds = np.zeros(self.values.shape), self.kinds[self.missing]
        # The holdout judged the local candidates between values. Past the last one they are less sure.
        local, edges = 1 - weights[kinds, LOW_RANK], gaps.at_edges(self.missing)[self.missing]
        trust = np.where(edges & (~gaps.is_blackout(kinds)), _EDGE_TRUST, 1)
        for candidate in np.flatnonzero(weights[np.unique(kinds)].any(axis=0)).tolist():
            share = weights[kinds, candidate] * (1 if candidate == LOW_RANK else trust) / (1 - local + local * trust)
            total[self.missing] += share * self.fill(candidate)[self.missing]
        share = weights[:, LOW_RANK][self.kinds]
        smoothed = share * self.low_rank + (1 - share) * self.scale.restore(self.filling.denoised)
        np.copyto(total, smoothed, where=~self.missing)
        # A square root was taken because the series has no negative values, and a blend must not invent any.
        positive = self.scale.rooted & ~(self.values < 0).any(axis=1, keepdims=True)
        return np.asarray(np.maximum(total, np.where(positive, 0, -np.inf), out=total))
