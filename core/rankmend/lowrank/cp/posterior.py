"""The variational posterior of a CP decomposition, after Zhao, Zhang and Cichocki (2015), with smooth factors.

    y[i, j, …] = Σ_r a[i, r] b[j, r] … + noise
    a[i, r] − μ = ρ (a[i − 1, r] − μ) + innovation

Each column of each factor has its own mean μ, correlation ρ and innovation variance, which EM learns. So neighbours
inform each other along an axis that has an order, and a column that explains nothing shrinks to zero. Each row of a
factor has a normal posterior. A sweep is weighted alternating least squares on second moments, in which the other
factors' covariances enter by their averages.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import tensors
from rankmend.kernels.threads import ranges, run_all
from rankmend.kernels.vectors import pad

_PIECE_CELLS = 50_000
# Gram matrices are summed in float32. This share of their diagonal keeps them positive definite, and moves no optimum.
_DAMPING = 1e-5
# A column is taken to be autocorrelated if that raises twice its log likelihood by this much, on so many rows.
_SIGNIFICANT, _FEWEST_ROWS = 4.0, 8
_GAUSS_SEIDEL_PASSES, _POWER_STEPS = 3, 3
# A component's cost is overstated where its columns are smooth or like others, so it need add only this share of it.
_WORTH, _HANDFUL = 0.3, 8
_TINY = 1e-30


@dataclass(frozen=True)
class Cells:
    """The values of an array of some `shape`, indexed by slice along each axis."""

    shape: tuple[int, ...]
    # Shape (count,): positions in the flattened array, and the values in float32.
    flat: Array
    values: Array

    @cached_property
    def _offsets(self) -> Array:
        return np.cumsum([0, *self.shape[:-1]], dtype=np.int32)

    @cached_property
    def _rows(self) -> Array:
        return np.column_stack(np.unravel_index(self.flat, self.shape)).astype(np.int32) + self._offsets

    @cached_property
    def _slices(self) -> list[tuple[Array, Array]]:
        """For each axis: where each slice's cells start, and the cells in that order."""
        return [
            (np.append(0, np.cumsum(self.slice_sums(axis))), np.argsort(rows, kind="stable").astype(np.int32))
            for axis, rows in enumerate(self._rows.T)
        ]

    def slice_sums(self, axis: int, weights: Array | None = None) -> Array:
        first = self._offsets[axis]
        return np.bincount(self._rows[:, axis], weights, first + self.shape[axis])[first:]

    def fitted(self, factors: list[Array]) -> Array:
        table, rows, out = pad(np.vstack(factors), np.float32), self._rows, np.empty_like(self.values)
        run_all(lambda piece: tensors.cp_values(*piece, table, rows, out), ranges(len(out), _PIECE_CELLS))
        return out

    def systems(self, axis: int, factors: list[Array], values: Array, weights: Array) -> tuple[Array, Array]:
        """Each slice's Gram matrix and its gradient, shapes (length, rank, rank) and (length, rank)."""
        (length, rank), table = factors[axis].shape, pad(np.vstack(factors), np.float32)
        grams, gradients = np.empty((length, rank, rank)), np.empty((length, rank))
        shared = *self._slices[axis], axis, self._rows, table, values, weights
        pieces = ranges(length, max(length * _PIECE_CELLS // len(values), 1))
        run_all(lambda piece: tensors.slice_systems(*piece, *shared, grams[piece[0] :], gradients[piece[0] :]), pieces)
        return grams, gradients


@dataclass(frozen=True)
class Factor:
    # Shapes (length, rank).
    means: Array
    variances: Array
    # Shape (rank, rank): the average of the rows' covariances, with each row weighted as its slice's values are.
    covariance: Array

    @classmethod
    def certain(cls, means: Array) -> "Factor":
        return cls(means, np.zeros(means.shape), np.zeros((means.shape[1],) * 2))

    def scaled(self, scales: Array, kept: Array) -> "Factor":
        covariance = (self.covariance * np.outer(scales, scales))[np.ix_(kept, kept)]
        return Factor((self.means * scales)[:, kept], (self.variances * scales**2)[:, kept], covariance)

    def prior(self, is_ordered: bool) -> tuple[Array, Array, Array]:
        """The prior's mean, shape (rank,); and its precision's diagonal, (length, rank), and off-diagonal, (rank,)."""
        length, unsure = len(self.means), self.variances.mean(axis=0) + _TINY
        level = self.means.mean(axis=0)
        level *= level**2 / (level**2 + (self.means.var(axis=0) + unsure) / length)
        centred = self.means - level
        variance = np.mean(centred**2, axis=0) + unsure
        earlier, later = centred[:-1], centred[1:]
        rho = np.mean(earlier * later, axis=0) / (np.mean(earlier**2 + later**2, axis=0) / 2 + unsure)
        rho *= (is_ordered and length >= _FEWEST_ROWS) & (-length * np.log1p(_TINY - rho**2) > _SIGNIFICANT)
        innovation = np.where(rho, np.mean((later - rho * earlier) ** 2, axis=0) + (1 + rho**2) * unsure, variance)
        diagonal = np.tile((1 + rho**2) / innovation, (length, 1))
        diagonal[[0, -1]] = 1 / innovation
        return level, diagonal, -rho / innovation


@dataclass(frozen=True)
class Posterior:
    factors: tuple[Factor, ...]
    is_ordered: bool

    @property
    def means(self) -> list[Array]:
        return [each.means for each in self.factors]

    @property
    def rank(self) -> int:
        return int(self.means[0].shape[1])

    def with_means(self, means: list[Array]) -> "Posterior":
        return replace(
            self, factors=tuple(replace(old, means=new) for old, new in zip(self.factors, means, strict=True))
        )

    def _moments(self, masses: list[Array], skipped: int | None = None) -> tuple[Array, Array]:
        """The mean of z zᵀ over the Khatri-Rao rows z, and what their uncertainty adds to it. Shapes (rank, rank).

        `masses` holds, for each axis, the sum of the weights in each slice.
        """
        plain, whole = np.ones((2, self.rank, self.rank))
        for axis, (factor, mass) in enumerate(zip(self.factors, masses, strict=True)):
            if axis != skipped:
                moment = factor.means.T @ (factor.means * (mass / mass.sum())[:, None])
                plain, whole = plain * moment, whole * (moment + factor.covariance)
        return plain, whole - plain

    def variance(self, masses: list[Array]) -> float:
        """That of a fitted value, on average."""
        return max(float(self._moments(masses)[1].sum()), 0.0)

    def swept(self, cells: Cells, weights: Array, masses: list[Array], attend: Callable[[], object]) -> "Posterior":
        """`weights`, shape (count,), are the values' precisions."""
        posterior = self
        for axis in range(len(self.factors)):
            attend()
            factor = posterior._updated(axis, cells, weights, masses)
            posterior = replace(posterior, factors=(*posterior.factors[:axis], factor, *posterior.factors[axis + 1 :]))
        return posterior

    def _updated(self, axis: int, cells: Cells, weights: Array, masses: list[Array]) -> Factor:
        factor, mass = self.factors[axis], masses[axis]
        systems, targets = cells.systems(axis, self.means, cells.values, weights)
        diagonals = np.einsum("kii->ki", systems)
        diagonals *= 1 + _DAMPING
        targets += np.einsum("kij,kj->ki", systems, factor.means)
        level, diagonal, coupling = factor.prior(self.is_ordered)
        systems += mass[:, None, None] * self._moments(masses, axis)[1]
        diagonals += diagonal
        targets += diagonal * level
        tensors.invert_all(systems, 1e-12)
        # A row of the prior's mean stands before the first row and after the last.
        padded = np.vstack([level, factor.means, level])
        for first in (0, 1) * _GAUSS_SEIDEL_PASSES:
            pulls = targets[first::2] - coupling * (padded[first:-2:2] + padded[first + 2 :: 2] - 2 * level)
            padded[first + 1 : -1 : 2] = np.einsum("kij,kj->ki", systems[first::2], pulls)
        return Factor(padded[1:-1], diagonals.copy(), np.tensordot(mass / mass.sum(), systems, 1))

    def grown(self, count: int, cells: Cells, pulls: Array, generator: np.random.Generator) -> "Posterior":
        """With `count` more components, from a few steps of alternating least squares on the weighted residuals."""
        added, ones = [generator.standard_normal((length, count)) for length in cells.shape], np.ones_like(pulls)
        for axis in list(range(len(added))) * _POWER_STEPS:
            added = [each / (np.sqrt(np.mean(each**2, axis=0)) + _TINY) for each in added]
            added[axis] *= 0
            grams, gradients = cells.systems(axis, added, pulls, ones)
            gram = grams.mean(axis=0)
            added[axis] = gradients @ np.linalg.inv(gram + np.diag(1e-3 * gram.diagonal() + _TINY))
        factors = (
            Factor(np.hstack([old.means, new]), np.hstack([old.variances, 0 * new]), np.pad(old.covariance, (0, count)))
            for old, new in zip(self.factors, added, strict=True)
        )
        return replace(self, factors=tuple(factors)).balanced()

    def balanced(self, kept: Array | None = None, scales: Array | float = 1.0) -> "Posterior":
        """The components that are `kept`, times their `scales`, each with columns of one size on all axes."""
        sizes = [np.sqrt(np.mean(each.means**2 + each.variances, axis=0)) + _TINY for each in self.factors]
        common = np.exp((np.log(sizes).sum(axis=0) + np.log(np.abs(scales) + _TINY)) / len(sizes))
        sizes[0] = np.copysign(sizes[0], scales)
        kept = np.arange(self.rank) if kept is None else kept
        factors = (each.scaled(common / size, kept) for each, size in zip(self.factors, sizes, strict=True))
        return replace(self, factors=tuple(factors))

    def pruned(self, masses: list[Array], count: int, most: float = np.inf, least: int = 1) -> "Posterior":
        """Without the components that add less to the likelihood than they cost to describe.

        What a component adds is the part of it that no rescaling of the others could supply. One that lives on a
        handful of the `count` values has fitted outliers, and adds nothing. The weakest go until the `most` are left,
        and the `least` always stay.
        """
        costs = sum(
            np.log1p(np.mean(each.means**2, axis=0) / (each.variances + _TINY)).sum(axis=0) for each in self.factors
        )
        reach = count * np.prod([_participation(each) for each in self.means], axis=0)
        costs = np.where(reach < min(_HANDFUL, count / _HANDFUL), np.inf, costs)
        gram = self._moments(masses)[0] * masses[0].sum()
        gram, kept, scales = gram + np.diag(1e-12 * gram.diagonal() + _TINY), np.arange(self.rank), np.ones(self.rank)
        while len(kept) > least:
            inverse = np.linalg.inv(gram[np.ix_(kept, kept)])
            worths = scales[kept] ** 2 / inverse.diagonal() / (costs[kept] + 1)
            if worths[weakest := int(np.argmin(worths))] > _WORTH and len(kept) <= most:
                break
            scales[kept] -= scales[kept[weakest]] * inverse[weakest] / inverse[weakest, weakest]
            kept = np.delete(kept, weakest)
        return self.balanced(kept, scales)


def _participation(factor: Array) -> Array:
    """The share of the rows on which each column lives."""
    return np.asarray(np.mean(factor**2, axis=0) ** 2 / (np.mean(factor**4, axis=0) + _TINY**2))
