"""Linear algebra on matrices held as two factors."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.operator import Matrix

_FULL_SVD_SIDE = 64


def principal_axes(left: Array, right: Array) -> tuple[Array, Array, Array]:
    """The thin SVD of left @ right.T: shapes (m, rank), (rank,), (n, rank)."""
    (left_basis, left_root), (right_basis, right_root) = np.linalg.qr(left), np.linalg.qr(right)
    turn_left, values, turn_right = np.linalg.svd(left_root @ right_root.T, full_matrices=False)
    return left_basis @ turn_left, values, right_basis @ turn_right.T


def triangular_root(matrix: Array) -> Array:
    """The upper triangular R with RᵀR = matrixᵀ matrix."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def balanced(left: Array, values: Array, right: Array) -> tuple[Array, Array]:
    """Factors with equal Gram matrices, from an SVD."""
    return left * np.sqrt(values), right * np.sqrt(values)


def product_norm(left: Array, right: Array) -> float:
    """‖left @ right.T‖_F."""
    return float(np.sqrt(max(np.vdot(left.T @ left, right.T @ right), 0)))


def relative_change(old: tuple[Array, Array], new: tuple[Array, Array]) -> float:
    """‖new − old‖_F / ‖new‖_F for two products, accurate even when the factors are in different bases."""
    left, right = np.hstack([new[0], old[0]]), np.hstack([new[1], -old[1]])
    if len(left) < len(right):
        left, right = right, left
    difference = float(np.linalg.norm(left @ triangular_root(right).T))
    return difference / max(product_norm(*new), 1e-300) if difference else 0.0


def leading_singular_triplets(
    matrix: Matrix, shape: tuple[int, int], rank: int, generator: np.random.Generator, guess: Array | None = None
) -> tuple[Array, Array, Array]:
    """The best approximation of that rank, by subspace iteration unless the matrix is small.

    `guess`, shape (n, k), spans roughly the wanted right vectors and saves iterations.
    """
    if isinstance(matrix, np.ndarray) and min(shape) <= max(_FULL_SVD_SIDE, 3 * rank):
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return left[:, :rank], values[:rank], right[:rank].T
    basis = generator.standard_normal((shape[1], min(rank + 8, *shape)))
    if guess is not None:
        basis[:, : guess.shape[1]] = guess
    for _ in range(6 if guess is None else 2):
        image = np.linalg.qr(matrix @ basis)[0]
        basis, values, turn = np.linalg.svd(matrix.T @ image, full_matrices=False)
    return (image @ turn.T)[:, :rank], values[:rank], basis[:, :rank]
