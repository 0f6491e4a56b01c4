"""One pass over the data: each side's posterior given the other's, and what follows from it.

For row i, with z_j = (E v_j, 1), the residuals r_ij, the loss's weight w, and p_ij = w(r_ij / s_ij) / s_ij²:

    C_i     = caution · Σ_j p_ij S_j                  the columns' uncertainty, a ridge on the factors
    S_i     = (Σ_j p_ij z_j z_jᵀ + C_i + λ_i Λ)⁻¹
    mean_i += S_i (Σ_j p_ij r_ij z_j − C_i (E u_i, 1) − λ_i Λ (mean_i − m_i))
    h_i     = (size − λ_i trace(S_i Λ)) / Σ_j w_ij    its leverage: the unknowns that its cells settled, a cell

`line_update` computes these. Then come λ (`prior`), ρ (`line_noise`) and σ (`noise_distribution`), and the same for
columns.
"""

import functools
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, root_mean_square
from rankmend.kernels.posterior import CROSS_LEVERAGE, LEVERAGE, PRECISION, WEIGHT, tabulate
from rankmend.kernels.vectors import aligned_zeros
from rankmend.losses import Loss
from rankmend.lowrank import line_update
from rankmend.lowrank.bayes.line_noise import learn_log_noise
from rankmend.lowrank.bayes.model import Model
from rankmend.lowrank.bayes.noise_distribution import refresh_noise
from rankmend.lowrank.bayes.phase import Phase
from rankmend.lowrank.bayes.posterior import Posterior, prior_of
from rankmend.lowrank.bayes.prior import Prior, learn_strengths
from rankmend.lowrank.bayes.side import Side
from rankmend.lowrank.bayes.tuning import SLIGHT, TINY, TUNING
from rankmend.lowrank.packing import pack, unpack


def sweep(model: Model, posterior: Posterior, phase: Phase) -> float:
    """Update both sides. Returns the root mean square change of the fitted values.

    The short side goes last, since its covariances are the cheaper to keep until the next sweep.
    """
    before = posterior.fitted
    for index in (model.long, model.short):
        _update_side(model, posterior, phase, index)
        refresh_noise(model, posterior, phase)
    return root_mean_square((posterior.fitted - before) / posterior.scales)


def shared_terms(model: Model, posterior: Posterior, index: int, prior: Prior, loss: Loss) -> line_update.Update:
    """What the updates of all lines on one side have in common. `loss` is for residuals over their scales."""
    side, other, dtype = posterior.sides[index], posterior.sides[1 - index], posterior.dtype
    covariances = aligned_zeros(0, 0, dtype) if other.covariances is None else other.covariances
    return line_update.Update(
        other.opposite(side.has_offsets, dtype),
        covariances.astype(dtype, copy=False),
        pack(other.shared_covariance),
        posterior.caution * model.bayesian,
        pack(prior.precision),
        _tabulated(loss),
        loss.tilt,
        _covariances_matter(model, posterior, side),
    )


def _update_side(model: Model, posterior: Posterior, phase: Phase, index: int) -> None:
    side, other, noise = posterior.sides[index], posterior.sides[1 - index], posterior.noise
    if not model.bayesian:
        # A fixed ridge is a precision over σ², which has just changed.
        posterior.priors.clear()
    prior = prior_of(model, posterior, index)
    shared = shared_terms(model, posterior, index, prior, noise.standard_loss())
    pulls = prior.departures @ -prior.precision
    pulls *= side.strengths[:, None]
    # The kernel would round them anyway, and so there is half as much to send.
    means, pulls = (each.astype(posterior.dtype, copy=False) for each in (side.means, pulls))
    own = means, np.exp(-side.log_noise) / noise.deviation, side.leverages, side.strengths, pulls
    (steps, variances, statistics, covariances), sums = model.cells.run(index, line_update.update, own, shared)

    crossed_exactly = other.covariances is not None
    other.covariances, side.covariances = None, covariances if shared.keep_covariances else None
    # With millions of lines, these and the like are all that a fit in blocks holds.
    del own, means, pulls, shared
    side.means, side.variances = side.means + steps, variances.astype(np.float64, copy=False)
    side.mean_covariance = unpack(sums[0], side.size) / np.count_nonzero(side.counts)
    side.shared_covariance = unpack(sums[1], side.size) / max(statistics[:, PRECISION].sum(), TINY)
    posterior.fresh[index] = np.zeros(side.size)
    del posterior.priors[index]
    if phase is Phase.FROZEN:
        return
    side.leverages = _leverages(statistics, crossed_exactly and index == model.short)
    if model.bayesian:
        moved = replace(prior, departures=prior.departures + steps)
        side.strengths = learn_strengths(side, moved, statistics[:, LEVERAGE])
    if not phase.warms and model.robust and not model.plan.fixed_width and not model.lean:
        units = model.cells.units
        log_units = np.log(units.relative(index, len(steps))) if units.side == index else None
        differ = phase is Phase.REFINING and model.bayesian and model.plan.options.line_noise
        side.log_noise = learn_log_noise(side.log_noise, side.counts, statistics, log_units, differ)


def _leverages(statistics: Array, with_crossing: bool) -> Array:
    """Each line's h, shape (lines,), from the kernel's statistics."""
    weights = np.maximum(statistics[:, WEIGHT], SLIGHT)
    leverages = np.minimum(statistics[:, LEVERAGE] / weights, TUNING.noise.most_line_leverage)
    if with_crossing:
        # In a narrow matrix the rows follow some columns far more closely than others. Unless that is allowed
        # for, such a column looks precise, gets more weight, and is followed more closely still.
        crossing = statistics[:, CROSS_LEVERAGE]
        leverages += np.minimum(crossing / weights, 1) - min(crossing.sum() / weights.sum(), 1)
    return leverages


def _covariances_matter(model: Model, posterior: Posterior, side: Side) -> bool:
    """Where cells far outnumber unknowns and every component is strong, the lines' average covariance serves.

    So it does where gaps are few, since each line then sums nearly the same ones.
    """
    cost, entries, cell_count = TUNING.cost, side.size * (side.size + 1) // 2, side.counts.sum()
    if not model.bayesian or not side.rank or len(side.means) * entries > cost.most_covariance_entries:
        return False
    if cell_count * entries < cost.cheap_covariances:
        return True
    rows, cols = model.cells.shape
    scant = cell_count < cost.scant_values * side.size * (rows + cols)
    return bool(cell_count < cost.dense_share * rows * cols and (posterior.has_weak_components or scant))


@functools.lru_cache(maxsize=4)
def _tabulated(loss: Loss) -> Array:
    return tabulate(loss.weight, loss.symmetric)
