"""What a fit knows of the cells that hold only a detection limit, such as "<0.5"."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array, cell_keys


@dataclass(frozen=True)
class Censored:
    """Arrays of shape (count,), in row-major order."""

    rows: Array
    cols: Array
    # The interval that holds each value. Its open end is infinite, or 0 for a series that is positive.
    low: Array
    high: Array
    # The median of each value's posterior distribution; and, shape (draws, count), joint draws from it.
    medians: Array
    draws: Array

    def find(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """Which of these cells are censored, as positions among them; and their positions here."""
        keys = cell_keys(rows, cols)
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        asked = np.flatnonzero(self._keys[places] == keys)
        return asked, places[asked]

    def values(self, draw: int | None) -> Array:
        return self.medians if draw is None else np.asarray(self.draws[draw % len(self.draws)])

    def interval(self, places: Array, coverage: float) -> Array:
        """Shape (2, count)."""
        return np.quantile(self.draws[:, places], [(1 - coverage) / 2, (1 + coverage) / 2], axis=0, method="weibull")

    @cached_property
    def _keys(self) -> Array:
        return cell_keys(self.rows, self.cols)
