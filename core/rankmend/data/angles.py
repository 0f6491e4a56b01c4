"""Tell degrees on a circle, such as a wind direction or a longitude, from their values."""

import re

import numpy as np
import scipy.special

from rankmend.common.arrays import Array

_DIRECTION = re.compile(r"(?i).*(dir|azimuth|bearing|heading|angle|richtung).*|wd|wind|wd[ _].*")
_LONGITUDE = re.compile(r"(?i).*(lon|lng).*")
_SECTORS, _FEWEST_AT_AN_END, _FEWEST_DISTINCT = 8, 3, 5
# At least this share of the values in the quarter at either end are followed by another there.
_LINGERING = 0.15
# A step across the cut is at most this many times as long as the step that any other point of the circle lies in.
_LONGER = 2
# Degrees in steps of this size or more are the points of a compass.
_COARSE = 5
# A quarter of the steps across the cut have it in their first quarter. A prevailing wind leaves at least this share.
_NEAR_CUT, _SIGNIFICANCE = 0.15, 0.05


def is_angle(series: list[tuple[Array, Array]]) -> bool:
    """Whether the values pass over the cut at 360 or at ±180 as they do over any other point of a circle.

    `series` are each unit's steps and values, in order.
    """
    values = np.concatenate([each for _, each in series])
    start = -180 if len(values) and values.min() < 0 else 0
    if not len(values) or values.min() < start or values.max() > start + 360 or np.ptp(values) < 270:
        return False
    # A calm is written as 0, and so is a machine that is off.
    series = [(steps[each != 0], each[each != 0] - start) for steps, each in series]
    before, after = (np.concatenate([each[part] for _, each in series]) for part in (slice(-1), slice(1, None)))
    apart = np.maximum(np.concatenate([np.diff(steps) for steps, _ in series]), 1)
    return (
        len(np.unique(before)) >= _FEWEST_DISTINCT and _ends_meet(before, after) and _is_seamless(before, after, apart)
    )


def _ends_meet(before: Array, after: Array) -> bool:
    """On a line, successive values lie at both ends more rarely than in opposite sectors. On a circle, more often."""
    counts = np.histogram2d(before, after, _SECTORS, [[0, 360], [0, 360]])[0]
    sizes = np.maximum(counts.sum(axis=0), counts.sum(axis=1))
    distances = np.abs(np.subtract.outer(*[np.arange(_SECTORS)] * 2))
    ends, opposite = distances == _SECTORS - 1, np.abs(distances - _SECTORS / 2) <= 1
    chance = np.outer(sizes, sizes)
    expected = chance[ends].sum() * counts[opposite].sum() / max(chance[opposite].sum(), 1)
    is_frequent = counts[ends].sum() > 1.5 * expected + 2 * np.sqrt(expected)
    # A spike leaves at once, but an angle lingers on either side.
    lingers = all(counts[end, end].sum() >= _LINGERING * sizes[end].sum() for end in (slice(2), slice(-2, None)))
    return bool(is_frequent and lingers and sizes[[0, -1]].min() >= _FEWEST_AT_AN_END)


def _is_seamless(before: Array, after: Array, apart: Array) -> bool:
    """Whether the steps across the cut are like the others, and unlike those of a machine between 4 W and 345 W."""
    distances = np.abs(after - before)
    across, turns = distances > 180, np.minimum(distances, 360 - distances)
    others = turns[~across] / np.sqrt(apart[~across])
    # A longer step is likelier to hold a given point, hence the size-biased mean.
    usual = (others**2).sum() / max(others.sum(), 1e-12)
    levels = np.unique(np.concatenate([before, after]))
    spacing = float(np.median(np.diff(levels)))
    is_compass = spacing >= _COARSE and 360 - np.ptp(levels) <= 2.01 * spacing
    if np.median(turns[across] / apart[across]) > max(_LONGER * usual, 2 * spacing * is_compass):
        return False
    # The cut falls anywhere in the steps that cross it, so some begin or end close to it, on either side.
    shares = (360 - np.maximum(before, after)[across]) / np.maximum(turns[across], 1e-12)
    fewest = min(np.count_nonzero(shares < 0.25), np.count_nonzero(shares > 0.75))
    return bool(is_compass or scipy.special.bdtr(fewest, len(shares), _NEAR_CUT) > _SIGNIFICANCE)


def names_an_angle(name: str | None) -> bool:
    return bool(_DIRECTION.fullmatch(name or "") or _LONGITUDE.fullmatch(name or ""))


def suggests_angle(name: str | None, values: Array) -> bool:
    """Degrees under a direction's name that come close to north from both sides."""
    if not _DIRECTION.fullmatch(name or "") or not len(values):
        return False
    return bool(0 <= values.min() < 20 and 340 < values.max() <= 360)
