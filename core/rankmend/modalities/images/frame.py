"""Between a matrix in the data's unit and a picture in standard units."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array

# Values are clipped at this many units, so that their fourth powers fit in float32.
_FARTHEST = 1e4


@dataclass(frozen=True)
class Frame:
    # The planes lie side by side in the matrix.
    planes: int
    centre: float
    # A power of two, so that dividing by it rounds nothing.
    unit: float

    def standard(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((values - self.centre) / self.unit, -_FARTHEST, _FARTHEST).astype(np.float32)

    def split(self, matrix: Array) -> Array:
        """A view of shape (planes, height, width)."""
        return matrix.reshape(len(matrix), self.planes, -1).transpose(1, 0, 2)

    @staticmethod
    def joined(picture: Array) -> Array:
        return picture.transpose(1, 0, 2).reshape(picture.shape[1], -1)
