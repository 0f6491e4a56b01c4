"""What may have happened to a stretch of one series: an offset, a drift, another unit or added noise.

Each is fitted to the whitened residuals, and they are compared by their likelihood (Chen and Liu, 1993). A stretch runs
from `start` to before `stop`, counted in the series' measured values.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rankmend.common.arrays import NORMAL_MEDIAN, Array, median, thin
from rankmend.faults.reference import quantiles
from rankmend.faults.residuals import Residuals, spread, student_cost

# Anything shorter is left to the search for spikes. A slope or a variance needs more values than a level.
SHORTEST, _SHORTEST_RAMP, _SHORTEST_NOISE = 4, 24, 16
# No fault covers more than this share of a series, or the rest would be the fault.
_LONGEST = 0.5
# The weaker of a fault's two parts, its jump back or its slope, must have this score.
_SECOND_PART = 2.5
# A drift with no reset must reach this many times the usual residual.
_FAR_OFF = 10.0
# The cost, in log-likelihood, of a factor that is no known change of unit; and the least such factor.
_FREE_FACTOR, _LEAST_FACTOR = 6.0, 1.25
# Factor and shift: Celsius read as Fahrenheit, and the reverse.
_TEMPERATURES = (1.8, 32.0), (1 / 1.8, -32 / 1.8)
# A value is rough if its second difference is past this quantile of the series' own, which for normal noise is so many
# standard deviations.
_ROUGH, _ROUGH_NORMAL = 0.9, 1.645
# Noise makes this share of the values rough. A burst needs this log-likelihood ratio, and a median this far past rough.
_ROUGH_IN_NOISE, _BURST, _LOUD = 0.6, 20.0, 1.6
# In white noise these ratios are near 1: of its roughness to its size, of its median roughness to its mean, and of its
# quietest third to its loudest. A storm is smoother, comes in gusts, and dies down.
_WHITE, _NORMAL_TAILS, _STEADY = 0.6, 0.6, 0.3
# The score of noise, for each time that it is louder than the series.
_SCORE_PER_LOUDNESS = 1.6


@dataclass(frozen=True)
class Intervention:
    kind: Literal["offset", "drift", "scale", "noise"]
    start: int
    stop: int
    # The shift, the shift that the drift reaches, the factor, or the noise's standard deviation.
    size: float
    # Shape (stop - start,): the values without it, and their standard errors.
    repaired: Array
    errors: Array
    # The log-likelihood that it gains.
    gain: float
    # The evidence for it, in standard errors.
    score: float
    # Whether it is a known change of unit.
    is_exact: bool = False

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)


def _innovations(series: Residuals, start: int, stop: int, inside: Array | None = None) -> tuple[Array, slice]:
    """In scales, as far as a stretch bears on them, with these residuals `inside` it; and its place among them."""
    first = max(start - len(series.response), 0)
    residuals, own = series.raw[first : stop + len(series.response)].copy(), slice(start - first, stop - first)
    if inside is not None:
        residuals[own] = inside
    return series.whiten(residuals) / series.scale, own


def _gain(series: Residuals, start: int, stop: int, inside: Array) -> float:
    before, after = (student_cost(_innovations(series, start, stop, each)[0]).sum() for each in (None, inside))
    return float(before - after)


def _rescaled_cost(scores: Array) -> float:
    """Of scores that are given a scale of their own."""
    scale = max(spread(scores), 1)
    return float(student_cost(scores / scale).sum() + len(scores) * np.log(scale))


def event_gain(series: Residuals, start: int, stop: int) -> float:
    """That of the rival to a fault: the series moves as it always does, only more."""
    scores, own = _innovations(series, start, stop)
    return float(student_cost(scores[own]).sum()) - _rescaled_cost(scores[own])


def shifted(series: Residuals, kind: Literal["offset", "drift", "scale"], start: int, shape: Array) -> Intervention:
    """The addition of a multiple of this shape, by generalised least squares."""
    stop, response = start + len(shape), series.response
    moves = np.diff(shape, prepend=0 if start else shape[0], append=0)[: len(series) - start]
    overlap = np.sum(np.convolve(moves, response) ** 2) / (response @ response) or np.inf
    size = float(moves @ series.shifts[start : stop + 1] / overlap)
    repaired = series.values[start:stop] - size * shape
    errors = series.errors[start : stop + 1]
    error = float(np.sqrt(moves**2 @ errors**2 / (moves @ moves or 1) / overlap)) or np.inf
    gain = _gain(series, start, stop, repaired - series.reference[start:stop])
    return Intervention(kind, start, stop, size, repaired, error * shape, gain, abs(size) / error / series.inflation)


def around_jump(series: Residuals, place: int) -> list[Intervention]:
    """The offsets that may begin or end with this jump, and the drift that may end with it."""
    response, size = series.response, series.shifts[place]
    overlaps = np.correlate(response, response, "full")[len(response) - 1 :] / (response @ response)
    # The shifts that are left without this one, each as a share of a jump back.
    back, distances = -series.shifts / size, np.abs(np.arange(len(series)) - place)
    back[distances < len(response)] += overlaps[distances[distances < len(response)]]
    found = [_returning(series, place, back), _drifting(series, place, back, overlaps)]
    # A jump that never comes back makes an offset of its shorter side.
    start, stop = (0, place) if 2 * place < len(series) else (place, len(series))
    if stop - start >= SHORTEST:
        found.append(shifted(series, "offset", start, np.ones(stop - start)))
    return list(filter(None, found))


def _returning(series: Residuals, place: int, back: Array) -> Intervention | None:
    """The jump back is likelier the better it matches, and the nearer it is."""
    others = np.flatnonzero(back * abs(series.shifts[place]) > _SECOND_PART * series.inflation * series.errors)
    others = others[(np.abs(others - place) >= SHORTEST) & (np.abs(others - place) <= _LONGEST * len(series))]
    if not len(others):
        return None
    shares, errors = back[others], series.errors[others] / abs(series.shifts[place])
    mismatch = student_cost((shares - 1) / np.hypot(np.sqrt(2) * errors, 0.25))
    odds = student_cost(np.minimum(shares, 1) / errors) - mismatch - np.log(np.abs(others - place))
    other = int(others[np.argmax(odds)])
    return shifted(series, "offset", min(place, other), np.ones(abs(other - place)))


def _drifting(series: Residuals, place: int, back: Array, overlaps: Array) -> Intervention | None:
    """Each value of a ramp is a small shift, so their mean and its variance follow for every length at once."""
    lengths = np.arange(1, min(place, int(_LONGEST * len(series))) + 1)
    if len(lengths) <= _SHORTEST_RAMP:
        return None
    means = np.cumsum(back[place - lengths]) / lengths
    variances = np.cumsum(np.cumsum(np.pad(2 * overlaps, (0, len(lengths)))[: len(lengths)]) - 1) / lengths**2
    best = _SHORTEST_RAMP + int(np.argmax((means - variances / 2)[_SHORTEST_RAMP:]))
    if means[best] * abs(series.shifts[place]) < _SECOND_PART * series.shift_scale * np.sqrt(variances[best]):
        return None
    return shifted(series, "drift", place - best - 1, lengths[: best + 1] / (best + 1))


def wandering_off(series: Residuals) -> Intervention | None:
    """A drift that is still under way at the end. With no jump to go by, it is a broken line fitted to the levels."""
    half = len(series) // 2
    usual = series.calm[:half] - (level := float(quantiles(series.calm[:half], 0.5)[0]))
    scale = max(spread(usual), series.scale)
    if abs(np.median(series.calm[-_SHORTEST_NOISE:]) - level) < _FAR_OFF * scale:
        return None
    lengths, sums = np.arange(1.0, half + 1), np.cumsum(np.cumsum(series.calm[: -half - 1 : -1] - level))
    best = _SHORTEST_RAMP + int(np.argmax((sums**2 / np.cumsum(lengths**2))[_SHORTEST_RAMP:]))
    ramp, start = lengths[: best + 1] * sums[best] / np.sum(lengths[: best + 1] ** 2), len(series) - best - 1
    if spread(series.calm[start:] - level - ramp) > _SECOND_PART * scale:
        return None
    repaired, errors = series.values[start:] - ramp, ramp / ramp[-1] * scale
    return Intervention("drift", start, len(series), ramp[-1], repaired, errors, 0.0, abs(ramp[-1]) / scale)


def _best_segment(gains: Array) -> tuple[int, int]:
    """The start and the stop of the run with the greatest sum (Kadane's problem)."""
    sums = np.cumsum(np.append(0, gains))
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    return int(np.argmin(sums[: stop + 1])), stop


def _surroundings(series: Residuals, start: int, stop: int) -> slice:
    margin = max((stop - start) // 2, _SHORTEST_NOISE)
    return slice(max(start - margin, 0), min(stop + margin, len(series)))


def rescaled(series: Residuals, start: int, stop: int, unit: float) -> list[Intervention]:
    """The changes of unit that may explain about this stretch. The values are in multiples of `unit`."""
    values, expected = series.values[start:stop], series.expected(start, stop)
    ratio = spread(values) / (spread(expected) or np.inf)
    if not 0 < ratio < np.inf or 1 / _LEAST_FACTOR < ratio < _LEAST_FACTOR:
        return []
    known: list[tuple[float, float]] = [
        (10.0 ** np.clip(round(np.log10(ratio)), -3, 3), 0.0),
        *((factor, shift / unit) for factor, shift in _TEMPERATURES),
    ]
    misfits = [spread((values - shift) / factor - expected) for factor, shift in known]
    found, (factor, shift) = [], known[int(np.argmin(misfits))]
    if factor != 1 and min(misfits) < spread(values - expected):
        for first, last in {(start, stop), _converted_extent(series, start, stop, factor, shift)}:
            if last - first >= SHORTEST:
                found.append(_converted(series, first, last, factor, shift))
    # Any other factor could be a real burst, so its only evidence is that of its two ends.
    ends = shifted(series, "scale", start, expected)
    if ends.size > -1 and abs(np.log1p(ends.size)) > np.log(_LEAST_FACTOR):
        own = _converted(series, start, stop, 1 + ends.size, 0.0)
        errors, score = np.abs(ends.errors) / own.size, min(ends.score, own.score)
        found.append(replace(own, errors=errors, gain=own.gain - _FREE_FACTOR, score=score, is_exact=False))
    return found


def between_jumps(series: Residuals, place: int, least: float) -> list[tuple[int, int]]:
    """Where a jump multiplies the values, the stretches up to the next jump of either sign on each side."""
    smaller, larger = sorted(np.abs(series.values[place - 1 : place + 1]))
    if larger < np.sqrt(10) * smaller:
        return []
    others = np.array([0, len(series), *(other for _, other in series.jumps(least))])
    before, after = others[others <= place - SHORTEST], others[others >= place + SHORTEST]
    spans = (int(before.max(initial=0)), place), (place, int(after.min(initial=len(series))))
    return [(start, stop) for start, stop in spans if SHORTEST <= stop - start <= _LONGEST * len(series)]


def _converted_extent(series: Residuals, start: int, stop: int, factor: float, shift: float) -> tuple[int, int]:
    """Where the converted values lie nearer to the expected ones than the measured do."""
    near, scale = _surroundings(series, start, stop), series.wander((stop - start) // 2)
    values, expected = series.values[near], series.expected(near.start, near.stop)
    gains = student_cost((values - expected) / scale) - student_cost(((values - shift) / factor - expected) / scale)
    first, last = _best_segment(gains - np.log(factor))
    return near.start + first, near.start + last


def _converted(series: Residuals, start: int, stop: int, factor: float, shift: float) -> Intervention:
    repaired = (series.values[start:stop] - shift) / factor
    # The second term is the Jacobian, without which any factor that quietens the series would gain.
    gain = _gain(series, start, stop, repaired - series.reference[start:stop]) - (stop - start) * np.log(factor)
    score = np.sqrt(2 * max(gain - event_gain(series, start, stop), 0))
    ends = [place for place in (start, stop) if 0 < place < len(series)]
    jumps = np.abs(series.shifts[ends]) / series.errors[ends] / series.inflation
    score = max(score, jumps.min() * np.sqrt(len(ends)) if ends else 0)
    errors = np.full(stop - start, series.resolution / max(factor, 1))
    return Intervention("scale", start, stop, factor, repaired, errors, float(gain), float(score), is_exact=True)


def as_lost(series: Residuals, found: Intervention) -> Intervention:
    """The part of a stretch that departs most, with its expected values in place of a correction."""
    departures = series.values[found.span] - series.expected(found.start, found.stop)
    first, last = (0, len(departures))
    if found.kind != "noise":
        first, last = _best_segment(np.abs(departures) - median(np.abs(departures)) / 4)
        found = replace(found, kind="offset", size=median(departures))
    start, stop = found.start + first, found.start + last
    errors = np.full(stop - start, series.wander((stop - start) // 4))
    return replace(found, start=start, stop=stop, repaired=series.expected(start, stop), errors=errors)


def bursts(series: Residuals) -> list[tuple[float, int, int]]:
    """The stretches in which most values are rough, by Page's cumulative sum: each one's score, start and stop."""
    sizes = series.roughness
    level = max(float(quantiles(thin(sizes, 2000), _ROUGH)[0]), series.resolution)
    smooth, rough = np.log([(1 - _ROUGH_IN_NOISE) / _ROUGH, _ROUGH_IN_NOISE / (1 - _ROUGH)])
    sums = np.cumsum(np.append(0, smooth + (rough - smooth) * (sizes > level)))
    heights, found = sums - np.minimum.accumulate(sums), []
    zeros = np.append(np.flatnonzero(heights == 0), len(heights))
    for index in np.flatnonzero(np.maximum.reduceat(heights, zeros[:-1]) >= _BURST):
        start = int(zeros[index])
        stop = start + int(np.argmax(heights[start : zeros[index + 1]]))
        loudness = median(sizes[start:stop]) / level
        if loudness > _LOUD and _SHORTEST_NOISE <= stop - start <= _LONGEST * len(series):
            found.append((loudness * _ROUGH_NORMAL / NORMAL_MEDIAN, start, stop))
    return found


def noisy(series: Residuals, start: int, stop: int) -> Intervention | None:
    """White noise of one variance, with the extent that fits it best."""
    near, sizes = _surroundings(series, start, stop), series.roughness
    outside = np.concatenate([sizes[near.start : start], sizes[stop : near.stop]])
    loud, quiet = spread(sizes[start:stop]), max(spread(outside), spread(sizes), series.resolution / 2)
    gains = student_cost(sizes[near] / quiet) - student_cost(sizes[near] / loud) - np.log(loud / quiet)
    start, stop = (near.start + end for end in _best_segment(gains))
    # A second difference reaches one value further on each side.
    start, stop = start + (start > 0), stop - (stop < len(series))
    if stop - start < _SHORTEST_NOISE:
        return None
    bridge, inside = series.bridge(start, stop), sizes[start:stop]
    deviations, thirds = series.raw[start:stop] - bridge, [each.mean() for each in np.array_split(inside, 3)]
    if (
        spread(inside) < _WHITE * spread(deviations)
        or median(inside) < _NORMAL_TAILS * inside.mean()
        or min(thirds) < _STEADY * max(thirds)
    ):
        return None
    quiet = max(quiet, float(quantiles(np.delete(sizes, slice(start, stop)), _ROUGH)[0]) / _ROUGH_NORMAL)
    gain = _gain(series, start, stop, bridge) - _rescaled_cost(deviations / series.scale)
    score = _SCORE_PER_LOUDNESS * loud / quiet
    return Intervention("noise", start, stop, spread(deviations), series.expected(start, stop), inside, gain, score)
