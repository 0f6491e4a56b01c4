"""How far the cells between groups of lines may be off, when few values link the groups.

Held-out values lie within the groups, and spreads treat lines as independent, so neither shows that a whole group can
turn. Small turns Θ move a cell in a row of group g and a column of group k by (u_i, 1) (Θ_g − Θ_k) (v_j, 1)ᵀ. The links
are a linear regression for the Θ, whose posterior gives those cells a variance. What the links are missed by adds.
"""

import itertools

import numpy as np

from rankmend.arrays import Array, groups_of, robust_scale, root_mean_square
from rankmend.model.algebra import principal_axes, triangular_root
from rankmend.model.low_rank import LowRank
from rankmend.model.uncertainty import Between
from rankmend.problems import Completion
from rankmend.problems.groups import Groups

# Only the strongest components are turned, so that all groups have at most this many unknowns.
_MOST_UNKNOWNS = 1200
# A link that is missed by this many of the links' scales counts half.
_WIDTH = 3.0
# With fewer links for each unknown, other turns fit them as well, however sharply they fix this one.
_LINKS_AN_UNKNOWN = 1.3
# A component with this share of the largest one's size has half an unknown's say in that count.
_FAINT = 0.1
# Groups also bend, which no turn shows. In planted bands that multiplied the variance about so, across a chain.
_BENDING = 4.0
# Misses below this share of the signal are what the solver's tolerance left.
_EXACT = 1e-9
# A variance under this share of the noise's is left out.
_NEGLIGIBLE = 0.05


def doubt_between(problem: Completion, groups: Groups, estimate: LowRank) -> Between | None:
    fit, noise = estimate.factors, [estimate.line_noise(side) for side in (0, 1)]
    rows, cols = groups.cells_between(np.random.default_rng(0))
    signal = root_mean_square((fit.at(rows, cols) - fit.col_offsets[cols]) / (noise[0][rows] * noise[1][cols]))
    if not 0 < signal < np.inf:
        return None
    unit = max(estimate.uncertainty.noise_scale, _EXACT * signal)
    left, right, sizes = _features(estimate, unit, int(np.sqrt(_MOST_UNKNOWNS / len(groups))) - 1)
    with np.errstate(over="ignore"):
        misses = (problem.values[groups.positions] - fit.at(groups.rows, groups.cols)) * groups.root_weights
        misses = np.clip(misses / (noise[0][groups.rows] * noise[1][groups.cols] * unit), -1e12, 1e12)
    information, scales = _information(groups, left, right, misses, np.sum(sizes / (sizes + _FAINT)) ** 2)
    # With no links at all, two turns add twice the signal's variance.
    prior = (signal / unit / sizes.sum()) ** 2
    values, vectors = np.linalg.eigh(information)
    root = vectors / np.sqrt(np.where(values > 1e-12 * values[-1], values, 0) + 1 / prior)
    roots = root.reshape(len(groups), len(sizes), len(sizes), -1)
    # The roots of each group's mean squares, which average a cell's variance over a block.
    moments = [
        [triangular_root(part[lines] / np.sqrt(len(lines))) for _, lines in groups_of(labels)]
        for part, labels in zip((left, right), groups.labels, strict=True)
    ]
    variances, linked = np.zeros((len(groups), len(groups))), np.eye(len(groups), dtype=bool)
    linked[groups.labels[0][groups.rows], groups.labels[1][groups.cols]] = True
    for one, other in itertools.permutations(range(len(groups)), 2):
        moves = moments[1][other] @ np.tensordot(moments[0][one], roots[one] - roots[other], 1)
        turning = np.vdot(moves, moves) * (1 if linked[one, other] or linked[other, one] else _BENDING)
        variances[one, other] = min(turning, 2 * (signal / unit) ** 2) + max(scales[one], scales[other]) ** 2 - 1
    if variances.max() < _NEGLIGIBLE:
        return None
    return Between(*groups.labels, np.sqrt(variances) * unit)


def _features(estimate: LowRank, unit: float, most_rank: int) -> tuple[Array, Array, Array]:
    """(u, 1) and (v, 1) over the lines' noise, shape (lines, size), and the mean square of each column."""
    left, values, right = principal_axes(
        *(
            (each - each.mean(axis=0)) / (estimate.line_noise(side)[:, None] * np.sqrt(unit))
            for side, each in enumerate(estimate.factors.parts[:2])
        )
    )
    sizes = values[:most_rank] / (values.max(initial=0) or 1)
    sizes = np.append(sizes, sizes.mean() if sizes.any() else 1)
    left, right = (
        np.column_stack([each[:, :most_rank] * np.sqrt(len(each)), np.ones(len(each))]) * np.sqrt(sizes)
        for each in (left, right)
    )
    return left, right, sizes


def _information(groups: Groups, left: Array, right: Array, misses: Array, unknowns: float) -> tuple[Array, Array]:
    """What the links say of all the Θ, as a precision; and the scale by which each group's links are missed."""
    count, size = len(groups), left.shape[1] ** 2
    ends = groups.labels[0][groups.rows], groups.labels[1][groups.cols]
    theirs = [(ends[0] == group) | (ends[1] == group) for group in range(count)]
    scales = np.array([max(robust_scale(misses[each]), 1) if each.any() else 1 for each in theirs])
    link_scales = np.maximum(scales[ends[0]], scales[ends[1]])
    weights = 1 / (1 + (misses / (_WIDTH * link_scales)) ** 2)
    # Each link serves two groups, and one group's turn is no unknown.
    needed = _LINKS_AN_UNKNOWN * unknowns * 2 * (count - 1) / count
    spare = np.array([max(1 - needed / max(weights[each].sum(), 1), 0) for each in theirs])
    roots = np.sqrt(weights * np.minimum(spare[ends[0]], spare[ends[1]])) * groups.root_weights / link_scales
    information = np.zeros((count, size, count, size))
    for pair, links in groups_of(ends[0] * count + ends[1]):
        design = (left[groups.rows[links]] * roots[links, None])[:, :, None] * right[groups.cols[links]][:, None]
        gram = design.reshape(-1, size).T @ design.reshape(-1, size)
        for one, other in itertools.product(divmod(pair, count), repeat=2):
            information[one, :, other] += gram if one == other else -gram
    return information.reshape(count * size, -1), scales
