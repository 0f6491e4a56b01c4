"""Nearest-neighbour regression of a cell on the rest of its row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import neighbours

_NEAREST = 12
# With no learned metric, the distances are padded with this share of the third nearest's.
_PADDING = 0.1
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
    # Shape (targets, columns): the weight of a column's squared difference, and of its differing at all. A target with
    # no weights is not predicted.
    relevance: Array
    mismatch: Array
    # Under a learned metric a neighbour counts by exp(−distance). In results of earlier releases, by 1 / distance².
    is_learned: bool = True

    @classmethod
    def of(cls, positions: Array, values: Array, residuals: Array, weights: Array) -> "Neighbours":
        """From tables of shape (rows, columns). It shares the `weights`, which are the relevance and the mismatch."""
        tables = [np.ascontiguousarray(each.T, np.float32) for each in (positions, values, residuals)]
        return cls(tables[0], tables[1], tables[2], weights[0], weights[1])

    @cached_property
    def targets(self) -> Array:
        return np.asarray(self.relevance.any(axis=1))

    @cached_property
    def _barred(self) -> Array:
        return np.where(np.isnan(self.values), np.float32(_BARRED), np.float32(0))

    def nearest(self, ranked: Array, places: Array, wanted: Array, count: int) -> tuple[Array, Array]:
        """The places and the distances of each `wanted` cell's neighbours, in the shape (cells, count)."""
        shape = np.count_nonzero(wanted), count
        found, distances = np.zeros(shape, np.int32), np.full(shape, _BARRED / 2, np.float32)
        rows, metric = np.ascontiguousarray(ranked, np.float32), (self.relevance, self.mismatch)
        neighbours.nearest(rows, places, wanted, self.positions, self._barred, *metric, found, distances)
        return found, distances

    def predict(self, ranked: Array, places: Array, wanted: Array, centres: Array) -> Array:
        """Shape (2, rows, columns): the `centres` corrected by the neighbours' residuals, and their median.

        A cell that is not `wanted`, or not in a target, keeps its centre.
        """
        wanted, predictions = np.ascontiguousarray(wanted & self.targets), np.array([centres, centres])
        (found, distances), cols = self.nearest(ranked, places, wanted, _NEAREST), np.nonzero(wanted)[1][:, None]
        if self.is_learned:
            weights = np.exp(distances[:, :1] - distances)
        else:
            distances += _PADDING * distances[:, 2:3] + 1e-9
            weights = (distances[:, :1] / distances) ** 2
        weights /= weights.sum(axis=1, keepdims=True)
        predictions[0, wanted] += (weights * np.nan_to_num(self.residuals[cols, found])).sum(axis=1)
        order = np.argsort(values := self.values[cols, found], axis=1)
        middle = np.argmax(np.take_along_axis(weights, order, 1).cumsum(axis=1) >= 0.5, axis=1, keepdims=True)
        predictions[1, wanted] = np.take_along_axis(values, np.take_along_axis(order, middle, 1), 1)[:, 0]
        return np.where(np.isnan(predictions), centres, predictions)
