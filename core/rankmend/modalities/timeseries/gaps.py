"""The shapes of the gaps in a time series, and their strata. `missing` has the shape (series, steps)."""

import numpy as np

from rankmend.common.arrays import Array

# A cell's stratum says whether few, most or all of the other series are missing too, and gives the class of its
# distance to the nearest value of its series.
DEPTHS = np.array([2, 4, 9, 25])
_CLASSES = len(DEPTHS) + 1
STRATA = 3 * _CLASSES
# A phase is unseen if it has at most this share of the values that well-seen ones have, and they have so many
# that this is no chance.
_UNSEEN, _WELL_SEEN = 0.1, 10


def distances(missing: Array) -> tuple[Array, Array]:
    """Steps back to the value before each cell, and on to the one after. With none, more than there are steps."""

    def back(absent: Array) -> Array:
        steps = np.arange(absent.shape[1], dtype=np.int32)
        latest = np.maximum.accumulate(np.where(absent, np.int32(-len(steps) - 1), steps), axis=1)
        return np.asarray(steps - np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-len(steps) - 1))

    return back(missing), back(missing[:, ::-1])[:, ::-1]


def depths(missing: Array) -> Array:
    """Each cell's distance to the nearest other value of its series."""
    return np.asarray(np.minimum(*distances(missing)))


def greatest_depth(missing: Array) -> int:
    """That of the deepest gap."""
    _, starts, lengths = runs(missing)
    at_end = (starts == 0) | (starts + lengths == missing.shape[1])
    return int(np.where(at_end, lengths, (lengths + 1) // 2).max(initial=0))


def regularly_sampled(missing: Array) -> Array:
    """The series that have two values in a row far more rarely than chance would give: every sixth step, say."""
    seen = ~missing
    return np.asarray((seen[:, 1:] & seen[:, :-1]).mean(axis=1) < seen.mean(axis=1) ** 2 / 4)


def absent_share(missing: Array, absent: Array, count: int) -> Array:
    """For each cell, the share of the other series with a gap at its step, where `absent` of all `count` have one."""
    return (absent - missing) / np.float32(count - 1) if count > 1 else np.ones(missing.shape, np.float32)


def strata(depths: Array, absent: Array) -> Array:
    """From the `depths` and the `absent_share`. A cell with a value has the stratum that it would have as a gap."""
    return np.asarray(((absent > 0.5) * 1 + (absent == 1)) * _CLASSES + np.digitize(depths, DEPTHS), np.uint8)


def is_blackout(strata: Array) -> Array:
    return np.asarray(strata >= 2 * _CLASSES)


def stratum_distances() -> Array:
    """Shape (STRATA, STRATA). A step with no values is far from one with some."""
    kinds, depths = np.divmod(np.arange(STRATA), _CLASSES)
    places = np.array([np.array([0, 1, 8])[kinds], depths])
    return np.asarray(np.abs(places[:, :, None] - places[:, None]).sum(axis=0))


def at_ends(missing: Array) -> Array:
    """The gaps before a series' first value and after its last."""
    return np.logical_and.accumulate(missing, axis=1) | np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1]


def runs(missing: Array) -> tuple[Array, Array, Array]:
    """The series, the first step and the length of every run of gaps."""
    edges = np.diff(missing.view(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    series, starts = np.nonzero(edges > 0)
    return series, starts, np.nonzero(edges < 0)[1] - starts


def painted(shape: tuple[int, ...], series: Array, starts: Array, lengths: Array) -> Array:
    """The inverse of `runs`. They may overlap."""
    edges = np.zeros((shape[0], shape[1] + 1), np.int32)
    np.add.at(edges, (series, starts), 1)
    np.add.at(edges, (series, starts + lengths), -1)
    return np.asarray(np.cumsum(edges[:, :-1], axis=1, dtype=np.int32) > 0)


def phases(steps: int, period: float) -> Array:
    """Each step's place in the cycle, as a whole number."""
    return np.asarray(np.floor(np.arange(steps) % period + 1e-6).astype(np.intp) % int(np.ceil(period)))


def unseen_phases(missing: Array, period: float) -> Array:
    """The gaps, shape (series, steps), at phases for which their series has next to no values, as in lost nights."""
    places = phases(missing.shape[1], period)
    counts = np.array([np.bincount(places, ~series) for series in missing])
    usual = np.quantile(counts, 0.9, axis=1, keepdims=True)
    return np.asarray(((counts <= _UNSEEN * usual) & (usual >= _WELL_SEEN))[:, places] & missing)
