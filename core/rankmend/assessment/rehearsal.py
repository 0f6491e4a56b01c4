"""What a log's held-out values say: how to blend the candidates, how wide they miss, and the error in the real gaps."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from rankmend.assessment import signs
from rankmend.assessment.holdout import Holdout
from rankmend.assessment.spread import Evidence, SpreadModel, learn_spreads
from rankmend.common.arrays import Array, clearly_smaller
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.blend import blend_weights
from rankmend.modalities.timeseries.candidates import (
    LINEAR,
    LOW_RANK,
    NAMES,
    STATIONARY,
    Candidates,
    Favourites,
    gap_weights,
)

# The local part must beat the low-rank one by this factor, and by a standard error.
_WORTHWHILE = 1.02
# A kind with fewer held-out cells than this is pooled with the nearest one that has as many.
_FEWEST_OF_A_KIND = 40
_MOST_STRATA = 12
# Interpolation's error follows our spreads only loosely, so it is scaled by no more than this.
_LIKE_OURS = 1.5
# A series leaves the common blend for a candidate that is this many times better on at least so many of its gaps.
_FAR_BETTER, _FEWEST_GAPS = 1.1, 12
# One whose errors are this small in the log's units, as a line's are on a counter, is taken for all its gaps.
_EXACT = 1e-9
# A large series counts for more than a small one, but by no more than this factor either way: it may just have a
# smaller unit.
_MOST_IMPORTANCE = 8.0


@dataclass(frozen=True)
class Rehearsal:
    """Held-out cells, from one fit or several. The last axis of each array runs over them."""

    series: Array
    steps: Array
    kinds: Array
    depths: Array
    # The step at which the cell's gap begins.
    starts: Array
    # Value less fill, in the log's units: shape (candidates, cells), NaN for one that is not on offer.
    errors: Array
    deviations: Array
    signs: Array
    # What an error in the log's units counts for.
    importance: Array

    @classmethod
    def of(cls, view: Candidates, values: Array, held: Array, units: Array) -> "Rehearsal":
        """`view` has not seen the `values` where `held` is true. `units` are the log's, shape (series, 1)."""
        deviation = signs.deviations(view)
        errors = np.full((len(NAMES), held.sum()), np.nan)
        for candidate in view.offered:
            errors[candidate] = values[held] - view.fill(candidate)[held]
        hints = np.array([sign[held] for sign in signs.signs(view, deviation)], np.float32)
        series, steps = np.nonzero(held)
        before, after = (each[held] for each in gaps.distances(view.missing))
        places = series, steps, view.kinds[held], np.minimum(before, after), steps - before
        return cls(*places, errors, deviation[held], hints, _importance(view, units)[series])

    @classmethod
    def joined(cls, parts: list["Rehearsal"], spikes: Array) -> "Rehearsal":
        """Without the `spikes`, shape (series, steps): a gap is to be filled with the signal, which they are not."""
        whole = [np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(cls)]
        kept = ~spikes[whole[0], whole[1]]
        return cls(*(array[..., kept] if kept.any() else array for array in whole))

    @property
    def gap_count(self) -> float:
        """How many equally long gaps the held-out ones are worth: a few long ones outweigh many short."""
        lengths = np.unique(self.series.astype(np.int64) << 32 | self.starts & 0xFFFFFFFF, return_counts=True)[1]
        return float(lengths.sum() ** 2 / (lengths @ lengths))

    @property
    def blackouts(self) -> int:
        """How many stretches of whole steps were held out."""
        steps = np.unique(self.steps[gaps.is_blackout(self.kinds)])
        return int(np.count_nonzero(np.diff(steps, prepend=-2) > 1))

    @cached_property
    def weights(self) -> Array:
        """Of the candidates, shape (KINDS, candidates)."""
        common = np.ones(len(self.series), bool)
        for series, (_, kinds) in self.favourites.items():
            common &= (self.series != series) | ~kinds[self.kinds]
        return self._blend(self.importance, common if common.any() else ~common)

    def _blend(self, importance: Array, cells: Array) -> Array:
        weights, offered = np.zeros((gaps.KINDS, len(NAMES))), ~np.isnan(self.errors[:, 0])
        weights[:, offered] = blend_weights((self.errors[offered] * importance)[:, cells], self.kinds[cells])
        return weights

    @cached_property
    def favourites(self) -> Favourites:
        """For a series unlike the rest, such as a switch among sensors, a candidate that suits it far better."""
        # It is judged against a blend in which every series has the same say.
        sizes = np.bincount(self.series, np.abs(self.errors[STATIONARY])) / np.maximum(np.bincount(self.series), 1)
        even = self._blend(1 / (sizes[self.series] + 1e-3), np.ones(len(self.series), bool))
        blend, found = np.abs(self._errors_under(even, {})), {}
        order = np.argsort(self.series, kind="stable")
        for cells in np.split(order, np.flatnonzero(np.diff(self.series[order])) + 1):
            sizes = np.abs(self.errors[:, cells])
            best = int(np.nanargmin(sizes.mean(axis=1)))
            # The errors within a gap are alike, so the test is on whole gaps.
            which = np.unique(self.starts[cells], return_inverse=True)[1]
            theirs, ours = (np.bincount(which, each) for each in (sizes[best], blend[cells]))
            if len(ours) >= _FEWEST_GAPS and clearly_smaller(_FAR_BETTER * theirs, ours):
                # It must not be carried from the short gaps that were tried to long ones that were not.
                tried = np.unique(which * gaps.KINDS + self.kinds[cells]) % gaps.KINDS
                exact = np.quantile(sizes[best], 0.9) < _EXACT
                found[int(self.series[cells[0]])] = (
                    best,
                    exact | (np.bincount(tried, None, gaps.KINDS) >= _FEWEST_GAPS / 3),
                )
        return found

    @cached_property
    def blend_errors(self) -> Array:
        return self._errors_under(self.weights, self.favourites)

    def _errors_under(self, weights: Array, favourites: Favourites) -> Array:
        shares = gap_weights(weights, favourites, self.kinds, self.series)
        return np.asarray(np.einsum("ck,kc->k", np.nan_to_num(self.errors), shares))

    def beats_low_rank(self) -> bool:
        theirs, ours = (np.abs(each) * self.importance for each in (self.errors[LOW_RANK], self.blend_errors))
        cap = 20 * np.quantile(theirs, 0.75)
        return clearly_smaller(_WORTHWHILE * np.minimum(ours, cap), np.minimum(theirs, cap), sigmas=1)

    @cached_property
    def _pools(self) -> Array:
        """For each kind, the kind whose held-out cells speak for it."""
        counts = np.bincount(self.kinds, minlength=gaps.KINDS)
        return np.asarray(
            np.argmin(gaps.kind_distances() + 99 * (counts < min(_FEWEST_OF_A_KIND, counts.max())), axis=1)
        )

    def spread_model(self, series_count: int) -> tuple[SpreadModel, Array]:
        """The model, and the held-out cells' spreads in the log's units."""
        ours, theirs = (
            np.bincount(self._pools[self.kinds], np.abs(each) * self.importance + 1e-12, gaps.KINDS)[self._pools]
            for each in (self.blend_errors, self.errors[STATIONARY])
        )
        sizes = np.abs(self.blend_errors) / self.deviations
        evidence = Evidence(sizes, self.signs, self.series, self.steps, self.kinds, self.depths, self.starts)
        model, factors = learn_spreads(evidence, ours / theirs, series_count)
        return model, self.deviations * factors

    def sizes_by_kind(self, spreads: Array) -> Iterator[tuple[Array, Array]]:
        """For the blend and for interpolation: the errors' sizes, and their mean in `spreads` for each kind of gap."""
        pools = self._pools[self.kinds]
        for errors in (np.abs(self.blend_errors), np.abs(self.errors[LINEAR])):
            sums, totals = (np.bincount(pools, each * self.importance, gaps.KINDS) for each in (errors, spreads))
            yield errors, np.maximum(sums[self._pools] / totals[self._pools], 1e-30)

    def in_gaps(self, spreads: Array, units: Array, gap_kinds: Array, gap_spreads: Array) -> Holdout:
        """The errors to expect in the real gaps, in the data's unit.

        Cells are sorted into strata by kind and spread. A stratum counts as often as it really occurs, and its errors
        are scaled by how much wider its real gaps' spreads are. `spreads` are in the log's `units`, and `gap_spreads`
        in the largest of them.
        """
        relative, unit = (units / units.max())[self.series, 0], float(units.max())
        ours, simple = (np.abs(each) * relative for each in (self.blend_errors, self.errors[LINEAR]))
        held, kinds = spreads * relative + 1e-300, self._pools[self.kinds]
        real, gap_kinds = (gap_spreads, self._pools[gap_kinds]) if len(gap_kinds) else (held, kinds)
        shares, scales = np.zeros(len(held)), np.ones(len(held))
        for kind in np.unique(gap_kinds):
            members, theirs = np.flatnonzero(kinds == kind), real[gap_kinds == kind]
            count = int(np.clip(len(members) // _FEWEST_OF_A_KIND, 1, _MOST_STRATA))
            strata = np.array_split(members[np.argsort(held[members])], count)
            places = np.digitize(theirs, [held[stratum[0]] for stratum in strata[1:]])
            for place, stratum in enumerate(strata):
                if len(inside := theirs[places == place]):
                    shares[stratum] = len(inside) / len(real) / len(stratum)
                    scales[stratum] = _capped_mean(inside) / _capped_mean(held[stratum])
        ours, simple = ours * scales, simple * np.clip(scales, 1 / _LIKE_OURS, _LIKE_OURS)
        typical = np.quantile(ours, 0.5, weights=shares, method="inverted_cdf")
        figures = np.sqrt(shares @ ours**2), shares @ ours, typical, shares @ simple
        rmse, mae, median_error, simple_mae = (min(float(each) * unit, 1.7e308) for each in figures)
        return Holdout(rmse, mae, median_error, len(ours), simple_mae)


def _capped_mean(spreads: Array) -> float:
    """A few wild spreads must not set a whole stratum's scale."""
    return float(np.minimum(spreads, np.quantile(spreads, 0.9, method="higher")).mean())


def _importance(view: Candidates, units: Array) -> Array:
    """Shape (series,)."""
    spreads = np.maximum(view.stationary.std(axis=1), 1e-3)
    sizes = np.log(spreads) + np.log(units[:, 0])
    reach = np.log(_MOST_IMPORTANCE)
    return np.asarray(np.exp(np.clip(sizes - np.median(sizes), -reach, reach)) / spreads)
