"""Changes to the factorization's basis and rank."""

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.lowrank import line_update
from rankmend.lowrank.bayes.model import Model
from rankmend.lowrank.bayes.posterior import Posterior, prior_of
from rankmend.lowrank.bayes.tuning import SLIGHT, TINY, TUNING

_TUNING = TUNING.structure


def canonicalise(model: Model, posterior: Posterior) -> None:
    """Centre the factors and turn them to their principal axes, largest first. The fitted matrix is unchanged.

    With L Lᵀ and R Rᵀ the two sides' second moments and Lᵀ R = P D Qᵀ, the factors become U L⁻ᵀ P √D and V R⁻ᵀ Q √D.
    """
    rank, sides = posterior.rank, posterior.sides
    if not rank:
        return
    shifts, roots = [], []
    for side, other in (sides, sides[::-1]):
        influence = side.influence()
        shift = (influence @ side.means)[:rank] / influence.sum() * other.has_offsets
        # Whole rows are far quicker than slices of them.
        side.means -= np.append(shift, 0)
        weighted = side.means * np.sqrt(influence)[:, None]
        moment = (weighted.T @ weighted)[:rank, :rank] + side.mean_covariance[:rank, :rank] * model.bayesian
        shifts.append(shift)
        roots.append(np.linalg.cholesky(moment + np.diag(np.diag(moment) * _TUNING.jitter + _TUNING.least_moment)))
    turn_left, values, turn_right = np.linalg.svd(roots[0].T @ roots[1])
    # A plain ridge is least when the two factors have equal norms; the learned priors do not mind.
    balance = (np.count_nonzero(sides[1].counts) / np.count_nonzero(sides[0].counts)) ** 0.25
    sides[1].means[:, -1] += shifts[0] @ shifts[1]
    for index, turn in enumerate((turn_left * balance, turn_right.T / balance)):
        side, matrix = sides[index], np.eye(rank + 1)
        matrix[:rank, :rank] = np.linalg.solve(roots[index].T, turn * np.sqrt(values))
        matrix[:rank, rank] = shifts[1 - index]
        side.transform(matrix)
    posterior.priors.clear()


def evidence(model: Model, posterior: Posterior) -> Array:
    """For each component, what it adds to the fit over what it costs to describe. Shape (rank,).

        gain = Σ mean² / posterior variance, over the short side's lines
        cost = Σ log(prior variance / posterior variance), over the lines of both sides

    Above 1 it raises the variational bound. A direction found in pure noise settles near 1/2, or dies.
    """
    gain, cost = np.zeros(posterior.rank), np.zeros(posterior.rank)
    for index, side in enumerate(posterior.sides):
        prior, active = prior_of(model, posterior, index), side.counts > 0
        lines = (
            thin(np.flatnonzero(active), TUNING.cost.sampled_lines) if index == model.long else np.flatnonzero(active)
        )
        precisions = 1 / (side.variances[lines, :-1] + TINY)
        prior_precisions = side.strengths[lines, None] / prior.variances[:-1]
        cost += np.log(np.maximum(precisions / prior_precisions, 1)).sum(axis=0) * (active.sum() / len(lines))
        if index == model.short:
            # What a line owes to its neighbours is no gain from the data.
            earned = np.maximum(precisions - prior_precisions, 0) if prior.ordered else precisions
            gain = (side.means[lines, :-1] ** 2 * earned).sum(axis=0)
    return gain / np.maximum(cost, SLIGHT) * ~negligible(model, posterior)


def negligible(model: Model, posterior: Posterior) -> Array:
    """Whether each component is too small for all the values together to show it. Shape (rank,).

    As a component dies its gain and its cost both vanish, and their ratio can be anything. So this asks for its
    size: the sum of its squares over the values, each over its noise variance, as if gaps fell at random.
    """
    energy = np.full(posterior.rank, 1 / posterior.sides[0].counts.sum())
    for side in posterior.sides:
        energy *= (side.counts * np.exp(-2 * side.log_noise)) @ np.square(side.means[:, :-1])
    return energy < _TUNING.least_energy * posterior.noise.deviation**2


def spikes(model: Model, posterior: Posterior) -> Array:
    """Whether each component lives on a handful of cells, or on a small share of one line. Shape (rank,).

    Any one cell or line is a matrix of rank 1, so such a component fits outliers and predicts nothing, unless
    neighbours along that line inform each other. A factor x reaches (Σ x²)² / Σ x⁴ lines.
    """
    reach = []
    for side in posterior.sides:
        squares = np.square(side.means[:, :-1])
        shares = np.einsum("ij,ij->j", squares, squares) / np.maximum(squares.sum(axis=0) ** 2, TINY)
        reach.append(1 / np.maximum(shares, _TUNING.least_concentration))
    lines = [np.count_nonzero(side.counts) for side in posterior.sides]
    most_cells = np.clip(
        _TUNING.spike_share_of_cells * lines[0] * lines[1], _TUNING.least_spike_cells, _TUNING.spike_cells
    )
    most_lines = max(_TUNING.spike_share_of_lines * lines[model.long], _TUNING.least_spike_lines)
    few_cells = reach[0] * reach[1] < most_cells
    if not prior_of(model, posterior, model.long).ordered:
        few_cells |= reach[model.short] < _TUNING.least_spike_lines
    return np.asarray(few_cells & (reach[model.long] < most_lines))


def keep(posterior: Posterior, kept: Array) -> None:
    """Drop the components where the boolean `kept`, shape (rank,), is false."""
    matrix = np.eye(posterior.rank + 1)[:, np.append(kept, True)]
    for index, side in enumerate(posterior.sides):
        side.transform(matrix)
        posterior.fresh[index] = np.zeros(side.size)
    posterior.priors.clear()


def grow(model: Model, posterior: Posterior, added: int, generator: np.random.Generator, effort: int = 1) -> None:
    """Add the leading singular directions of the clipped residuals, found by subspace iteration."""
    long, short = posterior.sides[model.long], posterior.sides[model.short]
    # Without this a few busy lines would take the leading directions for themselves.
    damping = [1 / np.sqrt(side.counts + side.counts.mean() / 2)[:, None] for side in posterior.sides]

    def multiply(index: int, dense: Array) -> Array:
        side = posterior.sides[index]
        opposite = posterior.sides[1 - index].opposite(side.has_offsets, posterior.dtype)
        own = side.means.astype(posterior.dtype), np.exp(-side.log_noise) / (_TUNING.clip * posterior.noise.scale)
        dense = (dense * damping[1 - index]).astype(posterior.dtype, copy=False)
        (product,), _ = model.cells.run(index, line_update.multiply_residuals, own, (opposite, dense))
        return product * damping[index]

    basis = generator.standard_normal((len(short.means), min(added + _TUNING.spare_directions, len(short.means))))
    # A random start overlaps the wanted directions less the more lines there are.
    for _ in range(effort * max(_TUNING.fewest_rounds, round(np.log(len(basis) / basis.shape[1]) / 2))):
        basis = np.linalg.svd(multiply(model.short, multiply(model.long, basis)), full_matrices=False)[0]
    directions = basis[:, :added] * damping[model.short] * np.exp(short.log_noise)[:, None]
    # A spare direction may lie wholly on lines with no values, and would then be scaled up without bound.
    directions[short.counts == 0] = 0
    size = np.sqrt(posterior.noise.scale / np.sqrt(added))
    directions *= size / np.sqrt(np.maximum(short.influence() @ directions**2, TINY))
    rank = posterior.rank
    short.widen(directions)
    long.widen(np.zeros((len(long.means), added)))
    posterior.fresh = [np.zeros(long.size), np.zeros(long.size)]
    posterior.fresh[model.long][rank:-1] = size**2
    posterior.fresh[model.short][rank:-1] = size**2 * TUNING.prior.given_variance
    posterior.priors.clear()
