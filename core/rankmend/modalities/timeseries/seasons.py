"""Seasonal periods from the periodogram, and the seasonal means of a series."""

import itertools

import numpy as np
import scipy

from rankmend.common import interpolation
from rankmend.common.arrays import Array, ratio, thin, thin_positions
from rankmend.modalities.timeseries.gaps import phases
from rankmend.modalities.timeseries.pieces import for_pieces

_MOST_SERIES = 24
# The least and the most steps that lead from a series' end back to its start.
_BRIDGE = 16, 1000
# The periodogram is taken at this many frequencies for each that the time series resolves. Below, a frequency is
# counted in repeats over the time series.
_OVERSAMPLING = 4
_FEWEST_REPEATS = 2.7
_MOST_CYCLES = 3
# Two frequencies are distinct if they are this many repeats apart.
_RESOLVED = 2.5
# The leading peak may be any of the first six harmonics: a seventh would make the week the main cycle.
_WEEK = 7
_HARMONICS = range(1, _WEEK)
# Shares of the greatest power that make a peak strong, or notable; and the ratios of frequency and of power by which
# a notable one belongs to a cycle of its own.
_STRONG, _NOTABLE, _FAR_FASTER, _TOWERING = 0.3, 0.03, 6.5, 6.0
# A period is taken for a whole number of steps if that is within this many repeats, and nearly as strong.
_NEARLY_WHOLE, _NEARLY_AS_STRONG = 0.3, 0.9


def find_periods(values: Array, real_peaks: Array, given: float | None = None) -> list[float]:
    """Periods in steps, the main one first, from a table of shape (series, steps) with NaN for gaps.

    Extreme values are clipped, except the `real_peaks`.
    """
    chosen, steps = np.unique(thin_positions(len(values), _MOST_SERIES)), values.shape[1]
    values = values[chosen]
    for series, real in zip(values, real_peaks[chosen], strict=True):
        np.clip(series, *np.nanquantile(thin(series[~np.isnan(series)]), [0.01, 0.99]), out=series, where=~real)
        series -= np.nanmean(series)
    periods = [float(given)] if given else []
    while len(periods) < _MOST_CYCLES:
        # What is known is taken out first, since beside gaps a strong cycle casts false peaks.
        rest = values - seasonal_means(values, periods, steps)
        power, heights = _periodogram(rest)
        if len(periods) == 1 and _has_weeks(heights, steps / periods[0]):
            periods.append(round(_WEEK * periods[0], 3))
            continue
        # One series' heights are exponential, so noise passes this about once in a hundred tables.
        least = (np.log(steps) + 5) * (1 + len(periods))
        places = scipy.signal.find_peaks(heights, least, distance=2 * _OVERSAMPLING)[0]
        new = places >= _FEWEST_REPEATS * _OVERSAMPLING
        for period in periods:
            new &= off_harmonic(places / _OVERSAMPLING, steps / period) > _RESOLVED
        if not len(places := places[new]):
            break
        period = _period(rest, power, _leading_peak(power, places))
        # The peak may be a harmonic of a period that the series is too short to tell from a known one.
        if any(abs(steps / period - steps / known) < _RESOLVED for known in periods):
            break
        periods.append(period)
    return periods if given else sorted(periods)


def _leading_peak(power: Array, places: Array) -> int:
    """The slowest of the strong peaks; or a far faster one that towers over its surroundings, as a day's does over
    the harmonics of the week. The shortest cycle must be found first, or a longer one would swallow it.
    """
    strengths = power[places]
    slowest = places[np.argmax(strengths > _STRONG * strengths.max())]
    for place in places[(places > _FAR_FASTER * slowest) & (strengths > _NOTABLE * strengths.max())]:
        around = (np.abs(places - place) < 2.5 * slowest) & (np.abs(places - place) > slowest / 2)
        if power[place] > _TOWERING * strengths[around].max(initial=0):
            return int(place)
    return int(slowest)


def _periodogram(values: Array) -> tuple[Array, Array]:
    """The series' mean power, and their mean height over their own smooth backgrounds."""
    steps = values.shape[1]
    taper, ramp = scipy.signal.windows.tukey(steps, 0.3), np.linspace(-1, 1, steps)
    centres = np.unique(np.geomspace(3, steps // 2, 40).astype(int))
    # A median over a window that is even on both sides follows any falling background.
    windows = list(zip(centres, np.minimum(np.maximum(centres // 4, 16), centres - 1), strict=True))

    def sums(series: slice) -> Array:
        table = interpolation.linear(values[series])
        table -= table.mean(axis=1, keepdims=True) + np.outer(table @ ramp / (ramp @ ramp), ramp)
        table *= taper / np.maximum(table.std(axis=1, keepdims=True), 1e-6)
        power = np.abs(scipy.fft.rfft(table.astype(np.float32), steps * _OVERSAMPLING)) ** 2
        power += 1e-7 * steps
        plain = power[:, ::_OVERSAMPLING]
        levels = np.log([np.median(plain[:, at - reach : at + reach + 1], axis=1) for at, reach in windows]).T
        frequencies, heights = np.arange(power.shape[1]) / _OVERSAMPLING, np.zeros(power.shape[1])
        for own, level in zip(power, levels, strict=True):
            heights += np.minimum(own * np.exp(-np.interp(frequencies, centres, level)) * np.log(2), 1e4)
        return np.array([power.sum(axis=0), heights], np.float32)

    power, heights = np.sum(for_pieces(sums, (len(values), steps // 2)), axis=0, dtype=float) / len(values)
    return power, heights


def off_harmonic(frequencies: Array, fundamental: float) -> Array:
    """Each frequency's distance to the nearest multiple of the fundamental."""
    return np.asarray(np.abs(frequencies - np.maximum(np.round(frequencies / fundamental), 1) * fundamental))


def _at_harmonics(spectrum: Array, frequency: float, most: int) -> Array:
    places = np.arange(1, most + 1) * frequency * _OVERSAMPLING
    places = places[places < len(spectrum) + _OVERSAMPLING]
    # Along a parabola: straight lines would put every peak on the grid.
    near = np.clip(np.round(places).astype(np.intp), 1, len(spectrum) - 2)
    (low, middle, high), past = spectrum[near + np.arange(-1, 2)[:, None]], np.clip(places - near, -1, 1)
    return np.maximum(middle + past * (high - low) / 2 + past**2 * (high + low - 2 * middle) / 2, 0)


def _period(values: Array, power: Array, place: int) -> float:
    """Of the periods that have this peak among their harmonics, the shortest after which the values best repeat."""
    steps, options = values.shape[1], []
    for harmonic in _HARMONICS:
        if harmonic == 1 or place / _OVERSAMPLING / harmonic >= _FEWEST_REPEATS:
            most = int(np.clip(len(power) * harmonic // place, 1, 48))
            trials = (place / _OVERSAMPLING + np.linspace(-0.5, 0.5, 65)) / harmonic
            scores = [_at_harmonics(power, each, most).sum() for each in trials]
            period = steps / float(trials[np.argmax(scores)])
            lag = max(round(period), 2)
            strong = _at_harmonics(power, steps / lag, most).sum() > _NEARLY_AS_STRONG * max(scores)
            changes = np.abs(values[:, lag:] - values[:, :-lag])
            change = np.nansum(changes) / count if (count := np.count_nonzero(~np.isnan(changes))) else np.inf
            whole = strong and abs(steps / lag - steps / period) < _NEARLY_WHOLE
            options.append((float(lag) if whole else round(period, 3), change))
    leeway = 1.1 + 2 / np.sqrt(np.count_nonzero(~np.isnan(values)))
    return next(period for period, change in options if change <= leeway * min(each for _, each in options))


def _has_weeks(heights: Array, daily: float) -> bool:
    """Whether the first harmonics of seven cycles, apart from the cycle's own, stand out."""
    if daily < 2.5 * _WEEK:
        return False
    harmonics = _at_harmonics(heights, daily / _WEEK, 3 * _WEEK)
    return bool(np.minimum(harmonics[np.arange(1, len(harmonics) + 1) % _WEEK > 0], 8).mean() > 2.2)


def seasonal_means(values: Array, periods: list[float], steps: int) -> Array:
    """The part of centred series that repeats, over `steps`: means by phase, shrunk as far as chance explains them."""
    course = np.zeros((len(values), steps))
    cycles = [phases(steps, period) for period in periods]
    for places, (series, out) in itertools.product(cycles, zip(values, course, strict=True)):
        seen = np.flatnonzero(~np.isnan(series))
        rest, counts = series[seen] - out[seen], np.bincount(places[seen], minlength=places.max() + 1)
        if (spare := len(seen) - np.count_nonzero(counts)) > 0:
            sums = np.bincount(places[seen], rest, len(counts))
            means = ratio(sums, counts)
            noise = float(np.sum((rest - means[places[seen]]) ** 2)) / spare
            signal = max(float(np.nanmean(means**2 - noise / np.maximum(counts, 1))), 1e-12)
            # A phase that is never observed lies between its neighbours.
            known = np.flatnonzero(counts)
            shrunk = sums[known] / (counts[known] + noise / signal)
            out += np.interp(np.arange(len(counts)), known, shrunk, period=len(counts))[places]
    return course


def circle_length(steps: int, periods: list[float]) -> int:
    """A length past the time series' own that holds whole cycles, so that their peaks are sharp, and suits the FFT."""
    least = steps + int(np.clip(steps // 12, *_BRIDGE))
    lengths = np.arange(least, least + int(min(max([*periods, steps / 16 + 8]), steps)) + 1)
    rough = lengths.copy()
    for prime in (2, 3, 5, 7, 11):
        while (divisible := rough % prime == 0).any():
            rough[divisible] //= prime
    costs = 0.004 * np.log2(rough) + 0.02 * (lengths - least) / steps
    for period in periods:
        # A period that is no whole number is known only roughly, and so is worth no slow FFT.
        costs += np.abs(lengths / period - np.round(lengths / period)) * (1 if period == int(period) else 0.05)
    return int(lengths[np.argmin(costs)])
