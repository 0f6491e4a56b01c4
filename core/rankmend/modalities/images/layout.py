"""Whether a matrix is a picture, and the picture that it is."""

from dataclasses import dataclass

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, median, thin, thin_positions, typical_size
from rankmend.data.problems import Completion
from rankmend.kernels import threads
from rankmend.modalities.images.frame import Frame

_FEWEST_LINES, _FEWEST_VALUES = 16, 300
_COLOURS = 3
# Neighbours are compared in this many bands of two rows.
_BANDS, _BAND_CELLS, _FEWEST_PAIRS, _SAMPLE = 96, 1 << 18, 50, 2048
# In a picture, neighbours differ by less than this share of what any two pixels of a line do, along both axes.
_MOST_ROUGHNESS, _MOST_ROUGHNESS_IN_VALUE = 0.7, 0.35
# Past this ratio of the two axes' steps, one is time and the other a list of sensors that happen to be alike,
# unless both are below this share.
_MOST_ANISOTROPY, _SMOOTH = 2.5, 0.05
# A narrow table this many times as long as it is wide is a time series, however smooth it is across.
_LONG, _NARROW = 4, 100
# Thirds of a matrix are colour planes if their steps are correlated this much.
_LEAST_PLANE_LIKENESS = 0.2
_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class Layout:
    problem: Completion
    frame: Frame
    # Shape (planes, height, width), in standard units, with NaN for gaps.
    picture: Array

    @classmethod
    def of(cls, problem: Completion, planes: int) -> "Layout":
        (height, width), sample = problem.shape, thin(problem.values)
        frame = Frame(planes, median(sample), float(2 ** np.floor(np.log2(typical_size(sample - median(sample))))))
        picture = np.empty((planes, height, width // planes), np.float32)
        for first, last in threads.ranges(height, _ROWS_AT_ONCE):
            picture[:, first:last] = frame.split(frame.standard(problem.dense_rows(np.arange(first, last))))
        return cls(problem, frame, picture)

    def mask(self, positions: Array) -> Array:
        chosen = np.zeros(self.problem.shape, bool)
        chosen[self.problem.cells(positions)] = True
        return self.frame.split(chosen)

    def positions(self, chosen: Array) -> Array:
        """The inverse of `mask`, sorted."""
        return np.flatnonzero(self.frame.joined(chosen)[self.frame.joined(~np.isnan(self.picture))])

    def positions_at(self, planes: Array, rows: Array, cols: Array) -> Array:
        chosen, positions = np.zeros(self.picture.shape, bool), np.empty(len(rows), np.intp)
        chosen[planes, rows, cols] = True
        positions[np.lexsort((cols, planes, rows))] = self.positions(chosen)
        return positions


def count_planes(problem: Completion, uploaded: int | None) -> int:
    """The colour planes of a picture, which an upload states and a bare array shows. 0 for any other matrix."""
    sample = thin(problem.values)
    if not _may_be_picture(problem) or not typical_size(sample - median(sample)):
        return 0
    return uploaded or _planes_shown(problem)


def _may_be_picture(problem: Completion) -> bool:
    """By its size and its traits alone."""
    height, width = problem.shape
    dense = height * width <= min(limits.DENSE_SPARSENESS * problem.count, _COLOURS * limits.PIXELS)
    tabular = problem.traits.time_axis is not None or problem.traits.indicators
    return dense and not tabular and min(height, width) >= _FEWEST_LINES and problem.count >= _FEWEST_VALUES


def _planes_shown(problem: Completion) -> int:
    """The colour planes of a bare array that is ordered alike on both axes. 0 for any other."""
    height, width = problem.shape
    if min(height, width) < _NARROW and max(height, width / _COLOURS) > _LONG * min(height, width):
        return 0
    # Of two rows that have values, the second is the next such: whole lines may be missing.
    known = np.flatnonzero(problem.known[0])
    firsts = thin_positions(len(known) - 1, max(min(_BANDS, _BAND_CELLS // width), 4))
    if not len(firsts):
        return 0
    bands = np.array([problem.dense_rows(known[at : at + 2]) for at in firsts])
    ordered, known = np.sort(thin(problem.values, _SAMPLE)), problem.known[1]
    # Ranks, so that neither impulses nor skew decide. But in a drawing they follow the noise, and only values show
    # order.
    ranks = np.where(np.isnan(bands), np.nan, np.searchsorted(ordered, bands))
    values = bands.clip(*np.quantile(ordered, [0.02, 0.98], method="nearest")) / (np.abs(ordered).max() or 1)
    if not (_is_ordered(ranks, known, 0.5, _MOST_ROUGHNESS) or _is_ordered(values, known, 2, _MOST_ROUGHNESS_IN_VALUE)):
        return 0
    planes = _COLOURS if width % _COLOURS == 0 and _has_planes(ranks[:, 0]) else 1
    sides = sorted((height, width // planes))
    return planes if sides[0] >= _NARROW or (sides[0] >= _FEWEST_LINES and sides[1] <= _LONG * sides[0]) else 0


def _is_ordered(bands: Array, known: Array, power: float, most: float) -> bool:
    """`bands` has the shape (bands, 2, width). Differences are averaged by that `power`."""

    def distance(first: Array, second: Array) -> float:
        sizes = np.abs(first - second)
        sizes = sizes[~np.isnan(sizes)]
        return float(np.mean(sizes**power) ** (1 / power)) if len(sizes) >= _FEWEST_PAIRS else np.nan

    upper, lower, generator = bands[:, 0, known], bands[:, 1, known], np.random.default_rng(0)
    down, across = distance(upper, lower), distance(upper[:, 1:], upper[:, :-1])
    any_down = distance(upper, lower[generator.permutation(len(lower))])
    any_across = distance(upper, upper[:, generator.permutation(upper.shape[1])])
    share = most if max(down, across) <= _MOST_ANISOTROPY * min(down, across) else _SMOOTH
    return down < share * any_down and across < share * any_across


def _has_planes(rows: Array) -> bool:
    """Whether the rows rise and fall at the same places in each third."""
    thirds = rows.reshape(len(rows), _COLOURS, -1)
    signs = np.concatenate([np.sign(thirds[..., lag:] - thirds[..., :-lag]) for lag in (1, 2, 3, 4)], axis=2)
    # Less what a slope across the whole matrix would give.
    signs -= np.nansum(signs, axis=2, keepdims=True) / np.maximum((~np.isnan(signs)).sum(axis=2, keepdims=True), 1)
    products = signs[:, 1:] * signs[:, :-1]
    sizes = (signs[:, 1:] ** 2 + signs[:, :-1] ** 2) / 2
    return bool(
        np.count_nonzero(sizes > 0) >= _FEWEST_PAIRS and np.nansum(products) > _LEAST_PLANE_LIKENESS * np.nansum(sizes)
    )
