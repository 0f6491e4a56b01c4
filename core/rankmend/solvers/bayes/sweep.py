"""The work that a block of lines does for the variational solver, wherever that block lives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.arrays import Array
from rankmend.kernels import posterior, threads
from rankmend.kernels.lines import clipped_residual_sums
from rankmend.kernels.vectors import aligned_zeros, pad
from rankmend.problems.lines import Lines
from rankmend.solvers.bayes.side import Side


@dataclass(frozen=True)
class Opposite:
    """The other side as the kernels read it. See `kernels.posterior` for the layout."""

    table: Array
    size: int
    has_offsets: bool

    @classmethod
    def of(cls, side: Side, anchored: bool, dtype: Any) -> "Opposite":
        size = side.size
        table = aligned_zeros(len(side.means), size + 3, dtype)
        table[:, : size - 1] = side.means[:, :-1]
        table[:, size - 1] = anchored
        table[:, size] = side.means[:, -1]
        table[:, size + 1] = np.exp(-side.log_noise)
        table[:, size + 2] = side.leverages
        return cls(table, size, side.has_offsets)

    def facing(self, means: Array) -> Array:
        """A block's own unknowns in the matching layout."""
        own = aligned_zeros(len(means), self.size + 3, self.table.dtype)
        own[:, : self.size] = means
        own[:, self.size] = self.has_offsets
        return own


@dataclass(frozen=True)
class Update:
    opposite: Opposite
    covariances: Array
    shared_covariance: Array
    caution: float
    prior_precision: Array
    loss: Array
    tilt: float
    keep_covariances: bool


def update(lines: Lines, own: Sequence[Array], shared: Update) -> tuple[Sequence[Array], Array]:
    """Each line's step, variances, statistics and covariance."""
    means, inverse_scales, leverages, strengths, prior_pulls = own
    other = shared.opposite.table
    padded = shared.opposite.facing(means)
    steps, variances = np.empty_like(means), np.empty_like(means)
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
    return [out[:, : dense.shape[1]]], np.zeros(0)
