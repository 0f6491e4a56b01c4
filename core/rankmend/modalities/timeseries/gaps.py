"""The shapes of a log's gaps. `missing` has the shape (series, steps)."""

import numpy as np

from rankmend.common.arrays import Array

# A gap's kind is its distance to the nearest value of its series, and how much of its step is missing.
DEPTHS = np.array([2, 4, 9, 25])
PARTLY, MOSTLY, WHOLLY = range(3)
KINDS = 3 * (len(DEPTHS) + 1)


def distances(missing: Array) -> tuple[Array, Array]:
    """Steps back to the value before each cell, and on to the one after. With none, more than the log has steps."""

    def back(absent: Array) -> Array:
        steps = np.arange(absent.shape[1], dtype=np.int32)
        latest = np.maximum.accumulate(np.where(absent, np.int32(-len(steps) - 1), steps), axis=1)
        return np.asarray(steps - np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-len(steps) - 1))

    return back(missing), back(missing[:, ::-1])[:, ::-1]


def depths(missing: Array) -> Array:
    """Each cell's distance to the nearest other value of its series."""
    return np.asarray(np.minimum(*distances(missing)))


def at_edges(missing: Array) -> Array:
    """The gaps before a series' first value or after its last."""
    return np.logical_and.accumulate(missing, axis=1) | np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1]


def regularly_sampled(missing: Array) -> Array:
    """The series that have two values in a row far more rarely than chance would give: every sixth step, say."""
    seen = ~missing
    return np.asarray((seen[:, 1:] & seen[:, :-1]).mean(axis=1) < seen.mean(axis=1) ** 2 / 4)


def absent_peers(missing: Array) -> Array:
    """For each cell, the share of the other series that have a gap at its step; 1 if there are no others."""
    others = np.float32(len(missing) - 1)
    return (missing.sum(axis=0, dtype=np.float32) - missing) / others if others else np.ones(missing.shape, np.float32)


def kinds(missing: Array) -> Array:
    """Each cell's kind, from 0 to KINDS − 1. An observed cell has the kind that it would have as a gap."""
    absent = absent_peers(missing)
    step_kinds = np.where(absent == 1, WHOLLY, np.where(absent > 0.5, MOSTLY, PARTLY)).astype(np.uint8)
    return np.asarray(step_kinds * (len(DEPTHS) + 1) + np.digitize(depths(missing), DEPTHS).astype(np.uint8))


def is_blackout(kinds: Array) -> Array:
    return np.asarray(kinds // (len(DEPTHS) + 1) == WHOLLY)


def kind_distances() -> Array:
    """How unlike each two kinds are, shape (KINDS, KINDS). A step with no values is far from one with some."""
    step_kinds, depth_kinds = np.divmod(np.arange(KINDS), len(DEPTHS) + 1)
    places = np.array([0, 1, 8])[step_kinds]
    return np.asarray(np.abs(places[:, None] - places) + np.abs(depth_kinds[:, None] - depth_kinds))


def runs(missing: Array) -> tuple[Array, Array, Array]:
    """The series, the first step and the length of every run of gaps."""
    edges = np.diff(missing.view(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
    series, starts = np.nonzero(edges > 0)
    return series, starts, np.nonzero(edges < 0)[1] - starts


def are_scattered(missing: Array) -> bool:
    """Whether the gaps come in runs hardly longer than those of cells that go missing one by one."""
    lengths, share = runs(missing)[2], missing.mean()
    return bool(lengths @ lengths * (1 - share) <= 1.5 * lengths.sum() * (1 + share))


def painted(shape: tuple[int, ...], series: Array, starts: Array, lengths: Array) -> Array:
    """The inverse of `runs`. They may overlap."""
    edges = np.zeros((shape[0], shape[1] + 1), np.int32)
    np.add.at(edges, (series, starts), 1)
    np.add.at(edges, (series, starts + lengths), -1)
    return np.asarray(np.cumsum(edges[:, :-1], axis=1, dtype=np.int32) > 0)
