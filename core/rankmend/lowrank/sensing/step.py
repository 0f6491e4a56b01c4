"""One preconditioned Polak-Ribière step on both factors, with its line search in measurement space."""

import numpy as np

from rankmend.common.arrays import Array, root_mean_square
from rankmend.estimates import algebra
from rankmend.lowrank.sensing.state import State

# The line search reweights at most this often, and ends sooner when the length changes by less than this share.
_REWEIGHTINGS, _LENGTH_TOLERANCE = 8, 0.01
# Values that the loss has set aside still resist a step this much, or one that few values guide could be of any length.
_LEAST_WEIGHT = 1e-9
# Added to a Gram matrix's diagonal, as a share and outright, so that one of deficient rank has an inverse.
_DAMPING, _LEAST_DAMPING = 1e-12, 1e-200
# The measurements are made anew once the terms left out of them could add up to this share of the noise.
_MOST_DRIFT = 0.05


def step(state: State) -> float:
    """Move the factors and estimate the noise anew. Returns the root mean square change of the measurements."""
    left, right, residuals = state.left, state.right, state.residuals()
    gradient = state.standard.adjoint(state.slopes(residuals, state.weights(residuals)))
    parts = zip(
        _descent(state, left, right, gradient @ right, state.rank + 1),
        _descent(state, right, left, gradient.T @ left, state.rank),
        strict=True,
    )
    penalty, downhill, scaled = (np.concatenate(pair) for pair in parts)
    direction, energy = scaled, float(downhill @ scaled)
    if state.memory is not None and state.memory[2] > 0:
        old_direction, old_scaled, old_energy = state.memory
        bent = scaled + max((energy - downhill @ old_scaled) / old_energy, 0) * old_direction
        direction = bent if bent @ downhill > 0 else scaled
    state.memory = direction, scaled, energy
    to_left, to_right = direction[: left.size].reshape(left.shape), direction[left.size :].reshape(right.shape)
    tangent = np.hstack([to_left, left]), np.hstack([right, to_right])
    neglected = _negligible_curve(state, to_left, to_right)
    linear, *curve = state.standard.measure_each([tangent] if neglected else [tangent, (to_left, to_right)])
    quadratic = curve[0] if curve else 0.0
    curvature = state.ridge * (direction @ direction)
    least_bend = _shrinkage_bend(state, left, to_left) + _shrinkage_bend(state, right, to_right)
    length = line_search(state, linear, quadratic, penalty @ direction, curvature, least_bend)
    state.left, state.right = left + length * to_left, right + length * to_right
    moved = length * (linear + length * quadratic)
    state.measured = state.measured + moved
    state.drift += length**2 * neglected
    if state.drift > _MOST_DRIFT * state.noise.scale:
        state.measured, state.drift = state.standard.measure(state.left, state.right), 0.0
    state.estimate_noise()
    return root_mean_square(moved)


def _negligible_curve(state: State, to_left: Array, to_right: Array) -> float:
    """The size of the line's quadratic term, if that is too small to be worth applying the operator again. Else 0."""
    if state.standard.problem.measures_together:
        return 0.0
    size = algebra.product_norm(to_left, to_right) / np.sqrt(state.standard.count)
    return float(size) if size < _MOST_DRIFT * state.noise.scale / 2 else 0.0


def line_search(
    state: State, linear: Array, quadratic: Array | float, slope: float = 0, curvature: float = 0, least_bend: float = 0
) -> float:
    """Minimise along measured + t·linear + t²·quadratic by reweighting, moving the intercept too.

    `slope` and `curvature` are the penalty's along the line. Far from the values a redescending loss is flat, and
    that slope would then carry the fit off without end, so the line bends by at least `least_bend`.
    """
    start, ones, length = state.standard.targets - state.measured, state.ones, 0.0
    for _ in range(_REWEIGHTINGS):
        residuals = start - length * (linear + length * quadratic) - state.intercept * ones
        weights = state.weights(residuals)
        slopes, heading = state.slopes(residuals, weights), linear + 2 * length * quadratic
        shift = lean = 0.0
        weights = np.maximum(weights, _LEAST_WEIGHT)
        if state.has_intercept:
            mass = float(weights @ ones**2)
            shift, lean = slopes @ ones / mass, (weights * ones) @ heading / mass
            heading = heading - lean * ones
        bend = float(weights @ heading**2) + curvature + 2 * max(-float(np.sum(slopes * quadratic)), 0)
        bend = max(bend, least_bend)
        further = float((slopes @ heading - slope - curvature * length) / bend) if bend > 0 else 0.0
        length, state.intercept = float(length + further), state.intercept + shift - further * lean
        if abs(further) <= _LENGTH_TOLERANCE * abs(length):
            break
    return float(length)


def _descent(state: State, own: Array, other: Array, pull: Array, fixed: int) -> tuple[Array, Array, Array]:
    """For one factor: the penalty's gradient, the downhill direction, and that direction preconditioned."""
    rank, ridge = state.rank, state.ridge
    factor, free = own[:, :rank], np.arange(own.shape[1]) != fixed
    inverse = _inverse(factor.T @ factor)
    penalty = np.zeros_like(own)
    penalty[:, :rank] = ridge * factor + state.shrinkage * factor @ inverse
    downhill, scaled = (pull - penalty) * free, np.zeros_like(own)
    scaled[:, free] = downhill[:, free] @ _inverse(other[:, free].T @ other[:, free] + ridge * np.eye(free.sum()))
    # Both factors can make a change within the present row and column spaces, so each makes half of it.
    scaled[:, :rank] -= factor @ (inverse @ (factor.T @ scaled[:, :rank])) / 2
    return penalty.ravel(), downhill.ravel(), scaled.ravel()


def _shrinkage_bend(state: State, own: Array, direction: Array) -> float:
    """The curvature along `direction` of the parabola that bounds the automatic ridge from above."""
    factor, heading = own[:, : state.rank], direction[:, : state.rank]
    return state.shrinkage * float(np.vdot(heading @ _inverse(factor.T @ factor), heading))


def _inverse(gram: Array) -> Array:
    return np.linalg.inv(gram + np.diag(_DAMPING * np.diag(gram) + _LEAST_DAMPING))
