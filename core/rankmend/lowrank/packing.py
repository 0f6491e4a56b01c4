"""Symmetric matrices as the kernels store them: the lower triangle, row by row."""

import functools

import numpy as np

from rankmend.common.arrays import Array


@functools.cache
def triangle(size: int) -> tuple[Array, Array]:
    """The flat positions of a matrix's lower triangle, and for each flat position its place in that packing."""
    rows, cols = np.tril_indices(size)
    places = np.empty((size, size), np.intp)
    places[rows, cols] = places[cols, rows] = np.arange(len(rows))
    return rows * size + cols, places.ravel()


def pack(matrix: Array) -> Array:
    """From shape (size, size) to (size · (size + 1) / 2,)."""
    return matrix.ravel()[triangle(len(matrix))[0]]


def unpack(packed: Array, size: int) -> Array:
    """The inverse of `pack`. Padding after the last entry is ignored."""
    return packed[triangle(size)[1]].reshape(size, size)
