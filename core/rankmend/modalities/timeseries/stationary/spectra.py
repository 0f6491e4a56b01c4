"""Estimate the stationary model from a table with no gaps: the maximisation step of its EM."""

import itertools

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.timeseries.pieces import for_pieces
from rankmend.modalities.timeseries.seasons import off_harmonic
from rankmend.modalities.timeseries.stationary.autoregression import Lags
from rankmend.modalities.timeseries.stationary.covariance import whitener
from rankmend.modalities.timeseries.stationary.spectrum import Spectrum, group_slices

# The background at bin k is a mean over k / _SMOOTHING bins each way, and over at least _LEAST_REACH.
_SMOOTHING, _LEAST_REACH = 4, 12
# No spectrum falls below this share of its mean, which float64 still resolves.
_FLOOR = 1e-13
# A bin lies on a harmonic of the main cycle, on one of a longer cycle, in one of three wings beside the first kind,
# or in the background. The wings, which a cycle has when it drifts, end at these distances in bins.
_HARMONIC, _LONGER, _WINGS, _BACKGROUND = 0, 1, (2, 3, 4), 5
_ON, _WING_ENDS = 0.6, (1.6, 4.6, np.inf)
# With fewer cycles than this, harmonics take so many of the bins that they would fit anything. They then count only
# where they have this many times the power of the rest.
_CROWDED, _TOWERING = 10, 1.5
# A band has at least this many bins for each series, and this many in all. Each is twice as wide as the last.
_BAND_BINS, _LEAST_BAND = 1.5, 24
# Coherence costs the square of the number of series, so more than this many are cut into groups.
_GROUP = 256
_BINS_AT_ONCE = 1024


def estimate_spectrum(table: Array, steps: int, cycles: list[float], rough: bool) -> Spectrum:
    """From standard series of shape (series, length), of which the first `steps` are the time series.

    A `rough` table has only been interpolated, so its seam is tapered away and no lags are learned from it.
    """
    length, shape = table.shape[1], (len(table), table.shape[1] // 2 + 1)
    lags, places, floors = Lags(length), _places(length, cycles), np.empty((len(table), 1), np.float32)
    coefficients, power, flattening = np.empty(shape, np.complex64), np.empty(shape, "f"), np.empty(shape, "f")

    def transform(series: slice) -> None:
        coefficients[series] = own = scipy.fft.rfft(table[series].astype(float), norm="ortho")
        guide = own = own.real**2 + own.imag**2
        if rough:
            guide = np.abs(scipy.fft.rfft(table[series, :steps] * np.hanning(steps), length, norm="ortho")) ** 2
        floors[series] = _FLOOR * np.maximum(own.mean(axis=1, keepdims=True), 1e-3)
        # What is smoothed is the spectrum of an autoregression's residuals: it is nearly flat, so means do it no harm.
        flattening[series] = lags.gains(lags.fit_filters(guide + floors[series])[0]) + 1e-20
        power[series] = (own + floors[series]) * flattening[series]

    for_pieces(transform, table.shape)
    power[:, 0] = power[:, 1]
    if cycles and length / cycles[0] < _CROWDED:
        places[~_towers(power, places == _HARMONIC)] = _BACKGROUND
    amplitudes = _smoothed(power, places, length / cycles[0] if cycles else 0)
    amplitudes /= flattening
    amplitudes += floors
    coefficients /= np.sqrt(amplitudes, out=amplitudes)
    return Spectrum(length, amplitudes, *_coherence(coefficients, places <= _LONGER, steps / length, rough))


def _places(length: int, cycles: list[float]) -> Array:
    """Where each bin lies among the cycles' harmonics."""
    bins = np.arange(length // 2 + 1)
    places = np.full(len(bins), _BACKGROUND)
    for index, period in enumerate(cycles):
        spacing = length / period
        apart = off_harmonic(bins, spacing)
        if index:
            places[(apart < _ON) & (places != _HARMONIC)] = _LONGER
            continue
        for wing, end in reversed(list(zip(_WINGS, _WING_ENDS, strict=True))):
            places[apart < min(end, spacing / 6 if wing > _WINGS[0] else spacing / 3)] = wing
        places[apart < _ON] = _HARMONIC
    return places


class _Windows:
    """Weighted means over the `bins` within reach of each."""

    def __init__(self, bins: Array, reaches: Array, weights: Array | float = 1.0) -> None:
        self.first, self.last = np.searchsorted(bins, bins - reaches), np.searchsorted(bins, bins + reaches, "right")
        self.weights, self.totals = weights, 1
        self.totals = self.means(np.ones((1, len(bins))))[0]

    def means(self, values: Array) -> Array:
        """Of `values` of shape (series, bins)."""
        sums = np.zeros((len(values), len(self.first) + 1))
        np.cumsum(values * np.asarray(self.weights, float), axis=1, dtype=float, out=sums[:, 1:])
        return np.asarray(
            np.maximum((sums.take(self.last, axis=1) - sums.take(self.first, axis=1)) / self.totals, 1e-35)
        )


def _towers(power: Array, harmonics: Array) -> Array:
    """For each bin, whether the harmonics around it stand above the other bins."""
    bins = np.arange(power.shape[1])
    reaches = np.maximum(bins // _SMOOTHING, _LEAST_REACH)
    on, off = (_Windows(bins, reaches, each + 1e-9).means(power) for each in (harmonics, ~harmonics))
    return np.asarray(np.log(on / off).mean(axis=0) > np.log(_TOWERING))


def _smoothed(power: Array, places: Array, spacing: float) -> Array:
    """A smooth background, times the height of the peaks: first pooled over the series, then each one's own."""
    bins = np.arange(power.shape[1])
    smooth, shape = np.empty_like(power), (len(power), 2 * len(bins))
    windows = _Windows(bins, np.maximum(bins // _SMOOTHING, _LEAST_REACH), np.where(places == _BACKGROUND, 1, 1e-6))

    def background(series: slice) -> Array:
        smooth[series] = windows.means(power[series])
        return np.asarray((power[series] / smooth[series]).sum(axis=0, dtype=float))

    heights, peaks = np.sum(for_pieces(background, shape), axis=0) / len(power), []
    for place in range(_BACKGROUND):
        if len(chosen := np.flatnonzero(places == place)):
            near = np.maximum(chosen / 6, spacing * (0.55 if place == _LONGER else 1.1))
            pooled = np.maximum(_Windows(chosen, near).means(heights[None, chosen]), 0.5)
            peaks.append((chosen, pooled, _Windows(chosen, np.maximum(chosen / 2, 4 * spacing))))

    def raise_peaks(series: slice) -> None:
        for chosen, pooled, wide in peaks:
            level = smooth[series].take(chosen, axis=1) * pooled
            own = wide.means(power[series].take(chosen, axis=1) / level)
            smooth[series, chosen] = level * (own * wide.totals + 2) / (wide.totals + 2)

    for_pieces(raise_peaks, shape)
    return smooth


def _coherence(whitened: Array, peaks: Array, share: float, rough: bool) -> tuple[Array, Array]:
    """Each bin's band, and each band's whitener. Peaks have bands of their own.

    A band is first whitened by a real covariance from a wider range of bins, so that its own few bins need only
    show how it differs.
    """
    series = len(whitened)
    size = -(-series // -(-series // _GROUP))
    members, surroundings = [], []
    for among_peaks in (False, True):
        bins = np.flatnonzero(peaks == among_peaks)
        for first, last in itertools.pairwise(_band_edges(len(bins), size)):
            members.append(bins[first:last])
            surroundings.append(
                np.arange(int(1.2 * bins[last - 1]) + 1) if among_peaks else bins[first // 2 : 2 * last]
            )
    whiteners, bands = np.zeros((len(members), series, size), np.complex64), np.empty(len(peaks), np.int32)

    def learn(piece: tuple[int, slice]) -> None:
        band, group = piece
        around = surroundings[band][surroundings[band] < len(peaks)]
        first = whitener(_moments(whitened[group], around).real, 2 * share * len(around))
        moments = first @ _moments(whitened[group], members[band]) @ first.T
        moments = moments.real if rough else moments
        worth = share * len(members[band]) * (1 + rough)
        whiteners[band, group, : len(first)] = whitener(moments, worth) @ first
        bands[members[band]] = band

    threads.run_all(learn, list(itertools.product(range(len(members)), group_slices(series, size))))
    return bands, whiteners


def _moments(coefficients: Array, bins: Array) -> Array:
    """The series' second moments in these bins. Their real part counts real and imaginary parts as samples alike."""
    total = np.zeros((len(coefficients),) * 2, complex)
    for first, last in threads.ranges(len(bins), _BINS_AT_ONCE):
        own = coefficients.take(bins[first:last], axis=1)
        total += own @ own.conj().T
    return total / len(bins)


def _band_edges(bins: int, series: int) -> list[int]:
    edges, least = [0], max(int(_BAND_BINS * series), _LEAST_BAND)
    while edges[-1] < bins:
        edges.append(min(max(edges[-1] + least, 2 * edges[-1]), bins))
    if len(edges) > 2 and 2 * (edges[-1] - edges[-2]) < edges[-2] - edges[-3]:
        del edges[-2]
    return edges
