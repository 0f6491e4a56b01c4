"""Nearest neighbours: rows that resemble a given row, in all its values but the one that is to be predicted."""

import math

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import kernel


@kernel
def nearest(
    rows: Array, own: Array, wanted: Array, others: Array, barred: Array, relevance: Array,
    places: Array, distances: Array,
) -> None:  # fmt: skip
    """For each `wanted` cell, the nearest of the `others`, which have the shape (columns, count) and no gaps.

    The squared distance for column j is Σ_k relevance[j, k] (row[k] − other[k])² over the row's values, plus
    barred[j, other]. A row's `own` place is passed over. `places` and `distances` have the shape (rows, columns, k).
    """
    width, count = others.shape
    squares, totals, last = np.empty((width, count), np.float32), np.empty(count, np.float32), places.shape[2] - 1
    for index in range(len(rows)):
        row = rows[index]
        for col in range(width):
            if not math.isnan(row[col]):
                for other in range(count):
                    squares[col, other] = (row[col] - others[col, other]) ** 2
        for target in range(width):
            if not wanted[index, target]:
                continue
            for other in range(count):
                totals[other] = barred[target, other]
            for col in range(width):
                weight = relevance[target, col]
                if weight > 0 and not math.isnan(row[col]):
                    for other in range(count):
                        totals[other] += weight * squares[col, other]
            found, sizes = places[index, target], distances[index, target]
            worst = sizes[last]
            for other in range(count):
                if totals[other] < worst and other != own[index]:
                    place = last
                    while place and sizes[place - 1] > totals[other]:
                        sizes[place], found[place] = sizes[place - 1], found[place - 1]
                        place -= 1
                    sizes[place], found[place] = totals[other], other
                    worst = sizes[last]
