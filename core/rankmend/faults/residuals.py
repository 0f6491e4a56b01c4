"""A series less its reference, whitened by a long autoregression: intervention analysis (Box and Tiao, 1975).

Only the values that were measured count as steps, so a jump across a gap stays sharp. Arrays have the shape (values,).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import NORMAL_MEAN, Array, median, thin, thin_positions
from rankmend.faults.reference import quantiles, without_spikes

# The autoregression is on the means of so many past values (Corsi, 2009), which gives a long memory in few terms.
_WINDOWS = np.array([2, 4, 8, 16, 32, 64])
_SAMPLE = 1000
# The upper quartile of |z| for a standard normal z.
_NORMAL_QUARTILE = 1.1503
# The volatility on either side of a step is taken over this many.
_NEARBY = 12
# The degrees of freedom of the innovations' Student's t.
_DEGREES = 4.0
# A series makes a habit of jumps that are no larger than its so-manyth largest, and one more for every so many values.
_HABIT, _VALUES_PER_JUMP = 12, 600
# Normal noise would give that jump about this score.
_USUAL_SCORE = 2.8


def spread(values: Array) -> float:
    """A robust standard deviation about 0. The upper quartile suits coarsely rounded values better than the median."""
    return float(quantiles(np.abs(thin(values, _SAMPLE)), 0.75)[0]) / _NORMAL_QUARTILE


def roughness(values: Array) -> Array:
    """The sizes of the second differences, which for white noise are as large as the noise itself."""
    sizes = np.abs(values[2:] - 2 * values[1:-1] + values[:-2]) / np.sqrt(6)
    return np.concatenate([sizes[:1], sizes, sizes[-1:]])


def student_cost(scores: Array) -> Array:
    """The negative log density of Student's t, up to a constant."""
    return np.asarray((_DEGREES + 1) / 2 * np.log1p(scores**2 / _DEGREES))


@dataclass(frozen=True)
class Residuals:
    steps: Array
    values: Array
    reference: Array
    # The part of the reference that repeats.
    season: Array
    # The least change that the sensor can show.
    resolution: float

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def raw(self) -> Array:
        return np.asarray(self.values - self.reference)

    @cached_property
    def calm(self) -> Array:
        """Without spikes, which are judged later and must not pass for the ends of a stretch."""
        return without_spikes(self.raw)

    @cached_property
    def response(self) -> Array:
        """The innovations that a level shift of 1 causes, from its own step on."""
        windows, calm = _WINDOWS[len(self) >= 8 * _WINDOWS], self.calm
        rows, sums = windows[-1] + thin_positions(len(calm) - windows[-1], _SAMPLE), np.cumsum(np.append(0, calm))
        table = calm[rows - 1] - (sums[rows] - sums[rows - windows[:, None]]) / windows[:, None]
        table = np.vstack([table, calm[rows] - calm[rows - 1]])
        # Rows just after a fault's ends would teach it that nothing ever returns.
        sizes = np.abs(table)
        table /= np.maximum((sizes / (3 * quantiles(sizes, 0.75) + self.resolution)).max(axis=0), 1) ** 2
        gram = table @ table.T
        ridge = 1e-3 * gram.diagonal()[:-1] + len(rows) * self.resolution**2 / 100
        slopes = np.linalg.solve(gram[:-1, :-1] + np.diag(ridge), gram[:-1, -1])
        return np.append(1, -slopes @ np.maximum(1 - np.arange(1, windows[-1]) / windows[:, None], 0))

    def whiten(self, values: Array) -> Array:
        """The innovations of any series of consecutive values."""
        return np.convolve(np.diff(values, prepend=values[0]), self.response)[: len(values)]

    @cached_property
    def innovations(self) -> Array:
        return self.whiten(self.calm)

    @cached_property
    def scale(self) -> float:
        return max(spread(self.innovations), self.resolution / 2)

    def wander(self, lag: int) -> float:
        """The usual change over so many values."""
        lag = int(np.clip(lag, 1, len(self) // 8))
        return max(spread(self.calm[lag:] - self.calm[:-lag]), self.scale)

    @cached_property
    def shifts(self) -> Array:
        """At each value, the generalised least squares estimate of a level shift that begins there."""
        return self.shifts_in(self.innovations)

    def shifts_in(self, innovations: Array) -> Array:
        weights = self.response / (self.response @ self.response)
        return np.correlate(innovations, weights, "full")[len(weights) - 1 :]

    @cached_property
    def shift_scale(self) -> float:
        return max(spread(self.shifts), self.resolution / 2)

    @cached_property
    def errors(self) -> Array:
        """The standard errors of the `shifts`: larger in a volatile time, and across a gap."""
        changes = np.abs(np.diff(self.calm, prepend=self.calm[0]))
        sums = np.cumsum(np.concatenate([np.zeros(_NEARBY + 1), changes, np.zeros(_NEARBY)]))
        means = (sums[_NEARBY:] - sums[:-_NEARBY]) / (_NEARBY * NORMAL_MEAN * self.wander(1))
        factors = np.maximum(np.maximum(means[: len(self)], means[_NEARBY + 1 :]), 1)
        waits = np.diff(self.steps, prepend=self.steps[0]) * (len(self) / (self.steps[-1] - self.steps[0] + 1))
        if (longest := waits.max()) > 2:
            lags = 4 ** np.arange(np.log(longest) // np.log(4) + 2)
            growth = np.maximum.accumulate([self.wander(lag) for lag in lags]) / self.wander(1)
            factors[waits > 2] *= np.interp(waits[waits > 2], lags, growth)
        return np.asarray(self.shift_scale * factors)

    @cached_property
    def _peaks(self) -> tuple[Array, Array]:
        """The places at which the level most likely jumps, strongest first, and their scores."""
        scores = np.abs(self.shifts) / self.errors
        places = 1 + np.flatnonzero(scores[1:] > _USUAL_SCORE)
        around = self.shifts.take(places + np.arange(-3, 4)[:, None], mode="clip") * np.sign(self.shifts[places])
        places = places[around[3] >= around.max(axis=0)]
        places = places[np.argsort(-scores[places], kind="stable")]
        return places, scores[places]

    @cached_property
    def inflation(self) -> float:
        """Real series have heavier tails than any model, so a score is divided by what the series' own jumps reach."""
        scores, rank = self._peaks[1], _HABIT + len(self) // _VALUES_PER_JUMP
        return float(scores[rank]) / _USUAL_SCORE if len(scores) > rank else 1.0

    def jumps(self, least: float) -> list[tuple[float, int]]:
        """The score and the place of each jump with at least that score."""
        places, scores = self._peaks[0], self._peaks[1] / self.inflation
        return list(zip(scores[scores > least].tolist(), places.tolist(), strict=False))

    @cached_property
    def roughness(self) -> Array:
        return roughness(self.raw)

    def bridge(self, start: int, stop: int) -> Array:
        """The residuals that the values on either side of a stretch suggest for it."""
        # The mean of as many as it takes to average the white noise away.
        count = int(np.clip(self.response @ self.response, 1, len(self.response)) * 2)
        sides = self.calm[max(start - count, 0) : start], self.calm[stop : stop + count]
        levels = [median(side) for side in sides if len(side)] or [0.0]
        return np.linspace(levels[0], levels[-1], stop - start + 2)[1:-1]

    def expected(self, start: int, stop: int) -> Array:
        """The values of a stretch, as predicted without any of them."""
        return np.asarray(self.reference[start:stop] + self.bridge(start, stop))
