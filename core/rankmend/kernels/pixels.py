"""How likely each pixel's value is, given the pixels around it."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import kernel

# A neighbour within this many widths supports a value, and this share of the neighbours is a quorum.
_NEAR, _QUORUM = 1.5, 0.5


@kernel
def likelihoods(
    plane: Array,
    trust: Array,
    first: int,
    last: int,
    steps: Array,
    enough: float,
    bandwidth: float,
    least_width: float,
    widest: float,
    black: float,
    white: float,
    wary: bool,
    out: Array,
) -> None:
    """For the rows first..last, the density of each value under a mixture of t distribution centred on its neighbours.

    `steps`, shape (count, 2), lead to the neighbours, nearest first. They are taken until their `trust`, which is 0
    in a gap, adds up to `enough`. They have 4 degrees of freedom, and a width of `least_width` plus `bandwidth`
    times the neighbours' mean deviation, which counts up to `widest` for a value within that of a quarter of them.

    A value of `black` or `white` may have been clipped, so it gets the chance of
    all that lies past it, and in full from a neighbour that was clipped too. If `wary`, the neighbours near the value
    count only as far as they make a quorum, so that a few impulses side by side cannot vouch for each other. A pixel
    with too few neighbours to judge it gets infinity.
    """
    height, width = plane.shape
    values, weights = np.empty(len(steps), np.float32), np.empty(len(steps), np.float32)
    for row in range(first, last):
        for col in range(width):
            own, count, trusted, total, mean = plane[row, col], 0, 0.0, 0.0, 0.0
            out[row, col] = np.inf
            if np.isnan(own):
                continue
            for step in range(len(steps)):
                down, right = row + steps[step, 0], col + steps[step, 1]
                if 0 <= down < height and 0 <= right < width and trust[down, right] > 0:
                    values[count] = plane[down, right]
                    weights[count] = trust[down, right] / (steps[step, 0] ** 2 + steps[step, 1] ** 2)
                    trusted += trust[down, right]
                    total += weights[count]
                    mean += weights[count] * values[count]
                    count += 1
                    if trusted >= enough:
                        break
            if trusted < enough / 2:
                continue
            deviation, tame = 0.0, 0.0
            for each in range(count):
                deviation += weights[each] * abs(values[each] - mean / total)
                tame += weights[each] if abs(values[each] - own) < widest else 0.0
            # A wild neighbour must not spread the distribution so thin that every value beside it looks like an
            # impulse.
            deviation = min(deviation, widest * total) if tame > total / 4 else deviation
            scale, clipped = least_width + bandwidth * deviation / total, own in (black, white)
            near, far, support = 0.0, 0.0, 0.0
            for each in range(count):
                distance = abs(own - values[each]) / scale
                root = 1 / np.sqrt(4 + distance * distance)
                chance = 12 * root**5 / scale
                if clipped:
                    rest = 4 * root * root / (1 + distance * root)
                    chance = rest * rest * (3 - rest) / 4 if distance else 1.0
                if distance < _NEAR:
                    near, support = near + weights[each] * chance, support + weights[each]
                else:
                    far += weights[each] * chance
            out[row, col] = (far + near * (min(support / total / _QUORUM, 1.0) ** 3 if wary else 1.0)) / total
