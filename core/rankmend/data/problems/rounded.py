"""Sensing matrices in 16 bits an entry. Reading them is the whole cost of a fit, and noisy values need no more."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import dense, threads

# Steps outside this range would overflow or lose digits in float32.
_STEPS = 1e-25, 1e25


@dataclass(frozen=True)
class Rounded:
    """Matrix i is about steps[i] · entries[i]. Shapes: (p, m·n) and (p,)."""

    entries: Array
    steps: Array

    @classmethod
    def of(cls, operator: Array, pieces: list[tuple[int, int]]) -> "Rounded | None":
        entries, steps = np.empty(operator.shape, np.int16), np.empty(len(operator))
        threads.run_all(lambda piece: dense.round_rows(*piece, operator, entries, steps), pieces)
        return cls(entries, steps) if ((steps > _STEPS[0]) & (steps < _STEPS[1])).all() else None
