"""The state of a variational fit, and the updates that improve it."""

import copy
import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rankmend.arrays import Array, robust_scale, root_mean_square
from rankmend.kernels import posterior
from rankmend.kernels.vectors import aligned_zeros
from rankmend.losses import Huber, Loss
from rankmend.model.factors import Factors
from rankmend.problems.blocks import COLS, ROWS
from rankmend.solvers import line_update
from rankmend.solvers.bayes.line_noise import learn_log_noise
from rankmend.solvers.bayes.prior import Prior, fixed_prior, learn_prior, learn_strengths
from rankmend.solvers.bayes.side import Side
from rankmend.solvers.fit import Fit, FitPlan
from rankmend.solvers.noise import Noise, estimate_noise
from rankmend.solvers.packing import pack, unpack
from rankmend.solvers.standard_cells import StandardCells

_COVARIANCE_ENTRIES = 1 << 26
# Up to this many multiplications a sweep, the covariances cost too little to think about.
_CHEAP = 2e7


class _Warming(Huber):
    """Narrower than usual, because many outliers on one side inflate the first scales."""

    tuning = 0.7


@dataclass(frozen=True)
class _Growing(Huber):
    """Huber's weights, which keep unfitted signal in view, cut off at `reach` widths."""

    reach: float = 4.0

    def weight(self, residuals: Array) -> Array:
        return super().weight(residuals) / (1 + np.minimum(np.abs(residuals) / (self.reach * self.width), 1e9) ** 4)


class Model:
    """A sweep updates the side with more lines and then the other, whose covariances are the cheaper to keep."""

    def __init__(self, cells: StandardCells, plan: FitPlan) -> None:
        self.cells, self.plan, units = cells, plan, cells.units
        self.centred = plan.offsets is not False
        self.sides = [
            Side.blank(cells.counts(side), self.centred and units.side in (None, side)) for side in (ROWS, COLS)
        ]
        self.long, self.short = (ROWS, COLS) if cells.shape[ROWS] >= cells.shape[COLS] else (COLS, ROWS)
        self.priors: dict[int, Prior] = {}
        # Prior variance for unknowns that have not been estimated yet.
        self.fresh = [np.ones(1), np.ones(1)]
        self.dtype: Any = np.float32
        self.loss = plan.loss.with_width(plan.loss.width / units.unit) if plan.loss and plan.fixed_width else plan.loss
        # Early on, a loss that sets values aside would set aside the signal, so Huber's stands in.
        self.warming = True
        # Whether some component is weak enough for each line's own covariance to matter.
        self.uncertain = False
        # The share of the other side's uncertainty that acts as a ridge. Mean-field theory says 1, which often
        # shrinks too much.
        self.caution = 1.0
        # Once frozen, the noise law and the lines' scales stay, so that sweeps converge on one objective.
        self.frozen = False
        # While components are being added, what looks like a noisy line or an outlier may be signal yet to be fitted.
        self.growing = plan.rank is None and self.bayesian
        # At the sampled cells: the fitted values, the relative noise scales, and the residuals over those scales.
        self.residuals = cells.sample.values
        self.fitted, self.scales = np.zeros_like(self.residuals), np.ones_like(self.residuals)
        self.noise: Noise = self._estimate_noise(0.0)
        self.signal = 1.0

    @property
    def rank(self) -> int:
        return self.sides[ROWS].rank

    @property
    def bayesian(self) -> bool:
        """False under a ridge that the user fixed: then this is plain reweighted alternating least squares."""
        return self.plan.ridge is None

    def copy(self) -> "Model":
        twin = copy.copy(self)
        twin.sides, twin.priors, twin.fresh = copy.deepcopy(self.sides), {}, list(self.fresh)
        return twin

    def start_from(self, factors: Factors) -> None:
        standard = self.cells.units.reduce(factors)
        parts = (standard.left, standard.row_offsets), (standard.right, standard.col_offsets)
        for index, (side, (means, offsets)) in enumerate(zip(self.sides, parts, strict=True)):
            side.widen(means)
            side.means[:, -1] = offsets * side.has_offsets
            self.fresh[index] = np.full(side.size, 1e-3)
        self._refresh_noise()

    def forget_noise(self) -> None:
        for side in self.sides:
            side.log_noise, side.leverages = np.zeros_like(side.log_noise), np.zeros_like(side.leverages)
        self.warming = True
        self._refresh_noise()

    def reveal(self) -> None:
        """Let the held-out cells into the fit."""
        self.cells.hide = False
        for index, side in enumerate(self.sides):
            side.counts = self.cells.counts(index)
        self.priors.clear()

    def prior(self, index: int) -> Prior:
        if index not in self.priors:
            side, variance = self.sides[index], self.noise.deviation**2
            if self.plan.ridge is not None:
                self.priors[index] = fixed_prior(side, self.plan.ridge / self.cells.units.unit / variance)
            else:
                ordered = self.plan.options.ordered
                self.priors[index] = learn_prior(side, self.centred, ordered, self.fresh[index], self.noise.deviation)
        return self.priors[index]

    def sweep(self) -> float:
        """Update both sides. Returns the root mean square change of the fitted values."""
        before = self.fitted
        self._update(self.long)
        self._update(self.short)
        return root_mean_square((self.fitted - before) / self.scales)

    def _update(self, index: int) -> None:
        side, other, noise = self.sides[index], self.sides[1 - index], self.noise
        if not self.bayesian:
            self.priors.clear()
        prior, loss = self.prior(index), noise.standard_loss()
        covariances = aligned_zeros(0, 0, self.dtype) if other.covariances is None else other.covariances
        shared = line_update.Update(
            other.opposite(side.has_offsets, self.dtype),
            covariances.astype(self.dtype, copy=False),
            pack(other.shared_covariance),
            self.caution * self.bayesian,
            pack(prior.precision),
            _tabulated(loss),
            loss.tilt,
            self._covariances_matter(side),
        )
        pulls = prior.departures @ -prior.precision
        pulls *= side.strengths[:, None]
        own = side.means, np.exp(-side.log_noise) / noise.deviation, side.leverages, side.strengths, pulls
        (steps, variances, statistics, covariances), sums = self.cells.run(index, line_update.update, own, shared)

        exact = other.covariances is not None
        other.covariances, side.covariances = None, covariances if shared.keep_covariances else None
        side.means, side.variances = side.means + steps, variances
        # The kernel's sum includes lines with no values, whose covariance is the prior's.
        active = np.count_nonzero(side.counts)
        idle = (len(steps) - active) * np.linalg.inv(prior.precision) if active < len(steps) else 0
        side.mean_covariance = (unpack(sums[0], side.size) - idle) / active
        side.shared_covariance = unpack(sums[1], side.size) / max(statistics[:, posterior.PRECISION].sum(), 1e-300)
        self.fresh[index] = np.zeros(side.size)
        del self.priors[index]
        if not self.frozen:
            self._learn_lines(index, replace(prior, departures=prior.departures + steps), statistics, exact)
        self._refresh_noise()

    def _learn_lines(self, index: int, prior: Prior, statistics: Array, exact: bool) -> None:
        side, units = self.sides[index], self.cells.units
        determined = statistics[:, posterior.LEVERAGE]
        weights = np.maximum(statistics[:, posterior.WEIGHT], 1e-9)
        side.leverages = np.minimum(determined / weights, 2)
        if exact and index == self.short:
            # In a narrow matrix the rows follow some columns far more closely than others. Unless that is allowed
            # for, such a column looks precise, gets more weight, and is followed more closely still.
            crossing = statistics[:, posterior.CROSS_LEVERAGE]
            side.leverages += np.minimum(crossing / weights, 1) - min(crossing.sum() / weights.sum(), 1)
        if self.bayesian:
            side.strengths = learn_strengths(side, prior, determined)
        if not self.warming and not self.plan.fixed_width and (self.loss is None or self.loss.robust):
            log_units = np.log(units.relative(index, len(determined))) if units.side == index else None
            differ = not self.growing and self.bayesian and self.plan.options.line_noise
            side.log_noise = learn_log_noise(side.log_noise, side.counts, statistics, log_units, differ)

    def _covariances_matter(self, side: Side) -> bool:
        """Where cells far outnumber unknowns and every component is strong, the lines' average covariance serves."""
        entries, cell_count = side.size * (side.size + 1) // 2, side.counts.sum()
        if not self.bayesian or not side.rank or len(side.means) * entries > _COVARIANCE_ENTRIES:
            return False
        return bool(
            self.uncertain or cell_count * entries < _CHEAP or cell_count < 4 * side.size * sum(self.cells.shape)
        )

    def _refresh_noise(self) -> None:
        sample, (rows, cols), factors = self.cells.sample, self.sides, self.factors()
        self.fitted = factors.at(sample.rows, sample.cols)
        self.signal = max(root_mean_square(self.fitted), 1e-3)
        self.scales = np.exp(rows.log_noise[sample.rows] + cols.log_noise[sample.cols]) / sample.root_weights
        self.residuals = (sample.values - self.fitted) / self.scales
        if not self.frozen:
            # The cap keeps the estimate falling when there are no more values than unknowns.
            leverages = np.clip(rows.leverages[sample.rows] + cols.leverages[sample.cols], 0, 0.98)
            least = self._least_noise(factors)
            self.noise = self._estimate_noise(np.maximum(leverages * self.noise.deviation**2, least**2))

    def _least_noise(self, factors: Factors) -> float:
        """A fit flexible enough to pass through every value would find no noise, but it misses the held-out cells."""
        if not self.cells.hide:
            return 0.0
        held, (rows, cols) = self.cells.held, self.sides
        residuals = held.residuals(factors) / np.exp(rows.log_noise[held.rows] + cols.log_noise[held.cols])
        return 0.2 * robust_scale(residuals[held.informative]) if held.informative.any() else 0.0

    def _estimate_noise(self, variances: Array | float) -> Noise:
        loss = self.loss
        if not self.warming:
            if self.growing and loss is None:
                # Only a residual that is large for the data itself, whose spread is 1, is surely an error.
                loss = _Growing(reach=max(2 / _Growing().at_scale(self.noise.scale).width, 4))
            return estimate_noise(self.residuals, variances, loss, self.plan.fixed_width)
        if loss is None or loss.robust:
            loss = _Warming()
        noise = estimate_noise(self.residuals, variances, loss, False)
        # Most of the residual is still signal. Taking it all for noise would shrink young components to nothing.
        return replace(noise, deviation=noise.deviation * 0.4)

    def factors(self) -> Factors:
        """In standard units."""
        return _split(*(side.means for side in self.sides))

    def fit(self) -> Fit:
        units = self.cells.units
        deviations = [np.sqrt(side.variances) for side in self.sides]
        for side, each in zip(self.sides, deviations, strict=True):
            each[:, -1] *= side.has_offsets
        row_noise, col_noise = (
            np.exp(side.log_noise) * units.relative(index, len(side.means)) for index, side in enumerate(self.sides)
        )
        names = np.array(["rows", "columns"])
        choices = {
            "offsets": names[[side.has_offsets for side in self.sides]].tolist(),
            "own_units": [] if units.side is None else [str(names[units.side])],
            "own_noise": names[[side.log_noise.std() > 0.05 for side in self.sides]].tolist(),
            "ordered": names[[self.prior(index).ordered for index in (ROWS, COLS)]].tolist(),
            "caution": self.caution,
        }
        return Fit(
            units.restore(self.factors()),
            self.noise.loss.with_width(self.noise.loss.width * units.unit),
            self.noise.scale * units.unit,
            (row_noise, col_noise),
            units.restore(_split(*deviations), centred=False),
            choices=choices,
        )


@functools.lru_cache(maxsize=4)
def _tabulated(loss: Loss) -> Array:
    return posterior.tabulate(loss.weight, loss.symmetric)


def _split(rows: Array, cols: Array) -> Factors:
    return Factors(rows[:, :-1].copy(), cols[:, :-1].copy(), rows[:, -1].copy(), cols[:, -1].copy())
