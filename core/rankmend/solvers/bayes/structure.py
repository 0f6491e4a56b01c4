"""Changes to the factorization's basis and rank."""

import numpy as np

from rankmend.arrays import Array, thin
from rankmend.solvers import line_update
from rankmend.solvers.bayes.model import Model

# Residuals are clipped at this many noise scales when new directions are sought in them.
_CLIP = 2.5
# A sample of this many lines tells a component's cost.
_MOST_LINES = 4096
_SPIKE_CELLS = 30


def canonicalise(model: Model) -> None:
    """Centre the factors and turn them to their principal axes, largest first. The fitted matrix is unchanged."""
    rank, sides = model.rank, model.sides
    if not rank:
        return
    shifts, roots = [], []
    for side, other in (sides, sides[::-1]):
        influence = side.influence()
        factors = side.means[:, :rank]
        shift = influence @ factors / influence.sum() * other.has_offsets
        weighted = (factors - shift) * np.sqrt(influence)[:, None]
        moment = weighted.T @ weighted + side.mean_covariance[:rank, :rank] * model.bayesian
        shifts.append(shift)
        roots.append(np.linalg.cholesky(moment + np.diag(np.diag(moment) * 1e-6 + 1e-24)))
    turn_left, values, turn_right = np.linalg.svd(roots[0].T @ roots[1])
    # A plain ridge is least when the two factors have equal norms; the learned priors do not mind.
    balance = (np.count_nonzero(sides[1].counts) / np.count_nonzero(sides[0].counts)) ** 0.25
    sides[1].means[:, -1] += shifts[0] @ shifts[1]
    for index, turn in enumerate((turn_left * balance, turn_right.T / balance)):
        side, matrix = sides[index], np.eye(rank + 1)
        matrix[:rank, :rank] = np.linalg.solve(roots[index].T, turn * np.sqrt(values))
        matrix[:rank, rank] = shifts[1 - index]
        side.means[:, :rank] -= shifts[index]
        side.transform(matrix)
    model.priors.clear()


def evidence(model: Model) -> Array:
    """For each component, what it adds to the fit over what it costs to describe. Shape (rank,).

    Above 1 it raises the variational bound. A direction found in pure noise settles near 1/2, or dies.
    """
    gain, cost = np.zeros(model.rank), np.zeros(model.rank)
    for index, side in enumerate(model.sides):
        prior, active = model.prior(index), side.counts > 0
        lines = thin(np.flatnonzero(active), _MOST_LINES) if index == model.long else np.flatnonzero(active)
        precisions = 1 / (side.variances[lines, :-1] + 1e-300)
        prior_precisions = side.strengths[lines, None] / prior.variances[:-1]
        cost += np.log(np.maximum(precisions / prior_precisions, 1)).sum(axis=0) * (active.sum() / len(lines))
        if index == model.short:
            # What a line owes to its neighbours is no gain from the data.
            earned = np.maximum(precisions - prior_precisions, 0) if prior.ordered else precisions
            gain = (side.means[lines, :-1] ** 2 * earned).sum(axis=0)
    return gain / np.maximum(cost, 1e-9)


def spikes(model: Model) -> Array:
    """Whether each component lives on a handful of cells. Shape (rank,).

    Any one cell is a matrix of rank 1, so such a component fits outliers and predicts nothing.
    """
    reach = []
    for side in model.sides:
        squares = np.square(side.means[:, :-1])
        shares = np.einsum("ij,ij->j", squares, squares) / np.maximum(squares.sum(axis=0) ** 2, 1e-300)
        reach.append(1 / np.maximum(shares, 1e-100))
    # A normal vector reaches about a third of its lines. In a small matrix that is few, so the limits shrink with it.
    lines = [np.count_nonzero(side.counts) for side in model.sides]
    few_cells = reach[0] * reach[1] < np.clip(0.05 * lines[0] * lines[1], 1.6, _SPIKE_CELLS)
    return np.asarray(few_cells & (reach[model.long] < max(0.15 * lines[model.long], 1.3)))


def keep(model: Model, kept: Array) -> None:
    """Drop the components where the boolean `kept`, shape (rank,), is false."""
    matrix = np.eye(model.rank + 1)[:, np.append(kept, True)]
    for index, side in enumerate(model.sides):
        side.transform(matrix)
        model.fresh[index] = np.zeros(side.size)
    model.priors.clear()


def grow(model: Model, added: int, generator: np.random.Generator, effort: int = 1) -> None:
    """Add the leading singular directions of the clipped residuals, found by subspace iteration."""
    long, short = model.sides[model.long], model.sides[model.short]
    # Without this a few busy lines would take the leading directions for themselves.
    damping = [1 / np.sqrt(side.counts + side.counts.mean() / 2)[:, None] for side in model.sides]

    def multiply(index: int, dense: Array) -> Array:
        side = model.sides[index]
        opposite = model.sides[1 - index].opposite(side.has_offsets, model.dtype)
        own = side.means, np.exp(-side.log_noise) / (_CLIP * model.noise.scale)
        (product,), _ = model.cells.run(
            index, line_update.multiply_residuals, own, (opposite, dense * damping[1 - index])
        )
        return product * damping[index]

    basis = generator.standard_normal((len(short.means), min(added + 6, len(short.means))))
    # A random start overlaps the wanted directions less the more lines there are.
    for _ in range(effort * max(2, round(np.log(len(basis) / basis.shape[1]) / 2))):
        basis = np.linalg.svd(multiply(model.short, multiply(model.long, basis)), full_matrices=False)[0]
    directions = basis[:, :added] * damping[model.short] * np.exp(short.log_noise)[:, None]
    size = np.sqrt(model.noise.scale / np.sqrt(added))
    directions *= size / np.sqrt(np.maximum(short.influence() @ directions**2, 1e-300))
    rank = model.rank
    short.widen(directions)
    long.widen(np.zeros((len(long.means), added)))
    model.fresh = [np.zeros(long.size), np.zeros(long.size)]
    model.fresh[model.long][rank:-1] = size**2
    model.fresh[model.short][rank:-1] = size**2 * 1e-3
    model.priors.clear()
