"""The weighted regression of every line in a block on the lines that cross it, wherever that block lives.

A line has the unknowns x = (factors, offset). Its cell j has the residual r_j, the noise scale s_j, and the features
z_j: the crossing line's factors, and 1 if this side has offsets. With the loss's weight w and its tilt t,

    p_j  = w(r_j / s_j) / s_j²                        the cell's precision
    C    = caution · Σ p_j (crossing line j's covariance)
    S    = (Σ p_j z_j z_jᵀ + C + strength · prior precision)⁻¹
    step = S (Σ (p_j r_j + t / s_j) z_j − C (factors, 1) + prior pull)

C acts on the factors alone. With a caution of 0 this is a step of reweighted ridge regression.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.lines import Lines
from rankmend.kernels import posterior, threads
from rankmend.kernels.lines import clipped_residual_sums
from rankmend.kernels.vectors import aligned_zeros, pad


@dataclass(frozen=True)
class Opposite:
    """The other side as the kernels read it. See `kernels.posterior` for the layout."""

    table: Array
    size: int
    has_offsets: bool

    @classmethod
    def of(
        cls,
        means: Array,
        has_offsets: bool,
        anchored: bool,
        dtype: Any,
        inverse_scales: Array | float = 1.0,
        leverages: Array | float = 0.0,
    ) -> "Opposite":
        """From unknowns of shape (lines, size). `anchored` is whether the side to be updated has offsets."""
        lines, size = means.shape
        table = aligned_zeros(lines, size + 3, dtype)
        table[:, : size - 1] = means[:, :-1]
        table[:, size - 1] = anchored
        table[:, size] = means[:, -1]
        table[:, size + 1] = inverse_scales
        table[:, size + 2] = leverages
        return cls(table, size, has_offsets)

    def narrowed(self, lines: Array) -> "Opposite":
        return replace(self, table=pad(self.table[lines], self.table.dtype))

    def facing(self, means: Array) -> Array:
        """A block's own unknowns in the matching layout."""
        own = aligned_zeros(len(means), self.size + 3, self.table.dtype)
        own[:, : self.size] = means
        own[:, self.size] = self.has_offsets
        return own


@dataclass(frozen=True)
class Update:
    """What all lines share in one update. Matrices are packed."""

    opposite: Opposite
    # One row for each crossing line, or no rows if `shared_covariance` stands for them all.
    covariances: Array
    shared_covariance: Array
    caution: float
    prior_precision: Array
    # From `kernels.posterior.tabulate`.
    loss: Array
    tilt: float
    keep_covariances: bool

    def narrowed(self, lines: Array) -> "Update":
        covariances = self.covariances[lines] if len(self.covariances) else self.covariances
        return replace(self, opposite=self.opposite.narrowed(lines), covariances=covariances)


def update(lines: Lines, own: Sequence[Array], shared: Update) -> tuple[Sequence[Array], Array]:
    """Each line's step, variances, statistics and covariance; and the sums that `update_lines` returns.

    `own` holds the means, shape (lines, size); the inverse noise scales, leverages and prior strengths, each of
    shape (lines,); and the prior pulls, shape (lines, size). Steps and variances have the precision of the other side.
    """
    means, inverse_scales, leverages, strengths, prior_pulls = own
    other = shared.opposite.table
    prior_pulls = prior_pulls.astype(other.dtype, copy=False)
    padded = shared.opposite.facing(means)
    steps, variances = np.empty(means.shape, other.dtype), np.empty(means.shape, other.dtype)
    statistics = np.zeros((len(lines), posterior.STATISTICS))
    covariances = aligned_zeros(len(lines) * shared.keep_covariances, len(shared.prior_precision), other.dtype)

    def run(piece: tuple[int, int]) -> Array:
        return posterior.update_lines(
            *piece, lines.starts, lines.crossings, lines.values, lines.root_weights, padded, inverse_scales, leverages,
            other, shared.covariances, shared.shared_covariance, shared.caution, shared.prior_precision, strengths,
            prior_pulls, shared.loss, shared.tilt, steps, variances, covariances, statistics,
        )  # fmt: skip

    sums = sum(threads.run_all(run, lines.pieces))
    return (steps, variances, statistics, covariances), np.asarray(sums)


def multiply_residuals(lines: Lines, own: Sequence[Array], shared: tuple[Opposite, Array]) -> tuple[list[Array], Array]:
    """The block's clipped residuals times a dense matrix of shape (crossing lines, k)."""
    means, inverse_scales = own
    opposite, dense = shared
    padded, table = opposite.facing(means), pad(dense, opposite.table.dtype)
    out = aligned_zeros(len(lines), dense.shape[1], table.dtype)

    def run(piece: tuple[int, int]) -> None:
        clipped_residual_sums(
            *piece, lines.starts, lines.crossings, lines.values, padded, inverse_scales, opposite.table,
            opposite.size + 1, table, out,
        )  # fmt: skip

    threads.run_all(run, lines.pieces)
    return [np.ascontiguousarray(out[:, : dense.shape[1]])], np.zeros(0)
