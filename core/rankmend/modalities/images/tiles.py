"""Work on a picture tile by tile, which keeps it in the cache, bounds the memory and uses every core."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.kernels import threads

Outcome = TypeVar("Outcome")
# Indexes an array of shape (planes, height, width).
Window = tuple[slice, slice, slice]
# Called now and then from the caller's thread. It may raise, to end the work.
Attend = Callable[[], None]

_LONGEST_SIDE, _MARGIN, _BATCH = 288, 16, 16
# Past this deviation, two passes of a box are as good as a Gaussian and far quicker.
_WIDE = 2.5


@dataclass(frozen=True)
class Tile:
    # In the picture: the tile's own pixels, and those with a margin. Then its own pixels within the second.
    own: Window
    padded: Window
    inner: Window


def tiles(shape: tuple[int, ...]) -> list[Tile]:
    def spans(length: int) -> list[tuple[slice, slice, slice]]:
        edges = np.linspace(0, length, -(-length // _LONGEST_SIDE) + 1).astype(int).tolist()
        return [
            (
                slice(start, stop),
                slice(first := max(start - _MARGIN, 0), stop + _MARGIN),
                slice(start - first, stop - first),
            )
            for start, stop in itertools.pairwise(edges)
        ]

    return [
        Tile(*((slice(None), down, across) for down, across in zip(rows, cols, strict=True)))
        for rows, cols in itertools.product(spans(shape[1]), spans(shape[2]))
    ]


def over_tiles(work: Callable[[Tile], Outcome], wanted: Array, attend: Attend) -> list[Outcome]:
    """`work` of each tile that has a `wanted` cell, in order."""
    chosen, outcomes = [tile for tile in tiles(wanted.shape) if wanted[tile.own].any()], []
    for start, stop in threads.ranges(len(chosen), _BATCH):
        attend()
        outcomes += threads.run_all(work, chosen[start:stop])
    return outcomes


def blurred(planes: Array, deviation: float) -> Array:
    """A weighted mean around each pixel, within each plane."""
    if deviation < _WIDE:
        return np.asarray(scipy.ndimage.gaussian_filter(planes, deviation, axes=(1, 2), truncate=2.5, mode="nearest"))
    side = 2 * round(deviation * np.sqrt(1.5)) + 1
    for _ in range(2):
        planes = scipy.ndimage.uniform_filter(planes, side, axes=(1, 2))
    return planes
