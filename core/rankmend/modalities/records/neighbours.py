"""Tell a cell from the rows nearest to its own."""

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
    """The studied rows. The first three have the shape (columns, rows)."""

    # On the scale of ranks, with the gaps completed.
    positions: Array
    # On the working scale, with NaN for gaps; and what the panel missed them by.
    values: Array
    misses: Array
    # Shape (columns, columns): how much each column counts in the distance when the one in this row is to be told.
    relevance: Array

    def tell(self, ranked: Array, places: Array, wanted: Array, centres: Array) -> Array:
        """Shape (2, rows, columns): the panel's `centres` corrected by the neighbours' misses, and their median."""
        shape = (*ranked.shape, _NEAREST)
        found, distances = np.zeros(shape, np.int32), np.full(shape, _BARRED / 2, np.float32)
        barred = np.where(np.isnan(self.values), np.float32(_BARRED), np.float32(0))
        rows = np.ascontiguousarray(ranked, np.float32)
        neighbours.nearest(rows, places, wanted, self.positions, barred, self.relevance, found, distances)
        distances += _PADDING * distances[..., 2:3] + 1e-9
        weights, cols = (distances[..., :1] / distances) ** 2, np.arange(shape[1])[:, None]
        weights /= weights.sum(axis=2, keepdims=True)
        values, corrections = self.values[cols, found], (weights * np.nan_to_num(self.misses)[cols, found]).sum(axis=2)
        order = np.argsort(values, axis=2)
        middle = np.argmax(np.take_along_axis(weights, order, 2).cumsum(axis=2) >= 0.5, axis=2, keepdims=True)
        medians = np.take_along_axis(values, np.take_along_axis(order, middle, 2), 2)[..., 0]
        return np.where(wanted, [centres + corrections, medians], np.nan)
