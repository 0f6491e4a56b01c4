"""The distribution of the noise e and its deviation σ, from the residuals at a sample of the cells.

A fit absorbs part of the noise. So a residual r counts as √(r² + h σ²), where h is the sum of its row's and its
column's leverage: the posterior variance of the fitted value over σ². Which distribution is fitted depends on the
phase.
"""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, robust_scale, root_mean_square
from rankmend.estimates.factors import Factors
from rankmend.losses import Huber
from rankmend.lowrank.bayes.model import Model
from rankmend.lowrank.bayes.phase import Phase
from rankmend.lowrank.bayes.posterior import Posterior
from rankmend.lowrank.bayes.stand_ins import CutHuber, LeaningHuber, NarrowHuber
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.noise import Noise, estimate_noise

_TUNING = TUNING.noise


def first_noise(model: Model) -> Noise:
    """Before anything is fitted, the residuals are the values."""
    return _warming_noise(model, model.cells.sample.values, 0.0)


def refresh_noise(model: Model, posterior: Posterior, phase: Phase) -> None:
    """Bring the sampled residuals up to date, and the noise distribution too unless it is frozen."""
    sample, (rows, cols), factors = model.cells.sample, posterior.sides, posterior.factors()
    posterior.fitted = factors.at(sample.rows, sample.cols)
    posterior.signal = max(root_mean_square(posterior.fitted), _TUNING.least_signal)
    posterior.scales = posterior.line_scales(sample.rows, sample.cols) / sample.root_weights
    posterior.residuals = (sample.values - posterior.fitted) / posterior.scales
    if phase is Phase.FROZEN:
        return
    leverages = np.clip(rows.leverages[sample.rows] + cols.leverages[sample.cols], 0, _TUNING.most_cell_leverage)
    variances = np.maximum(leverages * posterior.noise.deviation**2, _least_noise(model, posterior, factors) ** 2)
    if phase.warms:
        posterior.noise = _warming_noise(model, posterior.residuals, variances)
        return
    if model.lean:
        posterior.noise = _leaning_noise(model.lean, posterior.residuals, variances)
        return
    loss = model.loss
    if phase is Phase.GROWING and loss is None:
        width = CutHuber().at_scale(posterior.noise.scale).width
        loss = CutHuber(reach=max(_TUNING.growing_reach / width, _TUNING.growing_reach_in_widths))
    posterior.noise = estimate_noise(posterior.residuals, variances, loss, model.plan.fixed_width)


def forget_noise(model: Model, posterior: Posterior) -> None:
    for side in posterior.sides:
        side.log_noise, side.leverages = np.zeros_like(side.log_noise), np.zeros_like(side.leverages)
    refresh_noise(model, posterior, Phase.WARMING)


def _warming_noise(model: Model, residuals: Array, variances: Array | float) -> Noise:
    if model.lean:
        noise = _leaning_noise(model.lean, residuals, variances)
    else:
        noise = estimate_noise(residuals, variances, NarrowHuber() if model.robust else model.loss, False)
    return replace(noise, deviation=noise.deviation * _TUNING.warming_share)


def _leaning_noise(lean: int, residuals: Array, variances: Array | float) -> Noise:
    """The residuals on the side free of gross errors show the noise, however many there are on the other."""
    clean = residuals * lean <= 0
    if not clean.any():
        clean = ~clean
    noise = estimate_noise(residuals[clean], np.broadcast_to(variances, clean.shape)[clean], Huber(), False)
    return replace(noise, loss=LeaningHuber(lean=lean).at_scale(noise.scale))


def _least_noise(model: Model, posterior: Posterior, factors: Factors) -> float:
    """A fit flexible enough to pass through every value would find no noise, but it misses the held-out cells."""
    validation = model.validation
    if not model.can_validate or not validation.informative.any():
        return 0.0
    residuals = validation.residuals(factors) / posterior.line_scales(validation.rows, validation.cols)
    return _TUNING.least_share_of_held_error * robust_scale(residuals[validation.informative])
