"""Fit new rows against the columns of an existing fit."""

import numpy as np

from rankmend.common.arrays import NORMAL_MEDIAN, Array
from rankmend.estimates.algebra import triangular_root
from rankmend.estimates.factors import Factors
from rankmend.estimates.uncertainty import Uncertainty
from rankmend.losses import Huber, Loss, StudentT

_CONVEX_ROUNDS, _MOST_ROUNDS = 60, 100


def fold_in(factors: Factors, uncertainty: Uncertainty, loss: Loss, known_rows: Array, rows: Array) -> Array:
    """Fitted values for `rows` of shape (count, n), NaN for gaps.

    The fit's own rows give the prior. Each new row has a noise scale of its own, no smaller than the fit's, and
    Huber's loss leads in to a redescending one. A quantile or expectile fit keeps its own loss.
    """
    unit = max(uncertainty.noise_scale, 1e-300)
    root = np.sqrt(unit)
    old = np.column_stack([factors.left / root, factors.row_offsets / unit])[known_rows]
    standard_errors = np.column_stack([uncertainty.deviations.left / root, uncertainty.deviations.row_offsets / unit])
    features = np.column_stack([factors.right / root, np.ones(len(factors.right))])
    mean = old.mean(axis=0)
    spread = np.vstack(
        [(old - mean) / np.sqrt(len(old)), np.diag(np.sqrt(np.mean(standard_errors[known_rows] ** 2, axis=0)))]
    )
    # With few rows the prior's covariance would rule out directions that merely have not come up yet.
    spread = np.vstack([spread, np.diag(np.sqrt(np.mean(old**2, axis=0)) / len(old))])
    design = features @ triangular_root(spread).T
    average = features @ mean + factors.col_offsets / unit
    fitted = np.empty_like(rows)
    for index, row in enumerate(rows):
        seen = ~np.isnan(row)
        scales = uncertainty.col_noise[seen]
        with np.errstate(over="ignore"):
            targets = np.clip((row[seen] / unit - average[seen]) / scales, -1e50, 1e50)
        # Huber's loss would follow a value that dwarfs the rest of its row, wherever the factors let it.
        reach = 1e6 * max(np.median(np.abs(targets)), 1) if len(targets) and loss.robust else np.inf
        targets = np.clip(targets, -reach, reach)
        fitted[index] = (average + design @ _regress(design[seen] / scales[:, None], targets, loss)) * unit
    return fitted


def _regress(design: Array, targets: Array, loss: Loss) -> Array:
    """Robust regression with a standard normal prior, for noise of scale 1 or more."""
    count, size = design.shape
    solution, variances = np.zeros(size), np.zeros(count)
    if not count:
        return solution
    leading_in = True
    for round_ in range(_MOST_ROUNDS):
        residuals = targets - design @ solution
        scale = max(float(np.median(np.abs(residuals))) / NORMAL_MEDIAN, 1.0)
        stage = loss if not loss.symmetric else Huber() if leading_in else StudentT(1, 6, 0.05)
        stage = stage.at_scale(scale / 2 if leading_in and loss.symmetric else scale)
        weights = stage.weight(np.copysign(np.hypot(residuals, np.sqrt(variances)), residuals))
        # At first the residual is signal. Taken for noise, it would hold an unusual row at the prior.
        noise = 1.0 if leading_in else scale
        # A heavy-tailed prior, so that a row far larger than the old ones is not shrunk towards them.
        strength = min((4 + size) / (4 + solution @ solution), 1)
        stacked = np.vstack([design * (np.sqrt(weights) / noise)[:, None], np.sqrt(strength) * np.eye(size)])
        whitener = np.linalg.inv(triangular_root(stacked))
        pull = design.T @ (weights * residuals + stage.tilt) / noise**2 - strength * solution
        step = whitener @ (whitener.T @ pull)
        solution = solution + step
        variances = np.minimum(np.square(design @ whitener).sum(axis=1), scale**2)
        still = np.abs(design @ step).max() < 0.01 * scale
        if still and not leading_in:
            break
        leading_in = leading_in and not still and round_ < _CONVEX_ROUNDS
    return solution
