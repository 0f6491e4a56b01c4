"""What is known at each cell of a log that hints at the size of its error. Shapes are (series, steps)."""

from collections.abc import Iterator

import numpy as np
import scipy.ndimage

from rankmend.common.arrays import Array
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.candidates import Candidates
from rankmend.modalities.timeseries.outliers import spikes

# A series' usual volatility counts as this many neighbouring values: few, since calm can be a hundred times calmer.
_USUAL_WORTH = 0.1
_NEAR_IN_TIME = 0.6 ** np.abs(np.arange(-12, 13))


def deviations(view: Candidates) -> Array:
    """The stationary model's own, in the log's units. Shape (series, steps)."""
    filling, absent = view.filling, gaps.absent_peers(view.missing) ** 2
    standard = filling.with_peers * (filling.alone / filling.with_peers) ** absent
    return view.scale.stretch(view.stationary, standard).astype(np.float32) + np.float32(1e-20)


def signs(view: Candidates, deviation: Array) -> Iterator[Array]:
    """None of them is taken from the cell's own value."""
    filling, seen, absent = view.filling, ~view.missing, gaps.absent_peers(view.missing)
    before, after = gaps.distances(view.missing)
    yield np.log(np.minimum(before, after), dtype=np.float32)
    # The blend's error may grow into a gap faster than the model's, or slower.
    yield np.log(before + after, dtype=np.float32)
    yield np.log(filling.with_peers / view.model.least_deviations())
    yield absent
    yield absent == 1
    yield (peers_worth := np.log(filling.alone / filling.with_peers))
    yield peers_worth * (absent == 1)
    # How large the left-out residuals are: in the series, near the cell, and in all series at about that time.
    usual = spikes.usual_sizes(filling.scores, seen)
    sizes = np.where(seen, np.minimum(np.abs(filling.scores) / usual, 100), 0).astype(np.float32)
    yield np.broadcast_to(np.log(np.maximum(usual / np.median(usual), 0.01)), seen.shape)
    yield np.log(spikes.volatility(sizes, seen, worth=_USUAL_WORTH))
    sums, counts = (scipy.ndimage.convolve1d(each.sum(axis=0, dtype="f"), _NEAR_IN_TIME) for each in (sizes, seen))
    yield np.log((np.maximum(sums - sizes, 0) + _USUAL_WORTH) / (counts - seen + _USUAL_WORTH))
    # The level, how far the series moves across the gap, and how far the candidates disagree.
    left_out = filling.means - np.where(seen, filling.scores * filling.with_peers, 0)
    yield np.clip(left_out, -3, 3)
    steps, left_out = np.arange(seen.shape[1]), view.scale.restore(left_out)
    earlier, later = (
        np.take_along_axis(view.stationary, np.clip(ends, 0, steps[-1]), axis=1)
        for ends in (steps - before, steps + after)
    )
    for difference in (later - earlier, earlier + (later - earlier) * (before / (before + after)) - left_out):
        yield np.log1p(np.abs(difference) / deviation)
    yield np.log1p(np.abs(view.low_rank - left_out) / deviation)
