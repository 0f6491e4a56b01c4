"""The scale on which a log is closest to stationary and normal."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array


def signed_root(values: Array) -> Array:
    return np.asarray(np.copysign(np.sqrt(np.abs(values)), values))


@dataclass(frozen=True)
class Scale:
    """standard = (g(value) − centre − slope · step) / unit, where g is the square root or nothing.

    Each field has the shape (series, 1).
    """

    rooted: Array
    centres: Array
    slopes: Array
    units: Array

    def standardise(self, values: Array, first_step: int = 0) -> Array:
        bent = np.where(self.rooted, signed_root(values), values) if self.rooted.any() else values
        return np.asarray((bent - self._trend(first_step, values.shape[1])) / self.units)

    def restore(self, standard: Array, first_step: int = 0) -> Array:
        bent = standard * self.units + self._trend(first_step, standard.shape[1])
        return np.asarray(np.where(self.rooted, bent * np.abs(bent), bent) if self.rooted.any() else bent)

    def stretch(self, values: Array, deviations: Array) -> Array:
        """Standard `deviations` around `values`, in the values' unit."""
        moves = deviations * self.units
        return np.asarray(moves * np.where(self.rooted, 2 * np.sqrt(np.abs(values)) + moves, 1))

    def _trend(self, first_step: int, steps: int) -> Array:
        return np.asarray(self.centres + self.slopes * np.arange(first_step, first_step + steps))
