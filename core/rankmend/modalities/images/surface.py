"""The smoothest surface through the known pixels, where smoothness along an edge counts for more than across it.

With J the mean of ∇u ∇uᵀ around a pixel, over all planes, the surface u minimises

    Σ S (div(D ∇u))² + tension · ∇uᵀ D ∇u          D = (J + a floor)^(−power),  S = 1 / the mean of D's eigenvalues

D = I would be biharmonic inpainting. D and u are found in turn, from the surface of a picture of half the size. Where
a pixel has only some planes, the planes' energies are coupled by the inverse covariance of their detail.
"""

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.kernels.surface import relax
from rankmend.modalities.images.tiles import Attend, Tile, blurred, over_tiles

_ROUNDS = 3
# J is averaged over this many pixels, and its floor is this share of its mean.
_REACH, _FLOOR = 2.0, 0.02
_POWER, _TENSION = 0.85, 0.02
# A little weight on the diagonals makes the stencil more nearly the same in all directions.
_DIAGONAL = 0.2
_MOST_STEPS, _TOLERANCE = 60, 0.03
# Planes that are copies of each other keep this share of detail of their own.
_OWN_DETAIL = 0.02
# Their covariance is taken from at most so many rows, and at least so many steps, at a smaller size if need be.
_MOST_ROWS, _FEWEST_STEPS = 256, 100
# The blur that takes the blocks out of a doubled picture.
_UNBLOCKING = 0.7


def fill(picture: Array, wanted: Array, attend: Attend) -> Array:
    """The picture with no gaps. Tiles with no `wanted` gap get only a rough fill."""
    missing = np.isnan(picture)
    if not missing.any():
        return picture
    if min(picture.shape[1:]) < 2:
        return _fill_line(picture, attend)
    start, coupling = np.where(missing, _from_half_size(picture, attend), picture), _coupling(picture)
    filled = start.copy()

    def work(tile: Tile) -> None:
        planes, free = start[tile.padded], missing[tile.padded]
        coupled = coupling if (free != free[0]).any() else np.eye(len(planes), dtype=np.float32)
        for _ in range(_ROUNDS):
            planes = _relaxed(planes, free, *_steering(planes), coupled)
        filled[tile.own] = planes[tile.inner]

    over_tiles(work, wanted & missing, attend)
    return filled


def _fill_line(picture: Array, attend: Attend) -> Array:
    """A picture one pixel high or wide has no squares to take slopes in, so it is doubled."""
    _, height, width = picture.shape
    if height == width:
        return np.nan_to_num(picture)
    doubled = picture.repeat(2, axis=1 if height == 1 else 2)
    return fill(doubled, np.isnan(doubled), attend)[:, :height, :width]


def _from_half_size(picture: Array, attend: Attend) -> Array:
    _, height, width = picture.shape
    if max(height, width) <= 2:
        return np.broadcast_to(np.nan_to_num(np.fmax.reduce(picture, axis=(1, 2), keepdims=True)), picture.shape)
    half = _halved(picture)
    half = fill(half, np.isnan(half), attend)
    return blurred(half.repeat(2, axis=1).repeat(2, axis=2)[:, :height, :width], _UNBLOCKING)


def _halved(picture: Array) -> Array:
    planes, height, width = picture.shape
    sums, counts = np.zeros((2, planes, (height + 1) // 2, (width + 1) // 2), np.float32)
    for down, right in np.ndindex(2, 2):
        part = picture[:, down::2, right::2]
        seen, place = ~np.isnan(part), np.s_[:, : part.shape[1], : part.shape[2]]
        sums[place] += np.where(seen, part, 0)
        counts[place] += seen
    return np.asarray(sums / np.where(counts > 0, counts, np.nan))


def _coupling(picture: Array) -> Array:
    """Shape (planes, planes), from the steps between neighbours that have all planes."""
    count = len(picture)
    rows = picture[:, thin(np.arange(picture.shape[1]), _MOST_ROWS)]
    steps = np.diff(rows, axis=2).reshape(count, -1).astype(float)
    steps = steps[:, ~np.isnan(steps).any(axis=0)]
    if steps.shape[1] < _FEWEST_STEPS < picture[0].size:
        return _coupling(_halved(picture))
    if steps.shape[1] < _FEWEST_STEPS or not steps.any():
        return np.eye(count, dtype=np.float32)
    # The few largest steps must not decide alone.
    sizes = np.linalg.norm(steps, axis=0)
    steps /= np.sqrt(sizes + sizes.mean())
    covariance = steps @ steps.T
    covariance /= np.trace(covariance) / count
    return np.asarray(np.linalg.inv(covariance + _OWN_DETAIL * np.eye(count)), np.float32)


def _steering(planes: Array) -> tuple[Array, Array]:
    """D as the kernel's links, shape (4, height + 2, width + 2), and S, with the same border."""
    _, height, width = planes.shape
    falling, rising = planes[:, 1:, 1:] - planes[:, :-1, :-1], planes[:, :-1, 1:] - planes[:, 1:, :-1]
    across, down = falling + rising, falling - rising
    products = [(across * across + down * down) / 2, (across * across - down * down) / 2, across * down]
    # J = [[mean + stretch, shear], [shear, mean − stretch]] in each square of four pixels, and then D likewise.
    mean, stretch, shear = blurred(np.stack([each.sum(axis=0) for each in products]), _REACH)
    floor, radius = _FLOOR * mean.mean() + 1e-20, np.hypot(stretch, shear) + 1e-30
    weak, strong = ((1 + np.maximum(mean + sign * radius, 0) / floor) ** -_POWER for sign in (1, -1))
    weak, strong = weak / strong.mean(), strong / strong.mean()
    mean, turn = (weak + strong) / 2, (weak - strong) / 2
    stretch, shear = turn * (stretch / radius), turn * (shear / radius)
    # Any weight on the diagonals up to the mean gives the same energy to a plane, and none a negative one.
    diagonal = np.abs(shear) + _DIAGONAL * np.maximum(mean - np.abs(stretch) - np.abs(shear), 0)
    links = np.zeros((4, height + 2, width + 2), np.float32)
    for shift in (0, 1):
        links[0, 1 + shift : height + shift, 1:width] += (mean + stretch - diagonal) / 2
        links[1, 1:height, 1 + shift : width + shift] += (mean - stretch - diagonal) / 2
    links[2, 1:height, 1:width], links[3, 1:height, 2 : width + 1] = (diagonal + shear) / 2, (diagonal - shear) / 2
    inverse = np.pad(1 / mean, 1, "edge")
    return links, np.pad((inverse[1:, 1:] + inverse[1:, :-1] + inverse[:-1, 1:] + inverse[:-1, :-1]) / 4, 1)


def _relaxed(planes: Array, free: Array, links: Array, stiffness: Array, coupling: Array) -> Array:
    count, width = len(planes), links.shape[2]
    links, stiffness = links.reshape(4, -1), stiffness.ravel()
    # The diagonal of L S L + tension · L preconditions the search.
    degrees, diagonal = np.zeros((2, len(stiffness)), np.float32)
    for link, step in zip(links[:, :-1], (1, width, width + 1, width - 1), strict=True):
        link = link[: len(stiffness) - step]
        for own, other in (np.s_[:-step, step:], np.s_[step:, :-step]):
            degrees[own] += link
            diagonal[own] += link * link * stiffness[other]
    diagonal += degrees * (degrees * stiffness + _TENSION) + 1e-20
    values, freedom = (np.pad(each, ((0, 0), (1, 1), (1, 1))).reshape(count, -1) for each in (planes, free))
    freedom = freedom / (diagonal * coupling.diagonal()[:, None])
    relax(values, freedom, links, stiffness, _TENSION, coupling, width, _MOST_STEPS, _TOLERANCE)
    return values.reshape(count, -1, width)[:, 1:-1, 1:-1]
