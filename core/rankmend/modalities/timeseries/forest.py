"""A series as a function of its drivers and the calendar, by iterated bagging (Breiman, 2001) of randomised trees.

The stationary model is linear, and a plant's answer to light, or a building's to the weather, is not. A second forest
learns the first one's out-of-bag residuals, which takes back much of its bias. Tables have the shape (series, steps).
"""

import numpy as np
import scipy

from rankmend.common.arrays import Array, thin, thin_positions
from rankmend.kernels import threads, trees
from rankmend.modalities.timeseries.stationary.smoother import Smoother
from rankmend.validation.screening import encompassing, within_budget

# The trees in each stage, and the least rows in their leaves. A rough forest has one stage, on so many rows.
_STAGES, _ROUGH_STAGES, _ROUGH_ROWS = ((40, 5), (20, 20)), ((6, 8),), 3000
_TRIES, _MOST_LEAVES = 8, 4000
# So many other series are drivers, each as it is and as its means over a few steps and over a cycle.
_DRIVERS, _FEW_STEPS, _USUAL_CYCLE = 5, 5, 24
# Features are tried at random, and the date must be tried this many times as often to follow the seasons.
_DATE_WEIGHT = 5
_FEWEST_VALUES = 200
# Forests are screened for so many series. They are grown for this share of the cells, or for so many.
_SCREENED, _SHARE, _LEAST_CELLS = 8, 0.15, 80_000
# The share of the error that they must promise to cut: each in an average series, and together in all.
_LEAST_GAIN = 0.004


def screen(smoother: Smoother, held: Array, gap_counts: Array, seed: int) -> Array:
    """The series, sorted, in which a rough forest foresees the smoother's errors. Those with most gaps are tried.

    `held` has the values that the smoother has not seen, and NaN elsewhere.
    """
    means, seen = smoother.mean[:, : smoother.steps], smoother.seen
    tried = np.argsort(-gap_counts, kind="stable")[: min(_SCREENED, np.count_nonzero(gap_counts))]

    def gain(series: int) -> float:
        cells, known = np.flatnonzero(~np.isnan(held[series])), np.flatnonzero(seen[series])
        if len(known) < _FEWEST_VALUES or not smoother.attend():
            return 0.0
        departures = predict(means, series, seen[series], smoother.periods, seed, rough=True) - means[series]
        both = np.array([departures[cells], departures[cells] - np.interp(cells, known, departures[known])])
        return max(encompassing((held[series] - means[series])[cells], both, np.searchsorted(known, cells)), 0) ** 2 / 2

    merits = np.array(threads.run_all(gain, tried.tolist())) * gap_counts[tried]
    budget = max(_SHARE * means.size, _LEAST_CELLS, smoother.steps)
    chosen = within_budget(merits - _LEAST_GAIN * gap_counts.mean(), np.full(len(tried), smoother.steps), budget)
    return np.sort(tried[chosen]) if merits[chosen].sum() > _LEAST_GAIN * gap_counts.sum() else tried[:0]


def predict(table: Array, series: int, seen: Array, periods: list[float], seed: int, rough: bool = False) -> Array:
    """One series at every step, from a `table` with no gaps. It is learned where `seen`, and out of bag there."""
    if seen.sum() < _FEWEST_VALUES:
        return np.asarray(table[series], float)
    lines, generator = _features(table, series, periods), np.random.default_rng([seed, 8])
    inputs, places, total = np.ascontiguousarray(lines.T), np.flatnonzero(seen), np.zeros(len(seen))
    places, targets = thin(places, _ROUGH_ROWS) if rough else places, table[series].astype(float)
    for count, least in _ROUGH_STAGES if rough else _STAGES:
        own, root = np.zeros((1, len(seen)), np.float32), np.zeros(1, np.intp)
        for _ in range(count // 2):
            # Each pair of trees halves the rows, so every row is out of the bag as often as any other.
            for members in np.array_split(generator.permutation(places), 2):
                asked, state = np.ones(own.shape, bool), int(generator.integers(2**31))
                asked[0, members], own[:] = False, 0
                leaf = max(least, len(members) // _MOST_LEAVES)
                nodes = trees.grown(lines, targets, np.sort(members), leaf, _TRIES, state)
                trees.descend(inputs, root, *nodes, asked, own)
                total += own[0] / count
                total[places] += own[0, places] / count
        residuals = table[series] - total
        reach = np.abs(residuals[places]).mean()
        targets, lines[-1], inputs[:, -1] = np.clip(residuals, -reach, reach), total, total
    return total


def _features(table: Array, series: int, periods: list[float]) -> Array:
    """Shape (features, steps). The last is the date, until a stage's prediction takes its place."""
    steps, sample = np.arange(table.shape[1]), table[:, thin_positions(table.shape[1], 2000)]
    sample = sample - sample.mean(axis=1, keepdims=True)
    strengths = np.abs(sample @ sample[series]) / (np.linalg.norm(sample, axis=1) + 1e-9)
    others = [each for each in np.argsort(-strengths, kind="stable")[: _DRIVERS + 1] if each != series][:_DRIVERS]
    windows = 1, _FEW_STEPS, int(periods[0]) if periods else _USUAL_CYCLE
    drivers = [line for window in windows for line in scipy.ndimage.uniform_filter1d(table[others], window)]
    phases = [wave(2 * np.pi * steps / period) for period in periods for wave in (np.cos, np.sin)]
    weekdays = [steps % (7 * period) for period in periods[:1]]
    return np.array([*drivers, *phases, *weekdays, *[steps] * (_DATE_WEIGHT + 1)], np.float32)
