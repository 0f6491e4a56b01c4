"""Adding components to a sensing fit, and dropping them."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.estimates import algebra
from rankmend.lowrank.sensing.state import State
from rankmend.lowrank.sensing.step import line_search

# A new direction must exceed the largest that sign-flipped residuals give by this factor.
_MARGIN = 1.04
# A search looks at this many directions, or at as many as the fit has if that is more.
_CANDIDATES = 8
# A component of size zero is a saddle point, so a new one has at least this share of the largest new one, and the
# step along them at least this length.
_LEAST_NEW_SHARE, _LEAST_NEW_LENGTH = 1e-6, 1e-9
# A component below this share of the largest is rounding.
_ROUNDING = 1e-9
# One is a remnant if it is below this share of what noise alone would give; or if so many steps like the last could
# remove it, and it is below that share of the fit.
_NOISE_SHARE = 0.05
_UNRESOLVED_STEPS, _MOST_UNRESOLVED = 20, 1e-6


def grow(state: State, at_least: int = 0, search: bool = True) -> bool:
    """Add the gradient's singular directions that stand out from those of its sign-flipped twin.

    The first `at_least` are added on trust, and without `search` no others.
    """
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
    if search and added < len(values):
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


def drop_remnants(state: State, change: float) -> None:
    """At the end, drop components that were still on their way to zero. `change` is that of the last step.

    A fixed ridge, or the want of any noise, only ever shrinks a false component by a share at each step.
    """
    unresolved = min(_UNRESOLVED_STEPS * change, _MOST_UNRESOLVED) * state.signal * np.sqrt(state.standard.count)
    prune(state, max(unresolved, _NOISE_SHARE * state.noise_edge))


def prune(state: State, least: float = 0.0) -> bool:
    """Drop components that the automatic ridge has taken past the point of return, or that are below `least`."""
    rank = state.rank
    if not rank:
        return False
    left, values, right = state.axes()
    kept = (values**2 > state.shrinkage) & (values > max(_ROUNDING * values[0], least))
    if kept.all():
        return False
    left, right = algebra.balanced(left[:, kept], values[kept], right[:, kept])
    state.left, state.right = np.hstack([left, state.left[:, rank:]]), np.hstack([right, state.right[:, rank:]])
    state.rank, state.memory = int(kept.sum()), None
    state.measured = state.standard.measure(state.left, state.right)
    return True
