"""Who rated what: the leading directions of the pattern of values, whatever those values are.

With M the matrix of ones at the values, and r and c its lines' counts, one side's lines are described by

    B = diag(r)^(−1/2) M diag(c + a few)^(−1/4)      less its mean line, and scaled to lines of mean square 1

and `prior` moves their centres by the ridge regression of their unknowns on B ≈ P D Qᵀ: by P D² (D² + ridge)⁻¹ Pᵀ.
The pattern is reached only through products, so it stays sparse and may lie on a cluster.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.blocks import COLS, ROWS, BlockSet
from rankmend.data.problems.lines import Lines
from rankmend.lowrank.bayes.tuning import TINY, TUNING

_TUNING = TUNING.pattern


@dataclass(frozen=True)
class Directions:
    # P, shape (lines, count), and D, shape (count,).
    vectors: Array
    values: Array

    def explained(self, unknowns: Array) -> Array:
        """The part of `unknowns`, shape (lines, size), that the pattern predicts."""
        shares = self.values**2 / (self.values**2 + _TUNING.ridge)
        return np.asarray(self.vectors @ (shares[:, None] * (self.vectors.T @ unknowns)))


@dataclass(frozen=True)
class Pattern:
    block_set: BlockSet
    # The values in each row, and in each column.
    counts: tuple[Array, Array]
    # Whether the held-out cells are left out.
    hide: bool

    def has_groups(self, generator: np.random.Generator) -> bool:
        """Whether some rows favour some columns, beyond what busy rows and popular columns explain.

        Scaled by the roots of both counts, a pattern of chance has no singular value above (√m + √n) / √values.
        """
        total = self.counts[ROWS].sum()
        # The added counts keep a few lonely lines from passing for a group.
        scales = [1 / np.sqrt(each + _TUNING.added_count)[:, None] for each in self.counts]

        def multiply(index: int, dense: Array) -> Array:
            dense = dense * scales[1 - index]
            chance = np.outer(self.counts[index], self.counts[1 - index] @ dense / total)
            return np.asarray((self._times(index, dense) - chance) * scales[index])

        basis = generator.standard_normal((len(scales[COLS]), _TUNING.probes))
        for _ in range(_TUNING.rounds):
            basis, squares, _ = np.linalg.svd(multiply(COLS, multiply(ROWS, basis)), full_matrices=False)
        kept = [each[each > 0] / (each[each > 0] + _TUNING.added_count) for each in self.counts]
        edge = sum(np.sqrt(len(each)) for each in kept) * np.sqrt(kept[ROWS].mean() * kept[COLS].mean() / total)
        return bool(np.sqrt(squares[0]) > _TUNING.beyond_chance * edge)

    def directions(self, index: int, generator: np.random.Generator) -> Directions:
        """Of the lines of one side, by subspace iteration."""
        lines = [len(each) for each in self.counts]
        count = min(_TUNING.directions, min(lines) // _TUNING.lines_a_direction, _TUNING.most_entries // max(lines))
        own, crossing = self.scales(index)
        basis = generator.standard_normal((len(crossing), max(count, 1)))
        for _ in range(_TUNING.rounds):
            image = self._centred(index, own * self._times(index, crossing * basis))
            basis = _principal(crossing * self._times(1 - index, own * image))[0]
        return Directions(*_principal(self._centred(index, own * self._times(index, crossing * basis))))

    def loadings(self, index: int, directions: Directions, unknowns: Array) -> Array:
        """Y, shape (crossing lines, size), such that M Y / √r is the explained part of `unknowns` plus a constant."""
        own, crossing = self.scales(index)
        duals = directions.vectors @ (directions.vectors.T @ unknowns / (directions.values**2 + _TUNING.ridge)[:, None])
        return np.asarray(crossing**2 * self._times(1 - index, own * duals))

    def sums(self, index: int, loadings: Array) -> Array:
        """M Y / √r, shape (lines, size)."""
        return np.asarray(self.scales(index)[0] * self._times(index, loadings))

    def scales(self, index: int) -> tuple[Array, Array]:
        """The diagonals on the two sides of M, as columns."""
        counts, crossing_counts = self.counts[index], self.counts[1 - index]
        own = 1 / np.sqrt(np.maximum(counts, 1))[:, None]
        crossing = (crossing_counts + _TUNING.added_count)[:, None] ** -_TUNING.popularity_power
        # The sum of a line's squares is about the mean of crossing² over the values.
        return own, crossing / np.sqrt(np.average(crossing[:, 0] ** 2, weights=crossing_counts))

    def _centred(self, index: int, dense: Array) -> Array:
        active = self.counts[index] > 0
        return np.asarray((dense - dense[active].mean(axis=0)) * active[:, None])

    def _times(self, index: int, dense: Array) -> Array:
        return self.block_set.run(index, multiply_pattern, [], dense, self.hide)[0][0]


def multiply_pattern(lines: Lines, own: Sequence[Array], dense: Array) -> tuple[list[Array], Array]:
    """A block's ones times a dense matrix of shape (crossing lines, k)."""
    return [lines.times(1.0 - np.isnan(lines.values), dense)], np.zeros(0)


def _principal(tall: Array) -> tuple[Array, Array]:
    """Left singular vectors and values from the Gram matrix, which is far quicker, less those lost to rounding."""
    squares, turn = np.linalg.eigh(tall.T @ tall)
    kept = squares >= _TUNING.least_share * squares[-1]
    values = np.sqrt(np.maximum(squares[kept], TINY))
    return tall @ (turn[:, kept] / values), values
