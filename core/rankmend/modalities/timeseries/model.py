"""The fitted model of a time series: the stationary model, the stack of candidates, and the predictive scale."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.candidates import LOW_RANK, TREES, Block, Candidates, LowRankTable
from rankmend.modalities.timeseries.seasons import seasonal_means
from rankmend.modalities.timeseries.stationary.smoother import Smoother
from rankmend.modalities.timeseries.stationary.spectrum import Spectrum
from rankmend.modalities.timeseries.stationary.transform import Transform
from rankmend.validation.calibration import ScaleModel
from rankmend.validation.stacking import Stack
from rankmend.validation.table import Context

# On exact data the errors are rounding, so no score is taken over a smaller scale than this, in the table's units.
_LEAST_SCALE = 1e-6
# Between regular samples, a scale is at least this share of that of a sample that is left out.
_BETWEEN_SAMPLES = 0.8
# The share of a season's swing that stays unknown at an unseen phase where other series report.
_WITH_PEERS = 0.7


@dataclass(frozen=True)
class Imputed:
    """Tables of shape (series, steps), in the table's units."""

    # The fills, and each value without its white noise.
    values: Array
    scales: Array
    strata: Array
    # The values that were set aside; and for each of them, in order, its fill and its distance from that in scales.
    suspects: Array
    fills: Array
    scores: Array
    # The stationary model's left-out residuals, in its standard deviations.
    residuals: Array


@dataclass(frozen=True)
class SeriesModel:
    transform: Transform
    spectrum: Spectrum
    # In steps, the main one first.
    periods: list[float]
    stack: Stack
    # None in a result of an earlier release.
    scale_model: ScaleModel | None
    seed: int

    @property
    def with_trees(self) -> Array:
        """The series whose fills need a forest."""
        return np.flatnonzero(self.stack.weights[..., TREES].any(axis=0))

    def condition(self, values: Array, low_rank: LowRankTable, smoother: Smoother, robust: bool) -> Imputed:
        """Fill a table of shape (series, steps) with NaN for gaps. The `smoother` holds it on the standard scale.

        Its suspects are treated as gaps, and each is scored against an estimate that has not seen it. Unless `robust`,
        they are then put back.
        """
        suspects = smoother.suspects
        candidates = Candidates(values, low_rank, self.transform, smoother, self.seed, self.with_trees)
        tables = self._tables(candidates)
        fills = tables[0][suspects]
        scores = np.abs(values[suspects] - fills) / np.maximum(tables[1][suspects], _LEAST_SCALE)
        if not robust and suspects.any():
            smoother.suspects = np.zeros_like(suspects)
            tables = self._tables(replace(candidates))
        return Imputed(*tables, suspects, fills, scores, candidates.posterior.scores)

    def _tables(self, candidates: Candidates) -> tuple[Array, Array, Array]:
        candidates.prepare(np.flatnonzero(self.stack.weights.any(axis=(0, 1))).tolist())
        values, scales, strata = (np.empty(candidates.values.shape, each) for each in (float, np.float32, np.uint8))

        def fill(block: Block) -> None:
            context = block.context(slice(None))
            own = self.scale_model.scales(context) if self.scale_model else context.scales
            scales[block.series], strata[block.series] = (
                _allow_for_timetables(block, own, context.depths),
                context.strata,
            )
            # The features have served, and take most of a block's memory.
            context = replace(context, features=context.features[:0].copy())
            values[block.series] = self._combine(block, context)

        candidates.for_blocks(fill)
        return values, scales, strata

    def _combine(self, block: Block, context: Context) -> Array:
        """At a value, the weight of all but the low-rank fit goes to the stationary model's view of it."""
        # What a linear model takes for noise, a forest may explain, and it must find that again in the stored values.
        is_linear = self.stack.weights[:, block.series, TREES, None].sum(axis=0) == 0
        noise = block.whole.smoother.spectrum.white_noise(block.series) * is_linear
        total = block.transform.restore(block.whole.posterior.denoised(block.series, ~block.missing, noise))
        if (shares := self.stack.weights[context.strata, context.variables, LOW_RANK] * is_linear).any():
            total += shares * (block.low_rank - total)
        total[block.missing] = self.stack.combine(
            lambda each: block.predict(each)[block.missing], context.at(block.missing)
        )
        # A square root was taken because the series has no negative values, and the stack must not invent any.
        positive = block.transform.rooted & ~(block.values < 0).any(axis=1, keepdims=True)
        return np.asarray(np.maximum(total, np.where(positive, 0, -np.inf), out=total))


def _allow_for_timetables(block: Block, scales: Array, depths: Array) -> Array:
    """Gaps that keep to a timetable cannot be held out, since no value lies where they do. Their scales get floors."""
    missing, smoother, posterior = block.missing, block.whole.smoother, block.whole.posterior
    alone = block.whole.absent == len(block.whole.missing)
    if (regular := gaps.regularly_sampled(missing)).any():
        unaided = posterior.alone[block.series] / posterior.with_peers[block.series]
        sampled, unaided = (
            interpolation.linear(np.where(missing, np.nan, each)[regular]) for each in (scales, unaided)
        )
        scales[regular] = np.maximum(scales[regular], _BETWEEN_SAMPLES * sampled * np.where(alone, unaided, 1))
    if smoother.periods and (unseen := gaps.unseen_phases(missing, period := smoother.periods[0])).any():
        # The season may do anything there: more, the further a phase is from any that is seen.
        centred = block.values - block.stationary.mean(axis=1, keepdims=True)
        swing = seasonal_means(centred, [period], centred.shape[1]).std(axis=1, keepdims=True)
        reach = np.minimum(depths / (period / 4), 1)
        return np.hypot(scales, unseen * swing * reach * np.where(alone, 1, _WITH_PEERS))
    return scales
