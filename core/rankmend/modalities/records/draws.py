"""The randomness in a draw of records: a Gaussian copula ties together the gaps of a row."""

import numpy as np

from rankmend.common import random_streams
from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.mixtures.mixture import Mixture

_NOISE, _MODEL, _CATEGORIES = 5, 6, 8
# At most this share of a cell's variance is put down to the model.
_MOST_LEVERAGE = 0.6
_PIECE_NUMBERS = 2_000_000


def row_normals(number: int, rows: Array, table: Array, missing: Array, screen: Mixture, counts: Array) -> Array:
    """A standard normal number for each cell of `table`, which holds these `rows`, completed.

        normal = √(1 − h) · noise + fᵀ ξ / √count

    The noise in a row's gaps is correlated as the `screen` model says, given its values. The rest is the error of a
    regression on the whitened row f from the column's `count` values, so all rows share its ξ; h is its leverage.
    """
    precision, cols = screen.precisions[0], np.arange(table.shape[1])
    noise, sizes = random_streams.normals(number, _NOISE, rows[:, None], cols), missing.sum(axis=1)
    for size in np.unique(sizes[sizes > 1]).tolist():
        alike = np.flatnonzero(sizes == size)
        for first, last in threads.ranges(len(alike), _PIECE_NUMBERS // size**2):
            chosen = alike[first:last, None]
            gaps = np.nonzero(missing[chosen[:, 0]])[1].reshape(-1, size)
            roots = np.linalg.inv(np.linalg.cholesky(precision[gaps[:, :, None], gaps[:, None, :]]))
            noise[chosen, gaps] = (noise[chosen, gaps][:, :, None] * roots).sum(axis=1) / np.linalg.norm(roots, axis=1)
    features = np.column_stack([np.ones(len(rows)), (table - screen.means[0]) @ np.linalg.cholesky(precision)])
    lengths = np.linalg.norm(features, axis=1, keepdims=True)
    leverages = np.minimum(lengths**2 / np.maximum(counts, 1), _MOST_LEVERAGE)
    shared = features / lengths @ random_streams.normals(number, _MODEL, np.arange(len(cols) + 1)[:, None], cols)
    return np.asarray(np.sqrt(1 - leverages) * noise + np.sqrt(leverages) * shared)


def categories(number: int, rows: Array, key: int, chances: Array) -> Array:
    """For each row one of a text column's categories, by its `chances` of shape (rows, categories)."""
    totals = np.cumsum(np.maximum(chances, 1e-9), axis=1)
    picks = random_streams.uniforms(number, _CATEGORIES, rows, np.array(key)) * totals[:, -1]
    return np.asarray((totals < picks[:, None]).sum(axis=1))
