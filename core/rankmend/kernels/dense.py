"""Passes over dense sensing matrices, shape (count, cells), each at the speed of one read of the memory.

The matrices keep their precision, and sums are taken in that of the other argument.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import kernel
from rankmend.kernels.vectors import float_bits

_LARGEST_ENTRY = 32767


@kernel
def round_rows(first: int, last: int, operator: Array, entries: Array, steps: Array) -> None:
    """Set entries[i] to the nearest whole multiples of steps[i] that give operator[i]."""
    for index in range(first, last):
        row, out, bits = operator[index], entries[index], np.int32(0)
        # A maximum of floats is not vectorised, and their bits are in the same order.
        for cell in range(len(row)):
            bits = max(bits, np.int32(float_bits(row[cell]) & 0x7FFFFFFF))
        steps[index] = np.int32(bits).view(np.float32) / _LARGEST_ENTRY
        inverse = np.float32(1 / steps[index])
        for cell in range(len(row)):
            out[cell] = np.int32(np.rint(np.float32(row[cell]) * inverse))


@kernel
def forward_pair(first: int, last: int, operator: Array, one: Array, two: Array, out: Array) -> None:
    """out[:, i] = operator[i] · one, operator[i] · two."""
    zero = one.dtype.type(0)
    for index in range(first, last, 2):
        twin = min(index + 1, last - 1)
        upper, lower = operator[index], operator[twin]
        upper_one = upper_two = lower_one = lower_two = zero
        for cell in range(len(one)):
            upper_one += upper[cell] * one[cell]
            upper_two += upper[cell] * two[cell]
            lower_one += lower[cell] * one[cell]
            lower_two += lower[cell] * two[cell]
        out[0, index], out[1, index], out[0, twin], out[1, twin] = upper_one, upper_two, lower_one, lower_two


@kernel
def add_adjoint(first: int, last: int, operator: Array, values: Array, out: Array) -> None:
    """out += Σ values[i] · operator[i]."""
    whole = last - (last - first) % 4
    for index in range(first, whole, 4):
        row0, row1, row2, row3 = operator[index], operator[index + 1], operator[index + 2], operator[index + 3]
        value0, value1, value2, value3 = values[index], values[index + 1], values[index + 2], values[index + 3]
        for cell in range(len(out)):
            out[cell] += value0 * row0[cell] + value1 * row1[cell] + value2 * row2[cell] + value3 * row3[cell]
    for index in range(whole, last):
        for cell in range(len(out)):
            out[cell] += values[index] * operator[index, cell]
