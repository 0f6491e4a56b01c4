"""What a log's held-out values say: how to blend the candidates, how wide they miss, and the error in the real gaps."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from rankmend.arrays import Array, clearly_smaller
from rankmend.assessment import spread
from rankmend.assessment.holdout import Holdout
from rankmend.model import gaps
from rankmend.solvers.local.blend import blend_weights
from rankmend.solvers.local.candidates import LINEAR, LOW_RANK, STATIONARY, Candidates

# The local part must beat the low-rank one by this factor, and clearly.
_WORTHWHILE = 1.02
# A kind with fewer held-out cells than this is pooled with the nearest one that has as many.
_FEWEST_OF_A_KIND = 40


@dataclass(frozen=True)
class Rehearsal:
    """Held-out cells, from one fit or several. The last axis of each array runs over them."""

    series: Array
    steps: Array
    kinds: Array
    depths: Array
    # Value less fill, in the log's units: shape (candidates, cells).
    errors: Array
    deviations: Array
    signs: Array

    @classmethod
    def of(cls, view: Candidates, values: Array, held: Array) -> "Rehearsal":
        """`view` has not seen the `values` where `held` is true."""
        deviation = spread.deviations(view)
        errors = np.array([values[held] - fill[held] for fill in view.each()])
        signs = np.array([sign[held] for sign in spread.signs(view, deviation)], np.float32)
        series, steps = np.nonzero(held)
        return cls(series, steps, view.kinds[held], gaps.depths(view.missing)[held], errors, deviation[held], signs)

    @classmethod
    def joined(cls, parts: list["Rehearsal"], spikes: Array) -> "Rehearsal":
        """Without the `spikes`, shape (series, steps): a gap is to be filled with the signal, which they are not."""
        whole = [np.concatenate([getattr(part, each.name) for part in parts], axis=-1) for each in fields(cls)]
        kept = ~spikes[whole[0], whole[1]]
        return cls(*(array[..., kept] if kept.any() else array for array in whole))

    @cached_property
    def weights(self) -> Array:
        """Of the candidates, shape (KINDS, candidates)."""
        return blend_weights(self.errors / self.deviations, self.kinds)

    @cached_property
    def blend_errors(self) -> Array:
        return np.asarray(np.einsum("ck,kc->k", self.errors, self.weights[self.kinds]))

    def beats_low_rank(self) -> bool:
        theirs, ours = (np.abs(each) / self.deviations for each in (self.errors[LOW_RANK], self.blend_errors))
        cap = 20 * np.quantile(theirs, 0.75)
        return clearly_smaller(_WORTHWHILE * np.minimum(ours, cap), np.minimum(theirs, cap))

    @cached_property
    def _pools(self) -> Array:
        """For each kind, the kind whose held-out cells speak for it."""
        counts = np.bincount(self.kinds, minlength=gaps.KINDS)
        return np.asarray(
            np.argmin(gaps.kind_distances() + 99 * (counts < min(_FEWEST_OF_A_KIND, counts.max())), axis=1)
        )

    def spread_model(self, series_count: int) -> spread.SpreadModel:
        ours, theirs = (
            np.bincount(self._pools[self.kinds], np.abs(each) / self.deviations + 1e-9, gaps.KINDS)[self._pools]
            for each in (self.blend_errors, self.errors[STATIONARY])
        )
        errors = self.blend_errors / self.deviations
        return spread.SpreadModel.fit(
            errors, ours / theirs, self.signs, self.kinds, self.series, self.depths, series_count
        )

    def spreads(self, model: spread.SpreadModel) -> Array:
        return np.asarray(self.deviations * model.factors(self.signs, self.kinds, self.series))

    def in_gaps(self, spreads: Array, units: Array, gap_kinds: Array, gap_spreads: Array) -> Holdout:
        """The errors to expect in the real gaps, in the data's unit.

        Each kind counts as often as it really occurs, and its errors are scaled by how much wider the real gaps'
        spreads are than the held-out cells'. `spreads` are in the log's `units`, and `gap_spreads` in the largest.
        """
        relative, unit = (units / units.max())[self.series, 0], float(units.max())
        spreads, kinds = spreads * relative, self._pools[self.kinds]
        ours, simple = (np.abs(each) * relative for each in (self.blend_errors, self.errors[LINEAR]))
        gap_kinds, gap_spreads = (self._pools[gap_kinds], gap_spreads) if len(gap_kinds) else (kinds, spreads)

        def weights(power: int) -> Array:
            real, held = (
                np.bincount(each, sizes.astype(float) ** power, gaps.KINDS)
                for each, sizes in ((gap_kinds, gap_spreads), (kinds, spreads))
            )
            return np.asarray(real[kinds] / np.maximum(held[kinds], 1e-300) / len(gap_kinds))

        shares, scaled = weights(0), weights(1)
        typical = np.quantile(ours * scaled / np.maximum(shares, 1e-300), 0.5, weights=shares, method="inverted_cdf")
        figures = np.sqrt(weights(2) @ ours**2), scaled @ ours, typical, scaled @ simple
        rmse, mae, median_error, simple_mae = (min(float(each) * unit, 1.7e308) for each in figures)
        return Holdout(rmse, mae, median_error, len(ours), simple_mae)
