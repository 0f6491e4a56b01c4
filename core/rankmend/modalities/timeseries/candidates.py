"""The fills that the holdout chooses among. Tables have the shape (series, steps), in the log's own units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.modalities.timeseries import analogues, gaps
from rankmend.modalities.timeseries.seasons import unseen_phases
from rankmend.modalities.timeseries.stationary.learning import Filling, StationaryFit, fill_residuals
from rankmend.modalities.timeseries.stationary.scale import Scale

NAMES = ("low_rank", "stationary", "like_cycles", "low_rank_and_neighbours", "linear", "spline")
LOW_RANK, STATIONARY, LIKE_CYCLES, LOW_RANK_AND_NEIGHBOURS, LINEAR, SPLINE = range(len(NAMES))
# How far each candidate is trusted before a series' first value and after its last. The holdout judged them between
# values, which flatters those that lean on the neighbouring steps.
_EDGE_TRUST = np.array([1, 0.25, 1, 0.25, 0.25, 0.25])
# In a log of up to this many steps, many gaps lie at the ends, and a steady growth is carried on into them.
_SHORT = 80
# A step has few values if this share of the other series lack theirs. The reach is in standard deviations.
_THIN, _REACH = 0.5, 3.0

# For some series: the one candidate that it takes, and whether it does in each kind of gap.
Favourites = dict[int, tuple[int, Array]]


def gap_weights(weights: Array, favourites: Favourites, kinds: Array, series: Array) -> Array:
    """For cells of these kinds and series, shape (cells, candidates)."""
    shares = weights[kinds]
    for index, (candidate, its_kinds) in favourites.items():
        shares[(series == index) & its_kinds[kinds]] = np.eye(len(NAMES))[candidate]
    return shares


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
    def unseen_phases(self) -> Array:
        cycles = self.model.cycles
        return unseen_phases(self.missing, cycles[0]) if cycles else np.zeros(self.missing.shape, bool)

    @cached_property
    def low_rank(self) -> Array:
        """In a step with few values it can be far off, too rarely for the holdout to see, and so is held in reach."""
        fit = interpolation.linear(self.low_rank_fit) if np.isnan(self.low_rank_fit).any() else self.low_rank_fit
        reach = _REACH * self.scale.stretch(self.stationary, self.filling.alone)
        thin = self.missing & (gaps.absent_peers(self.missing) >= _THIN)
        return np.where(thin, np.clip(fit, self.stationary - reach, self.stationary + reach), fit)

    @cached_property
    def stationary(self) -> Array:
        return self.scale.restore(self.filling.means)

    @property
    def offered(self) -> list[int]:
        suits = self.model.cycles and analogues.suits(self.values.shape, self.model.cycles[0])
        alone = len(self.values) == 1
        withdrawn = [LIKE_CYCLES] * (not suits) + [LOW_RANK_AND_NEIGHBOURS] * alone
        return [candidate for candidate in range(len(NAMES)) if candidate not in withdrawn]

    def fill(self, candidate: int) -> Array:
        if candidate == LIKE_CYCLES:
            return self.scale.restore(self._from_like_cycles())
        if candidate == LOW_RANK_AND_NEIGHBOURS:
            return self.low_rank + interpolation.linear(self.values - self.low_rank)
        if candidate == LINEAR:
            return interpolation.linear(self.values)
        if candidate == SPLINE:
            # A series that a spline suits does not stop dead at its last value.
            return np.where(gaps.at_edges(self.missing), self.stationary, interpolation.spline(self.values))
        return self.low_rank if candidate == LOW_RANK else self.stationary

    def _from_like_cycles(self) -> Array:
        """On the stationary model's scale, and corrected for what they miss beside the gap and in other series."""
        # Counted from zero, a busy day is a multiple of a quiet one.
        origins = np.where(self.scale.rooted, self.scale.centres / self.scale.units, 0).clip(-10, 10)
        period, generator = int(self.model.cycles[0]), np.random.default_rng([self.seed, 3])
        usual = analogues.fill(self.filling.means + origins, self.missing, period, generator) - origins
        usual = np.where(self.unseen_phases, self.filling.means, usual)
        missed = np.where(self.missing, np.nan, self.filling.means - usual)
        return np.asarray(usual + fill_residuals(missed, generator, self.model.attend))

    def blended(self, weights: Array, favourites: Favourites) -> Array:
        """The whole estimate, for `weights` of shape (KINDS, candidates). Some series have one favourite instead.

        At a value, the local candidates' share goes to the stationary model's view of it without its noise.
        """
        total, kinds, series = np.zeros(self.values.shape), self.kinds[self.missing], np.nonzero(self.missing)[0]
        shares = gap_weights(weights, favourites, kinds, series)
        edges = gaps.at_edges(self.missing)[self.missing] & ~gaps.is_blackout(kinds)
        shares[edges] *= _EDGE_TRUST
        shares[edges] /= shares[edges].sum(axis=1, keepdims=True)
        # Between regular samples the holdout judged them across twice the distance, where interpolation does worse.
        between = gaps.regularly_sampled(self.missing)[series] & gaps.is_blackout(kinds)
        shares[between] = (shares[between] + np.eye(len(NAMES))[LINEAR]) / 2
        for candidate in np.flatnonzero(shares.any(axis=0)).tolist():
            total[self.missing] += shares[:, candidate] * self.fill(candidate)[self.missing]
        if self.values.shape[1] <= _SHORT:
            onward, steadiness = interpolation.onward(self.values)
            total += steadiness * (onward - total)
        share = weights[:, LOW_RANK][self.kinds]
        smoothed = share * self.low_rank + (1 - share) * self.scale.restore(self.filling.denoised)
        np.copyto(total, smoothed, where=~self.missing)
        # A square root was taken because the series has no negative values, and a blend must not invent any.
        positive = self.scale.rooted & ~(self.values < 0).any(axis=1, keepdims=True)
        return np.asarray(np.maximum(total, np.where(positive, 0, -np.inf), out=total))
