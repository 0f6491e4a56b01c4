"""Each column's weights for some guesses, and its rule for their spread, from errors on values they had not seen."""

import numpy as np
import scipy.optimize

from rankmend.common.arrays import Array
from rankmend.modalities.timeseries.blend import least_on_simplex

# A column borrows so many cells' worth from the others, with this much of a pull towards equal weights.
_BORROWED, _EVENING = 60.0, 0.05
# Errors are weighed by Huber's loss with this width, in usual errors.
_WIDTH = 0.3
_REWEIGHTINGS = 6
_LEAST_WEIGHT = 0.02
# No error counts for more than this many usual ones.
_WORST = 20.0
# In what a column lends, a guess counts as at most this many times worse than its best.
_HOPELESS = 1.5
# For the spreads: the cells' worth that is borrowed, and the least spread in usual errors.
_BORROWED_FOR_SPREADS, _LEAST_SPREAD = 100.0, 0.05


def blend_weights(errors: Array, importance: Array, squared: Array) -> Array:
    """Shape (guesses, columns), for the least absolute error, or the least square in the columns that are `squared`.

    `errors` has the shape (guesses, rows, columns). `importance` weighs each cell, and is 0 where there is no value.
    A column with few values leans on the others.
    """
    errors, counts = np.where(importance > 0, errors, 0).transpose(2, 0, 1).copy(), importance.sum(axis=0) + 1e-9
    importance = importance.T[:, None]
    sizes = (np.abs(errors) * importance).sum(axis=2) / counts[:, None] + 1e-12
    errors /= sizes.min(axis=1)[:, None, None]
    weights = np.eye(sizes.shape[1])[sizes.argmin(axis=1)]
    for _ in range(_REWEIGHTINGS):
        misses = np.abs(weights[:, None] @ errors)
        pulls = importance / np.maximum(np.where(squared[:, None, None], 1, misses), _WIDTH)
        moments = (errors * pulls * _WORST / np.maximum(misses, _WORST)) @ errors.swapaxes(1, 2)
        # A guess that is hopeless in one column must not be ruled out for all.
        lengths = np.sqrt(np.einsum("jgg->jg", moments)) + 1e-12
        damping = np.minimum(_HOPELESS * lengths.min(axis=1, keepdims=True) / lengths, 1)
        common = np.einsum("jgh,jg,jh->gh", moments, damping, damping) / counts.sum()
        roots = _roots(moments + _BORROWED * (common + _EVENING * np.eye(len(common))))
        weights = np.array([least_on_simplex(root) for root in roots])
    weights[weights < _LEAST_WEIGHT] = 0
    return np.asarray((weights / weights.sum(axis=1, keepdims=True)).T)


def spread_slopes(sizes: Array, signs: Array, importance: Array) -> tuple[Array, Array]:
    """Non-negative slopes with Σ slope · sign ≈ the errors' `sizes`, and each sign's mean: both (signs, columns).

    `signs` has the shape (signs, rows, columns), and the first is a constant.
    """
    shares = (importance + 1e-12) / (importance + 1e-12).sum(axis=0)
    sizes, signs = np.where(importance > 0, sizes, 0), np.nan_to_num(signs)
    usual, level = (signs * shares).sum(axis=1) + 1e-12, (sizes * shares).sum(axis=0) + 1e-12
    design = np.where(usual[:, None] > 1e-11, signs / usual[:, None], 1).transpose(2, 0, 1)
    targets, slopes = np.maximum(sizes / level, 2 * _LEAST_SPREAD).T[:, None], np.full(design.shape[:2], 1 / len(signs))
    for _ in range(_REWEIGHTINGS // 2):
        fitted = slopes[:, None] @ design + _LEAST_SPREAD
        system = np.concatenate([design, np.minimum(targets, _WORST / 3 * fitted)], axis=1)
        moments = (system * importance.T[:, None] / fitted**2) @ system.swapaxes(1, 2)
        moments += _BORROWED_FOR_SPREADS * moments.sum(axis=0) / (importance.sum() + 1e-9)
        slopes = np.array([scipy.optimize.nnls(root[:, :-1], root[:, -1], maxiter=1000)[0] for root in _roots(moments)])
    slopes[:, 0] += _LEAST_SPREAD
    return slopes.T * level / usual, usual


def _roots(moments: Array) -> Array:
    """For each matrix of second moments, an R with RᵀR equal to it: a few rows that stand for all the cells."""
    values, vectors = np.linalg.eigh(moments)
    return np.asarray(np.sqrt(np.maximum(values, 1e-9 * values[:, -1:]) + 1e-30)[:, :, None] * vectors.swapaxes(1, 2))
