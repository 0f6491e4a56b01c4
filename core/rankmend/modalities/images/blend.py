"""The weights of the candidate fills in each kind of gap, learned from held-out pixels."""

import numpy as np
import scipy.optimize

from rankmend.common.arrays import Array
from rankmend.modalities.images.candidates import DEPTHS, KINDS, View

# A kind's weights lean on those of the kinds like it, as if those were this many cells of its own.
_PRIOR_CELLS, _LIKENESS = 60.0, 0.2
# Errors count for less past this multiple of the size that nine in ten stay below: specks that were not found.
_FAR, _ROUNDS = 4.0, 3


def blended(view: View, weights: Array) -> Array:
    total = np.zeros(view.kinds.shape, np.float32)
    for fill, shares in zip(view.fills, weights.T.astype(np.float32), strict=True):
        if shares.any():
            total += fill * shares[view.kinds]
    return total


def worth(view: View) -> Array:
    """Errors within one gap are much alike, so a cell deep in one counts for less."""
    return np.asarray(1 / view.depths.astype(float) ** 1.5)


def learn_weights(view: View, truth: Array) -> Array:
    """Shape (KINDS, candidates): not negative, with a sum of 1 in each kind, and of least squared error."""
    errors, weights = (view.fills - truth).astype(float), np.zeros((KINDS, len(view.fills)))
    misses = errors[np.argmin(np.abs(errors).mean(axis=1))]
    groups, classes = np.divmod(np.arange(KINDS), DEPTHS)
    likeness = _LIKENESS ** (np.abs(classes[:, None] - classes) + 3 * (groups[:, None] != groups))
    members = [np.flatnonzero(view.kinds == kind) for kind in range(KINDS)]
    counts = np.bincount(view.kinds, worth(view), KINDS)
    for _ in range(_ROUNDS):
        moments = np.zeros((KINDS, len(errors), len(errors)))
        for kind in np.flatnonzero(counts).tolist():
            own, sizes = errors[:, members[kind]], np.abs(misses[members[kind]])
            moment = own / (1 + (sizes / (_FAR * np.quantile(sizes, 0.9) + 1e-12)) ** 2) @ own.T
            moments[kind] = moment / (moment.diagonal().min() + 1e-12 * moment.trace() + 1e-30)
        for kind in range(KINDS):
            shares = likeness[kind] * counts
            shares *= _PRIOR_CELLS / shares.sum()
            shares[kind] += counts[kind]
            weights[kind] = _least_on_simplex(np.tensordot(shares, moments, 1))
        misses = blended(view, weights) - truth
    return weights


def _least_on_simplex(moment: Array) -> Array:
    """The minimum of wᵀ moment w. It is the non-negative minimum of wᵀ moment w + (Σ w − 1)², rescaled."""
    sizes = np.sqrt(moment.diagonal() + 1e-30)
    # The small ridge settles a tie between equal candidates.
    root = np.linalg.cholesky(moment / np.outer(sizes, sizes) + 1e-6 * np.eye(len(sizes))).T
    scales = sizes.min() / sizes
    weights = scales * scipy.optimize.nnls(np.vstack([root, scales]), np.append(np.zeros(len(sizes)), 1))[0]
    return np.asarray(weights / weights.sum())
