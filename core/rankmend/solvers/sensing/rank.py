"""Adding components to a sensing fit, and dropping them."""

import numpy as np

from rankmend.arrays import Array
from rankmend.model import algebra
from rankmend.solvers.sensing.state import State
from rankmend.solvers.sensing.step import line_search

# A new direction must exceed the largest that sign-flipped residuals give by this factor.
_MARGIN = 1.04
# A search looks at this many directions, or at as many as the fit has if that is more.
_CANDIDATES = 8
# A component of size zero is a saddle point, so a new one has at least this share of the largest new one, and the
# step along them at least this length.
_LEAST_NEW_SHARE, _LEAST_NEW_LENGTH = 1e-6, 1e-9
# A component below this share of the largest is rounding.
_ROUNDING = 1e-9


def grow(state: State, at_least: int = 0) -> bool:
    """Add the gradient's singular directions that stand out from those of its sign-flipped twin."""
    room, standard, ones = state.ceiling - state.rank, state.standard, state.ones
    if not room:
        return False
    residuals = state.residuals()
    slopes = state.slopes(residuals, state.weights(residuals))
    spaces = [np.linalg.qr(factor[:, : state.rank])[0] for factor in (state.left, state.right)]

    def directions(values: Array, count: int) -> tuple[Array, Array, Array]:
        if state.has_intercept:
            values = values - ones * (values @ ones) / (ones @ ones)
        gradient = np.asarray(standard.adjoint(values))
        gradient = gradient - spaces[0] @ (spaces[0].T @ gradient)
        gradient -= gradient @ spaces[1] @ spaces[1].T
        return algebra.leading_singular_triplets(gradient, standard.shape, count, state.generator)

    left, values, right = directions(slopes, min(room, max(at_least, _CANDIDATES, state.rank)))
    added = at_least
    if added < len(values):
        edge = directions(slopes * state.generator.choice([-1, 1], len(slopes)), 1)[1][0]
        added = max(added, int(np.count_nonzero(values > _MARGIN * edge)))
    left, values, right = left[:, :added], values[:added], right[:, :added]
    if not added or not values[0]:
        return False
    values = np.maximum(values, _LEAST_NEW_SHARE * values[0])
    linear = standard.measure(left * values, right)
    length = max(line_search(state, linear, 0.0), _LEAST_NEW_LENGTH)
    left, right = algebra.balanced(left, values * length, right)
    state.left, state.right = np.hstack([left, state.left]), np.hstack([right, state.right])
    state.measured = state.measured + length * linear
    state.rank, state.memory = state.rank + added, None
    state.estimate_noise()
    return True


def prune(state: State) -> bool:
    """Drop components that the automatic ridge has taken past the point of return."""
    rank = state.rank
    if not rank:
        return False
    left, values, right = state.axes()
    kept = (values**2 > state.shrinkage) & (values > _ROUNDING * values[0])
    if kept.all():
        return False
    left, right = algebra.balanced(left[:, kept], values[kept], right[:, kept])
    state.left, state.right = np.hstack([left, state.left[:, rank:]]), np.hstack([right, state.right[:, rank:]])
    state.rank, state.memory = int(kept.sum()), None
    state.measured = state.standard.measure(state.left, state.right)
    return True
