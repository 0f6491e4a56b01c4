"""Turn the factors of groups of lines, so that they agree on the values that link them.

Within group g the fit is α_i + β_j + P_i S_g Q_jᵀ, with P and Q centred and of mean square 1. With f = (P, 1) and
h = (Q, 1), any matrix of that rank with offsets that agrees with the groups is, for row i in g and column j in k,

    α_i + β_j + f_i C_gk h_jᵀ        C_gk = A_g B_kᵀ + x_g eᵀ + e z_kᵀ        e = (0, …, 0, 1)

with C_gg = diag(S_g, 0). That small problem is solved for A, B, x and z with each diagonal block counting only as
much as its links, which leaves no narrow valley.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy
import scipy.linalg
import scipy.sparse

from rankmend.common.arrays import Array, robust_scale, thin_positions
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.estimates.algebra import balanced, principal_axes
from rankmend.estimates.factors import Factors
from rankmend.lowrank.bayes.posterior import Posterior
from rankmend.lowrank.bayes.schedule import Schedule
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.groups.finding import Groups
from rankmend.lowrank.standard_cells import Sample

_TUNING = TUNING.joining


@dataclass(frozen=True)
class _Basis:
    """One side of every group. Each group has its own `width` columns of the features."""

    # f or h, shape (lines, groups · width), and α or β, shape (lines,).
    features: scipy.sparse.csr_array
    offsets: Array


def group_ranks(posterior: Posterior, groups: Groups) -> list[int]:
    """How many components of each group's own block stand above the noise."""
    return [int(each) for each in np.count_nonzero(_bases(posterior, groups, _TUNING.most_rank)[2], axis=1)]


def one_group(posterior: Posterior, groups: Groups, group: int) -> Factors:
    """That group's own block, with zeros for the other lines."""
    rows, cols, strengths = _bases(posterior, groups, _TUNING.most_rank)
    places = group * strengths.shape[1] + np.flatnonzero(strengths[group])
    left, right = (each.features[:, places].toarray() * np.sqrt(strengths.ravel()[places]) for each in (rows, cols))
    return Factors(left, right, rows.offsets, cols.offsets)


def turned(schedule: Schedule, groups: Groups, links: Sample, rank: int) -> Factors:
    """In standard units, from so many components of each group."""
    posterior, plan, noise = schedule.posterior, schedule.model.plan, _noise(schedule.posterior)
    rows, cols, strengths = _bases(posterior, groups, rank)
    links = links.select(thin_positions(len(links.values), _TUNING.ample * strengths.size * strengths.shape[1]))
    problem = _Joint(rows, cols, strengths, groups, links, lambda: plan.monitor.attend(schedule.fit_so_far))
    # A fit with no spare components may need only a small turn, which a fresh start can miss in a long chain.
    near = posterior.rank == problem.width - 1
    found = [problem.solve(_coordinates(posterior.factors(), rows, cols), noise)] if near else []
    for start in problem.starts(plan.generator()):
        found.append(problem.solve(start, noise))
        if robust_scale(problem.residuals(found[-1])) < _TUNING.fitted * noise:
            break
    left, right = problem.sides(min(found, key=lambda each: misfit(problem.residuals(each), noise)))
    left, right = rows.features @ left, cols.features @ right
    left[:, -2] += rows.offsets
    right[:, -1] += cols.offsets
    return _with_offsets(left, right, [side.has_offsets for side in posterior.sides], noise, sum(groups.inside))


def misfit(residuals: Array, scale: float) -> float:
    """Cauchy's loss."""
    return float(np.mean(np.log1p((residuals / (_TUNING.width * scale)) ** 2)))


def _noise(posterior: Posterior) -> float:
    return max(posterior.noise.deviation, _TUNING.least_noise * posterior.signal)


def _edge(noise: float, shape: tuple[int, int], count: float) -> float:
    """The root mean square of the strongest component that noise alone would give."""
    return float(noise * (np.sqrt(shape[0]) + np.sqrt(shape[1])) / np.sqrt(max(count, 1)))


def _bases(posterior: Posterior, groups: Groups, most_rank: int) -> tuple[_Basis, _Basis, Array]:
    """Also the diagonals of the C_gg, shape (groups, width). Components that are within the noise are left out."""
    fit, noise, width = posterior.factors(), _noise(posterior), min(posterior.rank, most_rank)
    features, offsets = [np.zeros((lines, width)) for lines in fit.shape], [np.zeros(lines) for lines in fit.shape]
    strengths = np.zeros((len(groups), width))
    for group, count in enumerate(groups.inside):
        rows, cols = (np.flatnonzero(each == group) for each in groups.labels)
        own = fit.select(rows, cols)
        left, right = own.left.mean(axis=0), own.right.mean(axis=0)
        # Half of the group's mean on each side, or the constants of the C_gk would start far from zero.
        shift = (own.row_offsets.mean() - own.col_offsets.mean()) / 2
        offsets[ROWS][rows] = own.row_offsets + (own.left - left / 2) @ right - shift
        offsets[COLS][cols] = own.col_offsets + (own.right - right / 2) @ left + shift
        left, values, right = principal_axes(own.left - left, own.right - right)
        values = values[:width] / np.sqrt(len(rows) * len(cols))
        kept = np.count_nonzero(values > _edge(noise, (len(rows), len(cols)), count))
        strengths[group, :kept] = values[:kept]
        features[ROWS][rows, :kept] = left[:, :kept] * np.sqrt(len(rows))
        features[COLS][cols, :kept] = right[:, :kept] * np.sqrt(len(cols))
    width, bases = int(np.count_nonzero(strengths.any(axis=0))), []
    for labels, part, each in zip(groups.labels, features, offsets, strict=True):
        entries = np.column_stack([part[:, :width], np.ones(len(part))])
        places = labels[:, None] * (width + 1) + np.arange(width + 1)
        layout = entries.ravel(), places.ravel(), np.arange(len(part) + 1) * (width + 1)
        bases.append(_Basis(scipy.sparse.csr_array(layout, shape=(len(part), len(groups) * (width + 1))), each))
    return bases[ROWS], bases[COLS], np.pad(strengths[:, :width], ((0, 0), (0, 1)))


def _coordinates(fit: Factors, rows: _Basis, cols: _Basis) -> Array:
    """The fit as `_Joint`'s unknowns. A basis's features are orthogonal."""
    return np.stack([
        basis.features.T @ np.column_stack([factor, offsets - basis.offsets])
        / np.maximum(basis.features.power(2).sum(axis=0), 1)[:, None]
        for basis, factor, offsets in ((rows, fit.left, fit.row_offsets), (cols, fit.right, fit.col_offsets))
    ])  # fmt: skip


def _with_offsets(left: Array, right: Array, has_offsets: list[bool], noise: float, count: float) -> Factors:
    """left @ right.T, with its means in the offsets of the sides that have them."""
    row_offsets, col_offsets = np.zeros(len(left)), np.zeros(len(right))
    if has_offsets[COLS]:
        col_offsets, left = right @ left.mean(axis=0), left - left.mean(axis=0)
    if has_offsets[ROWS]:
        row_offsets, right = left @ right.mean(axis=0), right - right.mean(axis=0)
    shape, (left, values, right) = (len(left), len(right)), principal_axes(left, right)
    kept = values > _edge(noise, shape, count) * np.sqrt(shape[0] * shape[1])
    return Factors(*balanced(left[:, kept], values[kept], right[:, kept]), row_offsets, col_offsets)


class _Joint:
    """The small problem. Its unknowns have the shape (2, groups · width, width): A and x, then B and z."""

    def __init__(
        self, rows: _Basis, cols: _Basis, strengths: Array, groups: Groups, links: Sample, attend: Callable[[], bool]
    ) -> None:
        (count, self.width), self.attend = strengths.shape, attend
        self.features = [rows.features[links.rows], cols.features[links.cols]]
        self.targets = links.values - rows.offsets[links.rows] - cols.offsets[links.cols]
        self.root_weights = links.root_weights
        self.blocks = strengths[:, :, None] * np.eye(self.width)
        # The groups of each link's row and column, and how many links each pair of groups has.
        self.ends = groups.labels[ROWS][links.rows], groups.labels[COLS][links.cols]
        self.pairs = np.bincount(self.ends[ROWS] * count + self.ends[COLS], minlength=count**2).reshape(count, count)
        self.block_weights = np.maximum((self.pairs + self.pairs.T).sum(axis=0), self.width**2)
        self.constant = np.tile(np.eye(self.width)[-1], count)[:, None]
        # The prior variance of an unknown.
        self.variance = max(float(strengths.sum(axis=1).mean()) / self.width**2, _TUNING.least_variance)

    def sides(self, unknowns: Array) -> tuple[Array, Array]:
        """(A, x, e) and (B, e, z), whose product is C."""
        right = unknowns[COLS]
        return np.hstack([unknowns[ROWS], self.constant]), np.hstack([right[:, :-1], self.constant, right[:, -1:]])

    def residuals(self, unknowns: Array) -> Array:
        left, right = (each @ side for each, side in zip(self.features, self.sides(unknowns), strict=True))
        return np.asarray((self.targets - np.einsum("ij,ij->i", left, right)) * self.root_weights)

    def starts(self, generator: np.random.Generator) -> Iterator[Array]:
        """The first suits links between all groups, and the second a chain of groups."""
        yield self._spectral_start()
        yield self._chained_start()
        # Only few links leave minima that a random start escapes.
        scant = len(self.targets) < _TUNING.scant * len(self.blocks) * self.width**2
        for _ in range(_TUNING.random_starts * scant):
            turns = np.linalg.qr(generator.standard_normal((len(self.blocks), self.width - 1, self.width - 1)))[0]
            side = (np.sqrt(self.blocks) @ np.pad(turns, ((0, 0), (0, 1), (0, 1)))).reshape(-1, self.width)
            yield np.stack([side, side])

    def solve(self, unknowns: Array, noise: float) -> Array:
        """Under Cauchy's loss, at a scale that follows the residuals down."""
        scale, everyone = max(robust_scale(self.residuals(unknowns)), noise), np.ones(len(self.blocks), bool)
        while self.attend():
            unknowns = self._descend(unknowns, scale, everyone, _TUNING.steps)
            scale, before = max(robust_scale(self.residuals(unknowns)), noise, _TUNING.fastest * scale), scale
            if scale > _TUNING.steady * before:
                break
        return unknowns

    def _spectral_start(self) -> Array:
        """From each C_gk as the mean of f y h over its links."""
        reach, rank = _TUNING.width * robust_scale(self.targets), self.width - 1
        clipped = scipy.sparse.diags_array(np.clip(self.targets, -reach, reach))
        sums = (self.features[ROWS].T @ clipped @ self.features[COLS]).toarray()
        whole = sums / np.kron(self.pairs + self.width**2, np.ones((self.width, self.width)))
        left, values, right = np.linalg.svd(whole + scipy.linalg.block_diag(*self.blocks))
        return np.pad(balanced(left[:, :rank], values[:rank], right[:rank].T), ((0, 0), (0, 0), (0, 1)))

    def _chained_start(self) -> Array:
        """Add one group at a time, the best linked first. From zero, it sets out the way that its links pull."""
        ties, placed = self.pairs + self.pairs.T, np.zeros(len(self.blocks), bool)
        placed[ties.sum(axis=0).argmax()] = True
        side = (np.sqrt(self.blocks) * placed[:, None, None]).reshape(-1, self.width)
        unknowns, scale = np.stack([side, side]), _TUNING.chained_scale * robust_scale(self.targets)
        while not placed.all() and scale and self.attend():
            placed[np.where(placed, -1, ties[placed].sum(axis=0)).argmax()] = True
            unknowns = self._descend(unknowns, scale, placed, _TUNING.chained_steps)
        return unknowns

    def _descend(self, unknowns: Array, scale: float, placed: Array, steps: int) -> Array:
        """On the blocks of the `placed` groups, and the links among them."""
        used = np.flatnonzero(placed[self.ends[ROWS]] & placed[self.ends[COLS]])
        features, targets = [each[used] for each in self.features], self.targets[used]
        transposed, weights = [each.T for each in features], self.root_weights[used] / scale
        block_weights = (self.block_weights * placed / scale**2)[:, None, None]

        def objective(flat: Array) -> tuple[float, Array]:
            sides = self.sides(flat.reshape(unknowns.shape))
            ends = [each @ side for each, side in zip(features, sides, strict=True)]
            residuals = (np.einsum("ij,ij->i", *ends) - targets) * weights
            squares = (residuals / _TUNING.width) ** 2
            pulls = (residuals * weights / (1 + squares))[:, None]
            left, right = (side.reshape(len(placed), self.width, -1) for side in sides)
            misses = left @ right.transpose(0, 2, 1) - self.blocks
            weighted = misses * block_weights
            value = _TUNING.width**2 * np.log1p(squares).sum() + np.vdot(weighted, misses) + flat @ flat / self.variance
            rows = transposed[ROWS] @ (pulls * ends[COLS]) + (weighted @ right).reshape(sides[ROWS].shape)
            cols = transposed[COLS] @ (pulls * ends[ROWS]) + (weighted.transpose(0, 2, 1) @ left).reshape(rows.shape)
            return float(value) / 2, np.append(rows[:, :-1], np.delete(cols, -2, axis=1)) + flat / self.variance

        options = {"maxiter": steps, "ftol": _TUNING.tolerance, "gtol": 0}
        found = scipy.optimize.minimize(objective, unknowns.ravel(), method="L-BFGS-B", jac=True, options=options)
        return np.asarray(found.x.reshape(unknowns.shape))
