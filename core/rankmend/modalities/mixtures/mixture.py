"""A mixture of multivariate Student's t distributions over a table's rows. `kernels.mixture` gives the equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import mixture

# Tails this heavy keep an odd row from bending a component, and cost normal data about a per cent.
DEGREES = 8.0


@dataclass(frozen=True)
class Mixture:
    """Shapes: (components,), (components, columns) and (components, columns, columns)."""

    weights: Array
    means: Array
    precisions: Array

    def completed(self, rows: Array) -> Array:
        """The rows with their gaps at their conditional means."""
        return self._expect(rows, np.ones((len(rows), len(self.weights)), bool), 0)[0]

    def moments(self, rows: Array, near: Array) -> tuple[Array, Array, Array]:
        """Each component's expected count (plain, and weighted for distance), sum and scatter about its mean.

        `near`, shape (rows, components), says which to try for each row, and loses those that prove far from it.
        """
        return self._expect(rows, near, len(self.weights))[1:]

    def predict(self, rows: Array, by_mean: Array, asked: Array | None = None) -> tuple[Array, Array]:
        """Each cell's median, or mean in the columns `by_mean`, and its deviation, given the row's other values.

        Both are 0 for a cell that is not `asked`.
        """
        centres, deviations = np.zeros((2, *rows.shape))
        asked = np.ones(rows.shape, bool) if asked is None else np.ascontiguousarray(asked)
        mixture.predict(np.ascontiguousarray(rows), *self._parameters, asked, by_mean, centres, deviations)
        return centres, deviations

    def _expect(self, rows: Array, near: Array, size: int) -> tuple[Array, Array, Array, Array]:
        width = rows.shape[1]
        out = np.empty(rows.shape), np.zeros((size, 2)), np.zeros((size, width)), np.zeros((size, width, width))
        mixture.expect(np.ascontiguousarray(rows), *self._parameters, near, *out)
        return out

    @cached_property
    def _parameters(self) -> tuple[Array, Array, Array, float]:
        levels = np.log(self.weights) + np.linalg.slogdet(self.precisions)[1] / 2
        return np.array(self.means, order="C"), np.array(self.precisions, order="C"), levels, DEGREES
