"""Solve and invert LANES small positive definite systems at once, one in each lane.

A system's lower triangle is packed by rows: entry (a, b) is row a(a + 1)/2 + b of an array of shape
(entries, LANES). Vectors have shape (size, LANES).
"""

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import helper
from rankmend.kernels.vectors import LANES, larger, load, root, splat, store


@helper
def _row(index: int) -> int:
    return index * (index + 1) // 2 * LANES


@helper
def factor(packed: Array, size: int, floor: float) -> None:
    """Overwrite each matrix with its Cholesky factor L, holding 1/L on the diagonal.

    A pivot stays above `floor` times its diagonal entry, so rounding cannot break a singular system.
    """
    for b in range(size):
        row_b = _row(b)
        diagonal = pivot = load(packed, row_b + b * LANES)
        for k in range(0, b * LANES, LANES):
            pivot -= load(packed, row_b + k) * load(packed, row_b + k)
        inverse = splat(packed, 1) / root(larger(pivot, diagonal * splat(packed, floor) + splat(packed, 1e-30)))
        store(packed, row_b + b * LANES, inverse)
        for a in range(b + 1, size):
            row_a = _row(a)
            entry = load(packed, row_a + b * LANES)
            for k in range(0, b * LANES, LANES):
                entry -= load(packed, row_a + k) * load(packed, row_b + k)
            store(packed, row_a + b * LANES, entry * inverse)


@helper
def solve(packed: Array, size: int, vectors: Array) -> None:
    """Overwrite `vectors` with the solutions, given the output of `factor`."""
    for a in range(size):
        entry = load(vectors, a * LANES)
        for k in range(0, a * LANES, LANES):
            entry -= load(packed, _row(a) + k) * load(vectors, k)
        store(vectors, a * LANES, entry * load(packed, _row(a) + a * LANES))
    for a in range(size - 1, -1, -1):
        entry = load(vectors, a * LANES) * load(packed, _row(a) + a * LANES)
        store(vectors, a * LANES, entry)
        for k in range(0, a * LANES, LANES):
            store(vectors, k, load(vectors, k) - load(packed, _row(a) + k) * entry)


@helper
def invert(packed: Array, size: int, column: Array) -> None:
    """Overwrite the output of `factor` with each matrix's inverse S. `column` is scratch space.

    S L is upper triangular with diagonal 1/L, which gives S's columns from the last to the first.
    """
    zero = splat(packed, 0)
    for b in range(size - 1, -1, -1):
        inverse = load(packed, _row(b) + b * LANES)
        for a in range(b + 1, size):
            store(column, a * LANES, load(packed, _row(a) + b * LANES) * inverse)
        # The symmetric product of the finished corner of S and the column, reading each entry once.
        for a in range(b + 1, size):
            row_a, own = _row(a), load(column, a * LANES)
            entry = load(packed, row_a + a * LANES) * own
            for k in range((b + 1) * LANES, a * LANES, LANES):
                shared = load(packed, row_a + k)
                entry += shared * load(column, k)
                store(column, size * LANES + k, load(column, size * LANES + k) + shared * own)
            store(column, (size + a) * LANES, entry)
        diagonal = inverse * inverse
        for a in range(b + 1, size):
            entry = load(column, (size + a) * LANES)
            diagonal += entry * load(column, a * LANES)
            store(packed, _row(a) + b * LANES, zero - entry)
        store(packed, _row(b) + b * LANES, diagonal)
