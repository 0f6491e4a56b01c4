"""Fill each patch of a picture from the patches nearby that look most like it."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import helper, kernel
from rankmend.kernels.vectors import LANES, load, peek, splat, store, total


@helper
def _distances(guide: Array, own: Array, trust: Array, offsets: Array, first: int, count: int, out: Array) -> None:
    """From the patch with the values `own` to the `count` patches whose corners follow the flat position `first`."""
    for start in range(0, count, 2 * LANES):
        # Two sums, so that neither waits for its own last addition.
        near = far = splat(guide, 0)
        for cell in range(len(own)):
            place, value, weight = (
                first + start + np.int64(offsets[cell]),
                splat(guide, own[cell]),
                splat(guide, trust[cell]),
            )
            near_step, far_step = load(guide, place) - value, load(guide, place + LANES) - value
            near, far = near + near_step * near_step * weight, far + far_step * far_step * weight
        store(out, start, near)
        store(out, start + LANES, far)


@helper
def _keep_nearest(distance: float, place: int, distances: Array, places: Array) -> None:
    """Insert into a sorted list, whose last entry drops out."""
    at = len(distances) - 1
    while at and distances[at - 1] > distance:
        distances[at], places[at] = distances[at - 1], places[at - 1]
        at -= 1
    distances[at], places[at] = distance, place


@helper
def _products(weighted: Array, likes: Array, out: Array) -> None:
    """The lower triangle of weighted @ likes.T, two columns at a time. Both `out` and the rows must divide evenly."""
    size = likes.shape[1]
    for like in range(len(out)):
        for other in range(0, min(like + 1, out.shape[1]), 2):
            first = second = splat(likes, 0)
            for cell in range(0, size, LANES):
                own = load(weighted, like * size + cell)
                first = first + own * load(likes, other * size + cell)
                second = second + own * load(likes, (other + 1) * size + cell)
            out[like, other], out[like, other + 1] = total(first), total(second)


@helper
def _solve(system: Array, vector: Array) -> None:
    """Cholesky's method, in place, on the lower triangle."""
    count = len(vector)
    for row in range(count):
        for col in range(row + 1):
            rest = system[row, col]
            for inner in range(col):
                rest -= system[row, inner] * system[col, inner]
            system[row, col] = rest * system[col, col] if col < row else 1 / np.sqrt(max(rest, np.float32(1e-30)))
        for col in range(row):
            vector[row] -= system[row, col] * vector[col]
        vector[row] *= system[row, row]
    for row in range(count - 1, -1, -1):
        vector[row] *= system[row, row]
        for col in range(row):
            vector[col] -= system[row, col] * vector[row]


@kernel
def regress_patches(
    planes: Array,
    trust: Array,
    guide: Array,
    guide_trust: Array,
    corners: Array,
    side: int,
    reach: int,
    count: int,
    ridge: float,
    sums: Array,
    weights: Array,
) -> None:
    """Add the prediction of the patch at each flat position in `corners` to `sums`, weighed by how well it fits.

    The `count` patches within `reach` that are nearest in `guide` have the mean m and the departures X. With T the
    `trust` in the patch's own cells y, the prediction is m + Xᵀ (X T Xᵀ + ridge · a cell's energy)⁻¹ X T (y − m).
    `planes`, `trust` and `sums` have the shape (planes, height, width), and the others (height, width). `guide` has
    spare rows below, since it is read a whole vector at a time. `side` is a multiple of 4, and `count` of 2.
    """
    depth, height, width = planes.shape
    size = depth * side * side
    row_distances = np.empty(2 * (reach + LANES), np.float32)
    own, own_trust = np.empty(side * side, np.float32), np.empty(side * side, np.float32)
    distances, places = np.empty(count, np.float32), np.empty(count, np.int64)
    likes, weighted = np.empty((count + 1, size), np.float32), np.empty((count + 1, size), np.float32)
    roots, mean = np.empty(size, np.float32), np.empty(size, np.float32)
    system, shares = np.empty((count + 1, count), np.float32), np.empty(count, np.float32)
    offsets = np.empty(size, np.uint64)
    for cell in range(size):
        offsets[cell] = (cell // side**2 * height + cell // side % side) * width + cell % side
    values, trusts, totals = planes.ravel(), trust.ravel(), sums.ravel()
    for corner in corners:
        top, left = divmod(corner, width)
        first, last = max(left - reach, 0), min(left + reach, width - side)
        distances[:], places[:] = np.inf, corner
        for cell in range(side * side):
            own[cell], own_trust[cell] = (
                peek(guide, corner + np.int64(offsets[cell])),
                peek(guide_trust, corner + np.int64(offsets[cell])),
            )
        # The nearest rows first: they hold the best matches, after which few others get into the list.
        for turn in range(2 * reach + 1):
            row = top + (turn + 1) // 2 * (1 if turn % 2 else -1)
            if not 0 <= row <= height - side:
                continue
            start = row * width + first
            _distances(guide, own, own_trust, offsets, start, last - first + 1, row_distances)
            for step in range(last - first + 1):
                if row_distances[step] < distances[-1] and start + step != corner:
                    _keep_nearest(row_distances[step], start + step, distances, places)
        mean[:] = 0
        for like in range(count + 1):
            base = np.uint64(places[like] if like < count else corner)
            for cell in range(size):
                likes[like, cell] = values[base + offsets[cell]]
        for like in range(count):
            for cell in range(size):
                mean[cell] += likes[like, cell] * np.float32(1 / count)
        for cell in range(size):
            roots[cell] = trusts[np.uint64(corner) + offsets[cell]]
        for like in range(count + 1):
            for cell in range(size):
                likes[like, cell] -= mean[cell]
                weighted[like, cell] = likes[like, cell] * roots[cell]
        _products(weighted, likes, system)
        shares[:], trusted = system[count], roots.sum()
        penalty = ridge * np.trace(system[:count]) / trusted + 1e-12
        for like in range(count):
            system[like, like] += penalty
        _solve(system, shares)
        for like in range(count):
            for cell in range(size):
                move = shares[like] * likes[like, cell]
                mean[cell] += move
                likes[count, cell] -= move
        misfit = np.float32(0)
        for cell in range(size):
            misfit += roots[cell] * likes[count, cell] ** 2
        weight = 1 / np.sqrt(misfit / trusted + 1e-8)
        for cell in range(size):
            totals[np.uint64(corner) + offsets[cell]] += weight * mean[cell]
        weights[top : top + side, left : left + side] += weight
