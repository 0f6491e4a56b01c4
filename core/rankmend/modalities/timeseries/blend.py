"""Weights for the candidate fills, by kind of gap, from their errors on held-out values."""

import numpy as np
import scipy.optimize

from rankmend.common.arrays import Array
from rankmend.modalities.timeseries import gaps

# A kind borrows this many cells' worth from each of the kinds next to it, and less from those further off.
_BORROWED, _FADING = 150.0, 0.2
_REWEIGHTINGS = 8
# Errors are weighed by Huber's loss with this width, in typical errors: mostly for the MAE, a little for the RMSE.
_WIDTH = 2.0
_LEAST_WEIGHT = 0.01
# A candidate counts as at most this many times worse than the best, or one kind's verdict would drown its neighbours'.
_HOPELESS = 300.0


def blend_weights(errors: Array, kinds: Array) -> Array:
    """Shape (KINDS, candidates), each row on the simplex. `errors` has the shape (candidates, cells)."""
    counts = np.bincount(kinds, minlength=gaps.KINDS)
    errors = errors.copy()
    for kind in np.flatnonzero(counts).tolist():
        theirs = errors[:, kinds == kind]
        sizes = np.abs(theirs).mean(axis=1, keepdims=True) + 1e-12
        errors[:, kinds == kind] = theirs / np.maximum(sizes.min(), sizes / _HOPELESS)
    # Each kind's weighted second moments stand for its cells, so that neighbours can borrow them cheaply.
    distances = gaps.kind_distances()
    borrowed = np.where(
        distances > 0, np.minimum(_BORROWED / np.maximum(counts, 1), 1) * _FADING ** (distances - 1.0), 1
    )
    weights = np.eye(len(errors))[np.full(gaps.KINDS, np.argmin(np.abs(errors).mean(axis=1)))]
    members = [errors[:, kinds == kind] for kind in range(gaps.KINDS)]
    for _ in range(_REWEIGHTINGS):
        roots = []
        for own, cells in zip(weights, members, strict=True):
            weighted = cells / np.sqrt(np.maximum(np.abs(own @ cells), _WIDTH))
            roots.append(np.linalg.qr(weighted.T, mode="r"))
        for kind in range(gaps.KINDS):
            shares = np.sqrt(borrowed[kind] / borrowed[kind][counts > 0].max())
            weights[kind] = least_on_simplex(
                np.vstack([root * share for root, share in zip(roots, shares, strict=True)])
            )
    weights[weights < _LEAST_WEIGHT] = 0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def least_on_simplex(matrix: Array) -> Array:
    """The w ≥ 0 with Σ w = 1 that minimises ‖matrix @ w‖. A soft constraint has the same solution, up to scale."""
    sizes = np.linalg.norm(matrix, axis=0) + 1e-12
    system = np.vstack([matrix / sizes, sizes.min() / sizes])
    weights = scipy.optimize.nnls(system, np.eye(len(system))[-1], maxiter=1000)[0] / sizes
    return np.asarray(weights / weights.sum())
