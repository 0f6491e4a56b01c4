"""The geometry of a cube's gaps: the places that have no values, the solid gaps, and a fold in the same shapes."""

from dataclasses import dataclass

import numpy as np
import scipy

from rankmend.common.arrays import Array

# A run of gaps is solid if scattered gaps would start one at fewer than this share of the cells.
_CHANCE, _SHORTEST_RUN = 1e-5, 3
# Empty fibres are no accident if there are this many times as many as chance would leave, and so many more.
_EXCESS, _SPARE = 3.0, 2
# The share of the values to hold out, and their most. At least this share of them is held out singly.
_HELD_SHARE, _MOST_HELD, _LEAST_SINGLES = 0.08, 40_000, 0.1
# Solid gaps are copied in blocks of this many times their usual length. Along an axis where that is under two cells,
# each slice is a block.
_BLOCK_RUNS, _LASTING = 4, 2.0
_MOST_SHIFTS = 30


def empty_fibres(seen: Array, axis: int) -> Array:
    """The fibres along the axis that have no values, if they are too many for chance. It keeps a length of 1.

    Chance leaves about f₁² / 2f₂ of them, where f₁ fibres have one value and f₂ have two (Chao, 1984).
    """
    counts = seen.sum(axis=axis, keepdims=True)
    none, one, two = np.bincount(counts.ravel(), minlength=3)[:3]
    expected = one**2 / (2 * (two + 1))
    return np.asarray((counts == 0) & (none > _EXCESS * expected + _SPARE * (expected > 0.01)))


def empty_places(seen: Array, is_timed: bool) -> Array:
    """The places with no value at any step, such as land, shape (1, *rest).

    Unless the first axis is known to be time, there are none where chance or missing slices explain them all.
    """
    if is_timed:
        return np.asarray(~seen.any(axis=0, keepdims=True))
    places, in_slices = empty_fibres(seen, 0), np.zeros((1, *seen.shape[1:]), bool)
    for axis in range(1, seen.ndim):
        in_slices |= ~seen.any(axis=tuple(each for each in range(seen.ndim) if each != axis), keepdims=True)
    return places & empty_fibres(seen | in_slices, 0).any()


def solid_gaps(gaps: Array, seen: Array) -> Array:
    """The gaps that lie in runs too long for chance, or that fill a fibre."""
    # The rate of scattered gaps shows where no shape can have begun: after a value.
    pairs = ((np.moveaxis(gaps, axis, 0)[1:], np.moveaxis(seen, axis, 0)[:-1]) for axis in range(gaps.ndim))
    rate = min((np.count_nonzero(later & open_) + 1) / (np.count_nonzero(open_) + 2) for later, open_ in pairs)
    run, solid = max(int(np.ceil(np.log(_CHANCE) / np.log(rate))), _SHORTEST_RUN) | 1, np.zeros(gaps.shape, bool)
    for axis, length in enumerate(gaps.shape):
        if run < length:
            cores = scipy.ndimage.minimum_filter1d(gaps, run, axis, mode="constant")
            solid |= scipy.ndimage.maximum_filter1d(cores, run, axis)
        else:
            solid |= empty_fibres(~gaps, axis)
    return solid


@dataclass(frozen=True)
class Fold:
    """Values to hold out: shifted copies of the solid gaps, and single cells, in the shares that the gaps have."""

    # The cube's shape.
    held: Array
    shaped: Array
    # The sides of the blocks in which shapes were copied.
    sides: tuple[int, ...]

    @classmethod
    def like(cls, gaps: Array, seen: Array, generator: np.random.Generator) -> "Fold":
        solid, count = solid_gaps(gaps, seen), np.count_nonzero(seen)
        wanted = min(_HELD_SHARE * count, _MOST_HELD)
        share = min(np.count_nonzero(solid) / max(int(gaps.sum()), 1), 1 - _LEAST_SINGLES)
        sides = tuple(_block_side(solid, axis) for axis in range(solid.ndim))
        shaped = _copies(solid, seen, sides, share * wanted, generator)
        singles = generator.random(seen.shape, np.float32) < max(wanted - shaped.sum(), _LEAST_SINGLES * wanted) / count
        return cls(shaped | (singles & seen), shaped, sides)

    def clusters(self, cells: Array) -> Array:
        """For positions in the flattened cube. Those in one block of shapes share their luck."""
        return np.where(self.shaped.ravel()[cells], -1 - _blocks(cells, self.held.shape, self.sides), cells)


def _block_side(solid: Array, axis: int) -> int:
    lines = np.moveaxis(solid, axis, 0)
    runs = np.count_nonzero(lines[0]) + np.count_nonzero(lines[1:] & ~lines[:-1])
    usual = np.count_nonzero(solid) / max(int(runs), 1)
    return int(_BLOCK_RUNS * usual) if usual >= _LASTING else 1


def _blocks(cells: Array, shape: tuple[int, ...], sides: tuple[int, ...]) -> Array:
    corners = [index // side for index, side in zip(np.unravel_index(cells, shape), sides, strict=True)]
    return np.asarray(np.ravel_multi_index(corners, shape))


def _copies(solid: Array, seen: Array, sides: tuple[int, ...], wanted: float, generator: np.random.Generator) -> Array:
    held, spare = np.zeros(solid.shape, bool), np.count_nonzero(seen) // 3
    for _ in range(_MOST_SHIFTS):
        if held.sum() >= wanted:
            break
        shifted = np.roll(solid, generator.integers(solid.shape), tuple(range(solid.ndim)))
        cells = np.flatnonzero(shifted & seen & ~held)
        blocks, sizes = np.unique(_blocks(cells, solid.shape, sides), return_inverse=True, return_counts=True)[1:]
        order, totals = generator.permutation(len(sizes)), np.empty(len(sizes))
        totals[order] = held.sum() + np.cumsum(sizes[order])
        held.ravel()[cells[((totals - sizes < wanted) & (totals <= spare))[blocks]]] = True
    return held
