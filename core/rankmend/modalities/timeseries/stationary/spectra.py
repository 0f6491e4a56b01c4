"""Estimate the stationary model from a table with no gaps: the maximisation step of its EM."""

import itertools

import numpy as np
import scipy.fft

from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.timeseries.seasons import off_harmonic
from rankmend.modalities.timeseries.stationary.autoregression import fit_filters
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


def estimate_spectrum(table: Array, steps: int, cycles: list[float], rough: bool) -> Spectrum:
    """From standard series of shape (series, length), of which the first `steps` are the time series.

    A `rough` table has only been interpolated, so its seam is tapered away and no lags are learned from it.
    """
    length = table.shape[1]
    coefficients = scipy.fft.rfft(table, norm="ortho")
    power = coefficients.real**2 + coefficients.imag**2
    guide = np.abs(scipy.fft.rfft(table[:, :steps] * np.hanning(steps), length, norm="ortho")) ** 2 if rough else power
    floor = _FLOOR * np.maximum(power.mean(axis=1, keepdims=True), 1e-3)
    # What is smoothed is the spectrum of an autoregression's residuals: it is nearly flat, so means do it no harm.
    flattening = np.abs(scipy.fft.rfft(fit_filters(guide + floor, length)[0], length)) ** 2 + 1e-30
    power += floor
    power *= flattening
    power[:, 0] = power[:, 1]
    places = _places(length, cycles)
    if cycles and length / cycles[0] < _CROWDED:
        places[~_towers(power, places == _HARMONIC)] = _BACKGROUND
    amplitudes = np.sqrt(_smoothed(power, places, length / cycles[0] if cycles else 0) / flattening + floor)
    whitened = coefficients / amplitudes
    bands, whiteners = _coherence(whitened, places <= _LONGER, steps / length, rough)
    return Spectrum(length, amplitudes.astype(np.float32), bands, whiteners)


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


def _window_means(values: Array, bins: Array, reaches: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
    """Weighted means of `values`, shape (series, count), over the `bins` within reach of each, and their weights."""
    first, last = np.searchsorted(bins, bins - reaches), np.searchsorted(bins, bins + reaches, side="right")
    sums = np.zeros((len(values) + 1, len(bins) + 1))
    sums[0, 1:], sums[1:, 1:] = weights, values * weights
    np.cumsum(sums, axis=1, out=sums)
    totals = sums.take(last, axis=1) - sums.take(first, axis=1)
    return np.maximum(totals[1:] / totals[0], 1e-300), totals[0]


def _towers(power: Array, harmonics: Array) -> Array:
    """For each bin, whether the harmonics around it stand above the other bins."""
    bins = np.arange(power.shape[1])
    reaches = np.maximum(bins // _SMOOTHING, _LEAST_REACH)
    on, off = (_window_means(power, bins, reaches, each + 1e-9)[0] for each in (harmonics, ~harmonics))
    return np.asarray(np.log(on / off).mean(axis=0) > np.log(_TOWERING))


def _smoothed(power: Array, places: Array, spacing: float) -> Array:
    """A smooth background, times the height of the peaks: first pooled over the series, then each one's own."""
    bins = np.arange(power.shape[1])
    reaches = np.maximum(bins // _SMOOTHING, _LEAST_REACH)
    smooth = _window_means(power, bins, reaches, np.where(places == _BACKGROUND, 1, 1e-6))[0]
    for place in range(_BACKGROUND):
        if len(chosen := np.flatnonzero(places == place)):
            heights = power[:, chosen] / smooth[:, chosen]
            near = np.maximum(chosen / 6, spacing * (0.55 if place == _LONGER else 1.1))
            pooled = np.maximum(_window_means(heights.mean(axis=0, keepdims=True), chosen, near)[0], 0.5)
            own, counts = _window_means(heights / pooled, chosen, np.maximum(chosen / 2, 4 * spacing))
            smooth[:, chosen] *= pooled * (own * counts + 2) / (counts + 2)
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
        around = whitened[group].take(surroundings[band][surroundings[band] < len(peaks)], axis=1)
        first = whitener(_as_real(around), 2 * share * around.shape[1])
        own = first @ whitened[group].take(members[band], axis=1)
        own = _as_real(own) if rough else own
        whiteners[band, group, : len(first)] = whitener(own, share * own.shape[1]) @ first
        bands[members[band]] = band

    threads.run_all(learn, list(itertools.product(range(len(members)), group_slices(series, size))))
    return bands, whiteners


def _as_real(coefficients: Array) -> Array:
    """Real and imaginary parts as samples of their own, with the same variance."""
    return np.asarray(coefficients.view(coefficients.real.dtype) * 2**0.5)


def _band_edges(bins: int, series: int) -> list[int]:
    edges, least = [0], max(int(_BAND_BINS * series), _LEAST_BAND)
    while edges[-1] < bins:
        edges.append(min(max(edges[-1] + least, 2 * edges[-1]), bins))
    if len(edges) > 2 and 2 * (edges[-1] - edges[-2]) < edges[-2] - edges[-3]:
        del edges[-2]
    return edges
