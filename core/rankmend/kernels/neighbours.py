"""Nearest neighbours: rows that resemble a given row, in all its values but the one that is to be predicted."""

import math

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import kernel


@kernel
def nearest(
    rows: Array, own: Array, wanted: Array, others: Array, barred: Array, relevance: Array, mismatch: Array,
    places: Array, distances: Array,
) -> None:  # fmt: skip
    """For each `wanted` cell, the nearest of the `others`, which have the shape (columns, count) and no gaps.

    With d = row − other, the distance for column j is Σ_k relevance[j, k] d[k]² + mismatch[j, k] (d[k] ≠ 0) over the
    row's values, plus barred[j, other]. A row's `own` place is passed over. `places` and `distances` have the shape
    (wanted cells, k).
    """
    width, count = others.shape
    totals, last, cell = np.empty(count, np.float32), places.shape[1] - 1, 0
    for index in range(len(rows)):
        for target in range(width):
            if not wanted[index, target]:
                continue
            for other in range(count):
                totals[other] = barred[target, other]
            for col in range(width):
                weight, penalty, value = relevance[target, col], mismatch[target, col], rows[index, col]
                if weight > 0 and not math.isnan(value):
                    for other in range(count):
                        apart = value - others[col, other]
                        totals[other] += weight * apart * apart + (penalty if apart != 0 else np.float32(0))
            found, sizes = places[cell], distances[cell]
            worst, cell = sizes[last], cell + 1
            for other in range(count):
                if totals[other] < worst and other != own[index]:
                    place = last
                    while place and sizes[place - 1] > totals[other]:
                        sizes[place], found[place] = sizes[place - 1], found[place - 1]
                        place -= 1
                    sizes[place], found[place] = totals[other], other
                    worst = sizes[last]
