"""EM for Student's t mixtures on rows with gaps. Each size starts from the one before it, split."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.modalities.mixtures.mixture import Mixture

# Rounds of EM for one component, from nothing and from a start; and for several, between looks at all for each row.
_FIRST_ROUNDS, _FURTHER_ROUNDS, _SPLIT_ROUNDS = 10, 5, (4, 6)
# A component's scatter borrows so many rows' worth of the pooled one, and so many more for each column.
_BORROWED, _BORROWED_EACH = 3.0, 0.3
# A component is dropped when it has fewer rows than this.
_FEWEST_ROWS = 2.0
# Added to each variance. A component would otherwise collapse onto one code, and claim every row that has it.
_LEAST_VARIANCE, _PILED_VARIANCE = 1e-7, 0.02


def single(rows: Array, ridge: float, piled: Array, start: Mixture | None = None) -> Mixture:
    """One component. `ridge` counts imagined rows of unrelated columns, and `piled` says where values pile up."""
    width = rows.shape[1]
    mixture = start or Mixture(np.ones(1), np.zeros((1, width)), np.eye(width)[None])
    return learned(mixture, rows, ridge, piled, _FURTHER_ROUNDS if start else _FIRST_ROUNDS)


def split(
    mixture: Mixture, rows: Array, size: int, ridge: float, piled: Array, generator: np.random.Generator
) -> Mixture:
    """Up to `size` components: the heaviest are cut in two along a random direction, most likely a long one."""
    weights, means, scatters = list(mixture.weights), list(mixture.means), list(np.linalg.inv(mixture.precisions))
    while len(weights) < size:
        part = int(np.argmax(weights))
        direction = scatters[part] @ generator.standard_normal(rows.shape[1])
        # These are the moments of the two halves of a normal distribution.
        shift = scatters[part] @ direction * np.sqrt(2 / np.pi / (direction @ scatters[part] @ direction))
        weights[part], scatters[part] = weights[part] / 2, scatters[part] - np.outer(shift, shift)
        weights, means, scatters = [*weights, weights[part]], [*means, means[part] + shift], [*scatters, scatters[part]]
        means[part] = means[part] - shift
    mixture = Mixture(np.array(weights), np.array(means), np.linalg.inv(scatters))
    for rounds in _SPLIT_ROUNDS:
        mixture = learned(mixture, rows, ridge, piled, rounds)
    return mixture


def learned(mixture: Mixture, rows: Array, ridge: float, piled: Array, rounds: int) -> Mixture:
    """Only the first round tries every component on every row."""
    near, width = np.ones((len(rows), len(mixture.weights)), bool), rows.shape[1]
    borrowed, floors = _BORROWED + _BORROWED_EACH * width, np.diag(np.where(piled, _PILED_VARIANCE, _LEAST_VARIANCE))
    for _ in range(rounds):
        masses, sums, scatters = mixture.moments(rows, near)
        kept = masses[:, 0] >= min(_FEWEST_ROWS, masses[:, 0].max())
        if not kept.all():
            near = np.ones((len(rows), kept.sum()), bool)
        (counts, weighted), sums, scatters = masses[kept].T, sums[kept], scatters[kept]
        shifts = sums / weighted[:, None]
        scatters -= sums[:, :, None] * shifts[:, None, :]
        pooled = (scatters.sum(axis=0) + ridge * np.eye(width)) / (weighted.sum() + ridge)
        precisions = np.linalg.inv((scatters + borrowed * pooled) / (weighted + borrowed)[:, None, None] + floors)
        mixture = Mixture(
            counts / counts.sum(), mixture.means[kept] + shifts, (precisions + precisions.swapaxes(1, 2)) / 2
        )
    return mixture
