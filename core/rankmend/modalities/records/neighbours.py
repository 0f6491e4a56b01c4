"""Nearest-neighbour regression of a cell on the rest of its row."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import neighbours

# So many neighbours count, each by the inverse fourth power of its distance. The squared distances are padded with
# this share of the third nearest's, so that none counts without bound.
_NEAREST, _PADDING = 12, 0.1
# A distance that no row with the wanted value reaches.
_BARRED = 1e30


@dataclass(frozen=True)
class Neighbours:
    """The training rows. The first three have the shape (columns, rows)."""

    # On the scale of ranks, with the gaps completed.
    positions: Array
    # On the working scale, with NaN for gaps; and what the mixtures missed them by.
    values: Array
    residuals: Array
    # Shape (columns, columns): how much each column counts in the distance when the one in this row is to be predicted.
    relevance: Array

    def predict(self, ranked: Array, places: Array, wanted: Array, centres: Array) -> Array:
        """Shape (2, rows, columns): the `centres` corrected by the neighbours' residuals, and their median."""
        shape = (*ranked.shape, _NEAREST)
        found, distances = np.zeros(shape, np.int32), np.full(shape, _BARRED / 2, np.float32)
        barred = np.where(np.isnan(self.values), np.float32(_BARRED), np.float32(0))
        rows = np.ascontiguousarray(ranked, np.float32)
        neighbours.nearest(rows, places, wanted, self.positions, barred, self.relevance, found, distances)
        distances += _PADDING * distances[..., 2:3] + 1e-9
        weights, cols = (distances[..., :1] / distances) ** 2, np.arange(shape[1])[:, None]
        weights /= weights.sum(axis=2, keepdims=True)
        values, corrections = (
            self.values[cols, found],
            (weights * np.nan_to_num(self.residuals)[cols, found]).sum(axis=2),
        )
        order = np.argsort(values, axis=2)
        middle = np.argmax(np.take_along_axis(weights, order, 2).cumsum(axis=2) >= 0.5, axis=2, keepdims=True)
        medians = np.take_along_axis(values, np.take_along_axis(order, middle, 2), 2)[..., 0]
        return np.where(wanted, [centres + corrections, medians], np.nan)
