"""The stationary model's conditional distribution of a table's gaps, and stochastic EM to learn the model.

Each round estimates the spectrum from the completed table, and completes the table anew by a conditional draw. The
conditional mean would not do: it is smoother than the series, and each round would make the model smoother still.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from rankmend.common.arrays import Array, median
from rankmend.modalities.timeseries.pieces import for_pieces
from rankmend.modalities.timeseries.seasons import circle_length, seasonal_means
from rankmend.modalities.timeseries.stationary.autoregression import GapPrecision
from rankmend.modalities.timeseries.stationary.spectra import estimate_spectrum
from rankmend.modalities.timeseries.stationary.spectrum import Spectrum
from rankmend.modalities.timeseries.stationary.transform import Transform

# Conjugate gradients end at these moves, in conditional standard deviations, or after these many steps. A draw needs
# little precision.
_DRAW_TOLERANCE, _DRAW_STEPS = 0.1, 20
_MEAN_TOLERANCE, _MEAN_STEPS = 0.015, 60
# Lags between series are learned only after this many rounds, when interpolation's traces are gone.
_ROUGH_ROUNDS = 1
# Residuals are nearly white, and their model settles in this many.
_RESIDUAL_ROUNDS = 2
# A series starts from a spline if a cubic misses this much less than a line, in its first so many values.
_SMOOTH, _SAMPLE = 0.6, 2000
# A wild value that no one suspects yet must not overflow float32.
_FARTHEST = 1e4
# A trend is what this many cosines can draw.
_TREND_TERMS = 8


@dataclass(frozen=True)
class Posterior:
    """What the model says of each cell. Arrays have the shape (series, steps), on the model's standard scale."""

    # The conditional mean in the gaps, and the values elsewhere.
    means: Array
    # Each cell's standard deviation with its own value left out, when all other series are known and when none is.
    with_peers: Array
    alone: Array
    # Left-out residuals over the first of these, at the values and the suspects.
    scores: Array

    def denoised(self, series: slice, seen: Array, white_noise: Array) -> Array:
        """The means of some series, without the white noise of their `seen` values."""
        deviations = self.with_peers[series]
        pulls = np.where(seen, self.scores[series], 0) / deviations
        return np.asarray(self.means[series] - np.minimum(white_noise, deviations**2) * pulls)


class Smoother:
    def __init__(
        self, values: Array, suspects: Array, periods: list[float], attend: Callable[[], bool],
        spectrum: Spectrum | None = None,
    ) -> None:  # fmt: skip
        """`values`, shape (series, steps), are standard and NaN for gaps. `attend` says whether there is time to go on.

        With no `spectrum`, a rough one is estimated. Tables are kept in float32, whose rounding is below any spectrum.
        """
        self.values, self.suspects, self.periods, self.attend = (
            np.asarray(values, np.float32),
            suspects,
            periods,
            attend,
        )
        self.steps, self.rounds = values.shape[1], 0
        length = spectrum.length if spectrum else circle_length(self.steps, periods)
        self.draw = self.mean = table = self._on_circle(length)
        for_pieces(lambda series: np.copyto(table[series], _first_guess(table[series], periods)), table.shape)
        self.spectrum: Spectrum = spectrum or estimate_spectrum(self.draw, self.steps, periods, rough=True)

    @property
    def seen(self) -> Array:
        return np.asarray(~np.isnan(self.values) & ~self.suspects)

    def learn(self, generator: np.random.Generator) -> float:
        """One round. Returns by what share the amplitudes changed."""
        self.draw, gaps = self._start(self.draw)
        noise = generator.standard_normal(self.draw.shape, np.float32)
        self.spectrum.conditional(self.draw, gaps, _DRAW_TOLERANCE, _DRAW_STEPS, noise, self.attend)
        del gaps, noise
        before, self.rounds = self.spectrum.amplitudes, self.rounds + 1
        self.spectrum = estimate_spectrum(self.draw, self.steps, self.periods, self.rounds <= _ROUGH_ROUNDS)
        return float(np.abs(np.log(self.spectrum.amplitudes / before)).mean())

    def stop_learning(self) -> None:
        """Frees the last draw."""
        del self.draw

    def unexplained_share(self, values: Array, transform: Transform) -> float:
        """What its other steps leave of a series' standard deviation, for one of the more orderly series.

        Records that are numbered or sorted show an order too, and one with no values must not be invented from it. So
        beside a series that only rises or only falls, the others count, and only by what is faster than a trend.
        """
        left = np.mean(self.spectrum.own_spectra() ** -1, axis=1) ** -0.5
        steps = (np.diff(series[~np.isnan(series)]) for series in values)
        keys = np.array([min((each > 1e-9).sum(), (each < -1e-9).sum()) == 0 for each in steps])
        whole = np.hypot(1, transform.slopes * self.steps / np.sqrt(12) / transform.units)[:, 0]
        if keys.any() and not keys.all():
            power = np.abs(scipy.fft.dct(self.mean[~keys, : self.steps], norm="ortho")[:, _TREND_TERMS:]) ** 2
            left, whole = left[~keys], np.sqrt(power.mean(axis=1)) + 1e-12
        return float(np.quantile(left / whole, 0.25))

    def settle(self, roughly: bool) -> tuple[Array, GapPrecision]:
        """The table with its gaps and suspects at their conditional mean, under the model as it stands."""
        self.mean, gaps = self._start(self.mean)
        limits = (_DRAW_TOLERANCE / 2, _DRAW_STEPS) if roughly else (_MEAN_TOLERANCE, _MEAN_STEPS)
        self.spectrum.conditional(self.mean, gaps, *limits, attend=self.attend)
        return self.mean[:, : self.steps], gaps

    def posterior(self, roughly: bool = False) -> Posterior:
        (means, gaps), own = self.settle(roughly), np.s_[:, : self.steps]
        missing, with_peers = gaps.missing, gaps.deviations()[own]
        del gaps
        alone = with_peers
        if len(means) > 1 and not roughly:
            alone = self.spectrum.gap_precision(missing, alone=True).deviations()[own]
        # At a value, this is its left-out residual over that residual's variance.
        scores = self.spectrum.times_precision(self.mean).astype(np.float32, copy=False)[own]
        scores *= with_peers
        scores[missing[own]] = 0
        cells = self.suspects & ~np.isnan(self.values)
        scores[cells] = (self.values[cells] - means[cells]).clip(-_FARTHEST, _FARTHEST) / with_peers[cells]
        return Posterior(means, with_peers, alone, scores)

    def _on_circle(self, length: int) -> Array:
        table = np.full((len(self.values), length), np.nan, np.float32)
        np.clip(self.values, -_FARTHEST, _FARTHEST, out=table[:, : self.steps])
        table[:, : self.steps][self.suspects] = np.nan
        return table

    def _start(self, guesses: Array) -> tuple[Array, GapPrecision]:
        table = self._on_circle(self.spectrum.length)
        np.copyto(table, guesses, where=(missing := np.isnan(table)))
        return table, self.spectrum.gap_precision(missing)


def fill_residuals(residuals: Array, attend: Callable[[], bool]) -> Array:
    """Fill the NaN gaps in what another fill has missed, under a stationary model of its own with no seasons."""
    units = np.sqrt(np.nansum(residuals**2, axis=1, keepdims=True) / residuals.shape[1]) + 1e-9
    smoother, generator = (
        Smoother(residuals / units, np.zeros(residuals.shape, bool), [], attend),
        np.random.default_rng(0),
    )
    for _ in range(_RESIDUAL_ROUNDS):
        smoother.learn(generator)
    return np.asarray(smoother.settle(roughly=True)[0] * units)


def _first_guess(table: Array, periods: list[float]) -> Array:
    """The usual course, plus what is left of it interpolated around the circle; for a smooth series, a spline."""
    length = table.shape[1]
    course, steps = seasonal_means(table, periods, length), np.arange(length)
    for series, out in zip(table, course, strict=True):
        seen = np.flatnonzero(~np.isnan(series))
        if _is_smooth(seen[:_SAMPLE], series[seen[:_SAMPLE]]):
            knots = np.append(seen, seen[0] + length)
            out[:] = scipy.interpolate.CubicSpline(knots, series[knots % length], bc_type="periodic")(steps)
        elif len(seen):
            out += np.interp(steps, seen, (series - out)[seen], period=length)
    return course


def _is_smooth(steps: Array, values: Array) -> bool:
    """Whether a cubic through its four neighbours tells a value far better than a line through two does."""
    if len(steps) < 8:
        return False
    # A polynomial through its neighbours misses a value by their divided difference, times their distances from it.
    differences, misses, places = values.astype(float), [], steps.astype(float)
    for order in range(1, 5):
        differences = np.diff(differences) / (places[order:] - places[:-order])
        if not order % 2:
            windows = np.lib.stride_tricks.sliding_window_view(places, order + 1).T
            distances = np.delete(windows - windows[order // 2], order // 2, axis=0)
            misses.append(median(np.abs(differences * distances.prod(axis=0))))
    return misses[1] < _SMOOTH * misses[0]
