"""Tell degrees on a circle, such as a wind direction or a longitude, from their values."""

import re

import numpy as np

from rankmend.arrays import Array

_DIRECTION = re.compile(r"(?i).*(dir|azimuth|bearing|heading|angle|richtung).*|wd|wind|wd[ _].*")
_SECTORS, _FEWEST_AT_AN_END, _FEWEST_DISTINCT = 8, 3, 5
# Values cluster around the cut if at most this share of them lie on the far half of the circle.
_FAR_SHARE = 0.05


def is_angle(series: list[Array], outage: int = 1) -> bool:
    """Whether the values meet across the cut at 360 or at ±180. `series` are in order, an array for each unit.

    On a line, successive values lie at its two ends more rarely than at any other distance. On a circle the ends are
    neighbours, so they follow each other more often than opposite sectors do. `outage` is the most steps between two
    values, in which the cut may have been crossed unseen.
    """
    values = np.concatenate(series)
    start = -180 if len(values) and values.min() < 0 else 0
    if not len(values) or values.min() < start or values.max() > start + 360 or np.ptp(values) < 270:
        return False
    # A calm is written as 0, and so is a machine that is off.
    series = [each[each != 0] - start for each in series]
    before, after = (np.concatenate([each[part] for each in series]) for part in (slice(-1), slice(1, None)))
    if len(np.unique(before)) < _FEWEST_DISTINCT:
        return False
    turns = np.abs((after - before + 180) % 360 - 180)
    if not turns.any() or 360 - np.ptp(values) > (outage + 0.01) * np.quantile(turns[turns > 0], 0.9):
        return False
    counts = np.histogram2d(before, after, _SECTORS, [[0, 360], [0, 360]])[0]
    sizes = np.maximum(counts.sum(axis=0), counts.sum(axis=1))
    apart = np.abs(np.subtract.outer(*[np.arange(_SECTORS)] * 2))
    ends, opposite = apart == _SECTORS - 1, np.abs(apart - _SECTORS / 2) <= 1
    if min(sizes[[0, -1]]) < _FEWEST_AT_AN_END or not counts[ends].sum():
        return False
    chance = np.outer(sizes, sizes)
    expected = chance[ends].sum() * counts[opposite].sum() / max(chance[opposite].sum(), 1)
    is_clustered = sizes[_SECTORS // 4 : -_SECTORS // 4].sum() <= _FAR_SHARE * sizes.sum()
    return bool(is_clustered or counts[ends].sum() > 1.5 * expected + 2 * np.sqrt(expected))


def suggests_angle(name: str | None, values: Array) -> bool:
    """Degrees under a direction's name that come close to north from both sides."""
    if not _DIRECTION.fullmatch(name or "") or not len(values):
        return False
    return bool(0 <= values.min() < 20 and 340 < values.max() <= 360)
