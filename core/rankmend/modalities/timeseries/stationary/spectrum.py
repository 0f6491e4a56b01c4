"""The model's parameters, and the conditional mean of the gaps under them.

At frequency f the series' Fourier coefficients have the covariance D(f) C(f) D(f). D is diagonal and holds each
series' amplitude. C, their coherence, is constant within a band, and complex, so that one series may lag another.
The precision Q of a whole table is then applied by FFT, and the gaps' conditional mean x solves (Q x)[gaps] = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.timeseries.pieces import for_pieces, series_pieces
from rankmend.modalities.timeseries.stationary.autoregression import GapPrecision, Lags

# Amplitudes that span less than this ratio leave float32 digits to spare.
_SINGLE_RANGE = 2000.0
_FEWEST_STEPS = 3
# A spectrum's floor is taken at this quantile, since its least value is low by chance.
_FLOOR_QUANTILE = 0.3
# A peak is narrower than this many bins each way.
_PEAK_REACH = 5
_ALL = slice(None)


def group_slices(series: int, size: int) -> list[slice]:
    return [slice(first, last) for first, last in threads.ranges(series, size)]


def _without_peaks(spectra: Array) -> Array:
    """A cycle is known from other cycles, and a short autoregression would count it as uncertain."""
    padded = np.pad(spectra, ((0, 0), (_PEAK_REACH, _PEAK_REACH)), "edge")
    medians = scipy.ndimage.median_filter(padded.ravel(), 2 * _PEAK_REACH + 1).reshape(padded.shape)
    return np.asarray(medians[:, _PEAK_REACH:-_PEAK_REACH])


@dataclass(frozen=True)
class Spectrum:
    # The steps in the circle.
    length: int
    # Shape (series, bins): D.
    amplitudes: Array
    # Shape (bins,): the band of each bin.
    bands: Array
    # Shape (bands, series, group size): W, with Wᴴ W the inverse of C. Series are coherent only within groups of
    # consecutive ones, whose square blocks stand one below another.
    whiteners: Array

    def resized(self, length: int) -> "Spectrum":
        """The same model on a circle of another length. Each bin has the mean power of those that it spans."""
        count, width = len(self.bands), self.length / length
        edges = np.clip((np.arange(length // 2 + 2) - 0.5) * width + 0.5, 0, count - 1e-9)
        # Summed from the top, where the power can be too small to tell in a sum with the rest.
        above = np.cumsum(np.pad(self.own_spectra(), ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
        totals = np.array([np.interp(edges, np.arange(count + 1), each) for each in above])
        power = np.maximum(-np.diff(totals) / np.maximum(np.diff(edges), 1e-9), self.own_spectra().min(axis=1)[:, None])
        nearest = np.minimum(np.rint(np.arange(length // 2 + 1) * width).astype(np.intp), count - 1)
        return Spectrum(length, np.sqrt(power).astype(np.float32), self.bands[nearest], self.whiteners)

    def times_precision(self, table: Array) -> Array:
        return self._filter(table.astype(self._dtype), self._precisions, both_sides=True)

    def conditional(
        self, table: Array, gaps: GapPrecision, tolerance: float, most_steps: int,
        noise: Array | None = None, attend: Callable[[], bool] = lambda: True,
    ) -> Array:  # fmt: skip
        """Move the table's gaps to their conditional mean, in place, by preconditioned conjugate gradients.

        With standard normal `noise` in the table's shape, which is used up, it is a conditional draw: the right side
        becomes Q^½ noise.
        A step that moves the gaps by less than `tolerance` standard deviations is the last, as is one after which
        `attend` says no.
        """
        places, residual, moved = gaps.places, *np.zeros((2, len(gaps.places)))
        scratch: Array = np.empty(table.shape, self._dtype) if noise is None else noise.astype(self._dtype, copy=False)
        if noise is not None:
            residual += self._filter(scratch, [block.conj().T for block in self._blocks], both_sides=False).take(places)
        scratch[:] = table
        residual -= self._filter(scratch, self._precisions, both_sides=True).take(places)
        direction = gaps.solve(residual)
        energy = float(residual @ direction)
        for step in range(1, most_steps + 1):
            scratch.fill(0)
            scratch.reshape(-1)[places] = direction
            image = self._filter(scratch, self._precisions, both_sides=True).take(places)
            if not (curvature := float(direction @ image)) > 0:
                break
            moved += energy / curvature * direction
            if (step >= _FEWEST_STEPS and energy**2 / curvature < tolerance**2 * len(places)) or not attend():
                break
            residual -= np.float64(energy / curvature) * image
            image, before = gaps.solve(residual), energy
            energy = float(residual @ image)
            direction *= energy / before
            direction += image
        table.put(places, table.take(places) + moved)
        return table

    def own_spectra(self, series: slice = _ALL) -> Array:
        """Each series' spectrum when nothing is known of the others. Shape (series, bins)."""
        return np.square(self.amplitudes[series], dtype=np.float64)

    def residual_spectra(self, series: slice = _ALL) -> Array:
        """The spectrum of what is left of each series when all the others are known: one over Q's diagonal."""
        return np.asarray(self.own_spectra(series) / self._diagonals[series].take(self.bands, axis=1))

    def gap_precision(self, missing: Array, alone: bool = False) -> GapPrecision:
        """Of each series' autoregression when the other series are known, or `alone`."""
        return GapPrecision.of(self._own_taps if alone else self._residual_taps, missing)

    @cached_property
    def least_deviations(self) -> Array:
        """Each series' standard deviation at a step when all else is known, shape (series, 1)."""
        precisions = self._by_series(lambda own: np.mean(1 / self.residual_spectra(own), axis=1, keepdims=True))
        return np.asarray(precisions**-0.5, np.float32)

    def white_noise(self, series: slice) -> Array:
        """The variance in each series that nothing explains, shape (series, 1): the floor of its spectrum."""
        return np.asarray(np.quantile(self.residual_spectra(series)[:, ::4], _FLOOR_QUANTILE, axis=1, keepdims=True))

    def _by_series(self, function: Callable[[slice], Array]) -> Array:
        return np.concatenate(for_pieces(function, (len(self.amplitudes), self.length)))

    @cached_property
    def _diagonals(self) -> Array:
        """Shape (series, bands): those of the inverse of C."""
        return np.concatenate([np.sum(np.abs(group) ** 2, axis=1) for group in self._groups], axis=1).T.copy()

    @cached_property
    def _own_taps(self) -> Array:
        lags = Lags(self.length)
        return self._by_series(lambda own: lags.taps(_without_peaks(self.own_spectra(own))))

    @cached_property
    def _residual_taps(self) -> Array:
        lags = Lags(self.length)
        return self._by_series(lambda own: lags.taps(_without_peaks(self.residual_spectra(own))))

    @cached_property
    def _dtype(self) -> type:
        """That which the FFT needs."""
        single = (self.amplitudes.max(axis=1) < _SINGLE_RANGE * self.amplitudes.min(axis=1)).all()
        return np.float32 if single else np.float64

    @cached_property
    def _groups(self) -> list[Array]:
        return [self.whiteners[:, each, : each.stop - each.start] for each in group_slices(*self.whiteners.shape[1:])]

    @cached_property
    def _pieces(self) -> list[tuple[slice, slice]]:
        """The series and the bins, in the order `_by_band`, of each of `_blocks`."""
        ends = np.append(0, np.cumsum(np.bincount(self.bands, minlength=len(self.whiteners)))).tolist()
        groups = group_slices(*self.whiteners.shape[1:])
        return [(group, slice(ends[band], ends[band + 1])) for group in groups for band in range(len(ends) - 1)]

    @cached_property
    def _blocks(self) -> list[Array]:
        return [block for group in self._groups for block in group]

    @cached_property
    def _precisions(self) -> list[Array]:
        return [(block.conj().T @ block.astype(complex)).astype(block.dtype) for block in self._blocks]

    @cached_property
    def _by_band(self) -> tuple[Array, Array]:
        """The order that sorts the bins by band, and its inverse."""
        order = np.argsort(self.bands, kind="stable")
        return order, np.argsort(order)

    def _filter(self, table: Array, blocks: list[Array], both_sides: bool) -> Array:
        """In place: D⁻¹ B table, or on `both_sides` D⁻¹ B D⁻¹ table, where B has these blocks among the frequencies."""
        (order, inverse), amplitudes = self._by_band, self.amplitudes
        grouped = np.empty(amplitudes.shape, blocks[0].dtype)

        def there(series: slice) -> None:
            coefficients = scipy.fft.rfft(table[series])
            if both_sides:
                coefficients *= np.reciprocal(amplitudes[series])
            coefficients.astype(grouped.dtype, copy=False).take(order, axis=1, out=grouped[series], mode="clip")

        def mix(index: int) -> None:
            grouped[self._pieces[index]] = blocks[index] @ grouped[self._pieces[index]]

        def back(series: slice) -> None:
            coefficients = grouped[series].take(inverse, axis=1) * np.reciprocal(amplitudes[series], dtype=self._dtype)
            table[series] = scipy.fft.irfft(coefficients, self.length, overwrite_x=True)

        for_pieces(there, table.shape)
        if len(series_pieces(table.shape)) > 1:
            threads.run_all(mix, range(len(blocks)))
        else:
            list(map(mix, range(len(blocks))))
        for_pieces(back, table.shape)
        return table
