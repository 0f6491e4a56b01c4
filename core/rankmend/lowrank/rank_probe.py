"""A quick probe for a low rank that a matrix's neighbouring cells do not already give away, by hard imputation.

The low-rank solver takes long to say so, since a photograph has hundreds of components. Here the gaps are refilled a
few times from a truncated SVD, starting from a local fill, at a ladder of ranks. That sheds most of the fill's errors
if the matrix is of low rank, and only detail if it is not.
"""

import numpy as np

from rankmend.common.arrays import Array

_RANKS = (2, 4, 8, 12, 16, 24, 32, 44, 60, 80, 108, 144)
# With a larger share of the lines for components, next to nothing would be truncated.
_FULLEST = 0.9
_MOST_LINES, _MOST_CROSSINGS = 768, 2048
# A rank is refilled at most so often, and only while each time leaves less than this share of the held-out error.
_MOST_REFILLS, _GAINING = 12, 0.985
# Refills converge slowly in a solid gap, so each goes this much further than the truncation asks.
_STRIDE = 1.7
# A rank that leaves this share of the local fill's error is worth fitting. The fit's cost grows with the rank, so it
# must gain as much again for each further so many components.
_PROMISING, _COMPONENTS = 0.93, 20


def promising_rank(matrix: Array, missing: Array, cells: tuple[Array, Array], truth: Array, errors: Array) -> int:
    """That of the truncation that best predicts the `truth` at the held-out `cells`; 0 unless it beats the `errors`.

    `matrix` holds the local fill where it is `missing`, which the held-out cells are.
    """
    rows, cols = cells
    if len(matrix) > matrix.shape[1]:
        matrix, missing, rows, cols = matrix.T, missing.T, cols, rows
    # Any lines of a matrix of low rank have that rank too, so a large one is judged by those with most held-out cells.
    lines, crossings = _busiest(rows, len(matrix), _MOST_LINES), _busiest(cols, matrix.shape[1], _MOST_CROSSINGS)
    kept, window = np.isin(rows, lines) & np.isin(cols, crossings), np.ix_(lines, crossings)
    judged = np.searchsorted(lines, rows[kept]) * len(crossings) + np.searchsorted(crossings, cols[kept])
    matrix, strides, truth = matrix[window], missing[window] * np.float32(_STRIDE), truth[kept]
    vectors = np.linalg.eigh(matrix @ matrix.T)[1][:, ::-1]
    best, least = 0, np.abs(errors[kept]).sum()
    for rank in (rank for rank in _RANKS if rank <= _FULLEST * len(lines)):
        refilled, basis, error = matrix.copy(), np.ascontiguousarray(vectors[:, :rank]), np.inf
        for _ in range(_MOST_REFILLS):
            weights = basis.T @ refilled
            truncated = basis @ weights
            before, error = error, np.abs(truncated.ravel()[judged] - truth).sum()
            if (penalised := error / _PROMISING ** max(rank / _COMPONENTS, 1)) < least:
                best, least = rank, penalised
            if error > _GAINING * before:
                break
            truncated -= refilled
            truncated *= strides
            refilled += truncated
            basis = np.linalg.qr(refilled @ weights.T)[0]
    return best


def _busiest(lines: Array, count: int, most: int) -> Array:
    return np.sort(np.argsort(-np.bincount(lines, minlength=count), kind="stable")[:most])
