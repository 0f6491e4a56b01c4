"""Choose pixels to hold out in the shapes of a picture's real gaps. Masks have the shape (planes, height, width)."""

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.modalities.images.candidates import gap_depths
from rankmend.modalities.images.tiles import tiles

# The shares of the values to hide singly and in shapes, and the most pixels of each.
_SINGLE_SHARE, _SMALL_SHARE, _ENOUGH_SINGLES, _MOST_SINGLES = 0.03, 0.1, 1000, 12_000
_SHAPED_SHARE, _MOST_SHAPED = 0.07, 60_000
_MOST_SHIFTS, _TRIES = 40, 4
# A run of gaps is a shape if scattered gaps would start one at fewer than this share of the cells.
_CHANCE, _SHORTEST_RUN = 1e-5, 3
# Shapes are copied in blocks of this many times their depth, and no fewer pixels than this.
_BLOCK_DEPTHS, _LEAST_BLOCK = 8, 32
# A large picture is validated in this many of its tiles, unless its gaps are too deep for them.
_MOST_TILES, _DEEPEST_IN_TILES = 16, 32


def imitate_gaps(missing: Array, usable: Array, generator: np.random.Generator) -> tuple[Array, Array]:
    """Some of the `usable` cells: whole lines, shifted copies of the solid gaps, and single pixels.

    Also the area in which to judge them, shape (height, width). Lines reach past it, or they would not be empty.
    """
    rows, cols = (np.asarray(missing.all(axis=(0, other))) for other in (2, 1))
    lines = np.broadcast_to(rows[:, None] | cols, missing.shape)
    solid = _solid(missing & ~lines, ~missing)
    depth = int(gap_depths(solid).max()) if solid.any() else 0
    area = _area(missing.shape, generator) if depth <= _DEEPEST_IN_TILES else np.ones(missing.shape[1:], bool)
    held = np.zeros(missing.shape, bool)
    held |= _lines_like(rows, generator)[:, None] | _lines_like(cols, generator)
    if depth:
        held |= _shapes_like(solid, solid | lines | held, area, depth, generator)
    free = usable & area & ~held
    pixels = np.count_nonzero(free) / len(free)
    wanted = min(max(_SINGLE_SHARE * pixels, min(_SMALL_SHARE * pixels, _ENOUGH_SINGLES)), _MOST_SINGLES)
    singles = generator.random(missing.shape[1:], np.float32) < wanted / max(pixels, 1)
    # Where real gaps, impulses included, take single planes of a pixel, so do as many of these.
    lost = ~usable & ~solid & ~lines
    whole, some = (np.count_nonzero(each) for each in (lost.all(axis=0), lost.any(axis=0)))
    places = np.nonzero(singles)
    split = generator.random(len(places[0])) < (1 - whole / some if some else 0)
    planes = generator.integers(len(free), size=len(split))
    for plane in range(len(free)):
        held[plane][places] |= free[plane][places] & (~split | (planes == plane))
    return held & usable, area


def _area(shape: tuple[int, ...], generator: np.random.Generator) -> Array:
    area, every = np.zeros(shape[1:], bool), tiles(shape)
    for index in generator.permutation(len(every))[:_MOST_TILES]:
        area[every[index].own[1:]] = True
    return area


def _solid(gaps: Array, seen: Array) -> Array:
    """The gaps that lie in runs too long for chance."""
    # The rate of scattered gaps shows where no shape can have begun: after two values.
    open_ = seen[:, 1:, :-1] & seen[:, :-1, 1:]
    rate = (np.count_nonzero(gaps[:, 1:, 1:] & open_) + 1) / (np.count_nonzero(open_) + 2)
    run = max(int(np.ceil(np.log(_CHANCE) / np.log(rate))), _SHORTEST_RUN) | 1
    solid = np.zeros(gaps.shape, bool)
    for axis in (1, 2):
        if run < gaps.shape[axis]:
            cores = scipy.ndimage.minimum_filter1d(gaps, run, axis, mode="constant")
            solid |= scipy.ndimage.maximum_filter1d(cores, run, axis)
    return solid


def _lines_like(empty: Array, generator: np.random.Generator) -> Array:
    """Runs of lines as long as the empty ones, and apart from them if there is room. Shape (lines,)."""
    held, lengths = np.zeros(len(empty), bool), np.bincount(scipy.ndimage.label(empty)[0])[1:]
    lengths = np.minimum(lengths, len(empty) // 6)
    for attempt in range(8 * _MOST_SHIFTS if len(lengths) else 0):
        length = generator.choice(lengths)
        start = generator.integers(1, len(empty) - length)
        crowded = attempt > 6 * _MOST_SHIFTS and not held.any()
        if crowded or not (empty | held)[start - 1 : start + length + 1].any():
            held[start : start + length] = ~empty[start : start + length]
        if held.sum() >= min(_SHAPED_SHARE / 2 * len(empty), _MOST_SHIFTS):
            break
    return held


def _shapes_like(solid: Array, taken: Array, area: Array, depth: int, generator: np.random.Generator) -> Array:
    """Shifted copies of the solid gaps, which keep a pixel away from what is `taken` so as not to merge with it."""
    _, height, width = solid.shape
    wanted = min(_SHAPED_SHARE * np.count_nonzero(area), max(_MOST_SHAPED, 16 * depth**2)) * len(solid)
    side, held = max(_BLOCK_DEPTHS * depth, _LEAST_BLOCK), np.zeros(solid.shape, bool)
    outline, crowded = solid.any(axis=0), scipy.ndimage.maximum_filter(taken.any(axis=0), 3)
    room = area & ~crowded
    for _ in range(_MOST_SHIFTS):
        # Of a few shifts, the one that is cut up least, as between lines of text.
        shifts = generator.integers((height, width), size=(_TRIES, 2)).tolist()
        shift = min(shifts, key=lambda each: np.count_nonzero(np.roll(outline, each, axis=(0, 1)) & crowded))
        copy = np.roll(solid, shift, axis=(1, 2)) & room
        if (count := np.count_nonzero(copy)) > wanted:
            blocks = (
                np.arange(height, dtype=np.int32)[:, None] // side * width + np.arange(width, dtype=np.int32) // side
            )
            sizes = np.bincount(blocks[copy.any(axis=0)], minlength=blocks.max() + 1) * len(solid)
            order = generator.permutation(len(sizes))
            kept = np.zeros(len(sizes), bool)
            kept[order] = np.cumsum(sizes[order]) - sizes[order] < wanted
            return np.asarray(held | (copy & kept[blocks]))
        held, wanted = held | copy, wanted - count
        room &= ~copy.any(axis=0)
    return held
