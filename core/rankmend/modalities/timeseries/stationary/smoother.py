"""The stationary model's conditional distribution of a table's gaps, and stochastic EM to learn the model.

Each round estimates the spectrum from the completed table, and completes the table anew by a conditional draw. The
conditional mean would not do: it is smoother than the series, and each round would make the model smoother still.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.interpolate
import scipy.ndimage

from rankmend.common.arrays import Array, median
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
    # At a value, the mean without that value's white noise.
    denoised: Array
    # Each cell's standard deviation with its own value left out, when all other series are known and when none is.
    with_peers: Array
    alone: Array
    # Left-out residuals over the first of these, at the values and the suspects.
    scores: Array


class Smoother:
    def __init__(
        self, values: Array, suspects: Array, periods: list[float], attend: Callable[[], bool],
        spectrum: Spectrum | None = None,
    ) -> None:  # fmt: skip
        """`values`, shape (series, steps), are standard and NaN for gaps. `attend` says whether there is time to go on.

        With no `spectrum`, a rough one is estimated.
        """
        self.values, self.suspects, self.periods, self.attend = values, suspects, periods, attend
        self.steps, self.rounds = values.shape[1], 0
        length = spectrum.length if spectrum else circle_length(self.steps, periods)
        self.draw = self.mean = _first_guess(self._on_circle(length), periods)
        self.spectrum: Spectrum = spectrum or estimate_spectrum(self.draw, self.steps, periods, rough=True)

    @property
    def seen(self) -> Array:
        return np.asarray(~np.isnan(self.values) & ~self.suspects)

    def learn(self, generator: np.random.Generator) -> float:
        """One round. Returns by what share the amplitudes changed."""
        table, gaps = self._start(self.draw)
        noise = generator.standard_normal(table.shape, np.float32)
        self.draw = self.spectrum.conditional(table, gaps, _DRAW_TOLERANCE, _DRAW_STEPS, noise, self.attend)
        before, self.rounds = self.spectrum.amplitudes, self.rounds + 1
        self.spectrum = estimate_spectrum(self.draw, self.steps, self.periods, self.rounds <= _ROUGH_ROUNDS)
        return float(np.abs(np.log(self.spectrum.amplitudes / before)).mean())

    def unexplained_share(self, transform: Transform) -> float:
        """What its other steps leave of a series' standard deviation, for one of the more orderly series.

        Records that are numbered or sorted show an order too, and one with no values must not be invented from it. So
        beside a series that only rises or only falls, the others count, and only by what is faster than a trend.
        """
        spectra = self.spectrum.own_spectra()
        left = np.mean(1 / spectra, axis=1) ** -0.5
        steps = (np.diff(series[~np.isnan(series)]) for series in transform.restore(self.values))
        keys = np.array([min((each > 1e-9).sum(), (each < -1e-9).sum()) == 0 for each in steps])
        whole = np.hypot(1, transform.slopes * self.steps / np.sqrt(12) / transform.units)[:, 0]
        if keys.any() and not keys.all():
            power = np.abs(scipy.fft.dct(self.draw[~keys, : self.steps], norm="ortho")[:, _TREND_TERMS:]) ** 2
            left, whole = left[~keys], np.sqrt(power.mean(axis=1)) + 1e-12
        return float(np.quantile(left / whole, 0.25))

    def settle(self, roughly: bool) -> tuple[Array, GapPrecision]:
        """The table with its gaps and suspects at their conditional mean, under the model as it stands."""
        table, gaps = self._start(self.mean)
        limits = (_DRAW_TOLERANCE / 2, _DRAW_STEPS) if roughly else (_MEAN_TOLERANCE, _MEAN_STEPS)
        self.mean = self.spectrum.conditional(table, gaps, *limits, attend=self.attend)
        return self.mean[:, : self.steps], gaps

    def posterior(self, roughly: bool = False) -> Posterior:
        (means, gaps), own = self.settle(roughly), np.s_[:, : self.steps]
        hidden = gaps.missing[own]
        # At a value, this is its left-out residual over that residual's variance.
        pulls = np.where(hidden, 0, self.spectrum.times_precision(self.mean)[own])
        with_peers = gaps.deviations()[own]
        alone = with_peers
        if len(means) > 1 and not roughly:
            alone = self.spectrum.gap_precision(gaps.missing, alone=True).deviations()[own]
        scores = np.where(
            hidden, np.nan_to_num(self.values - means).clip(-_FARTHEST, _FARTHEST) / with_peers, pulls * with_peers
        )
        denoised = means - np.minimum(self.spectrum.white_noise(), with_peers**2) * pulls
        return Posterior(means, denoised, with_peers, alone, scores.astype(np.float32))

    def _on_circle(self, length: int) -> Array:
        table = np.full((len(self.values), length), np.nan)
        table[:, : self.steps] = np.where(self.suspects, np.nan, np.clip(self.values, -_FARTHEST, _FARTHEST))
        return table

    def _start(self, guesses: Array) -> tuple[Array, GapPrecision]:
        table = self._on_circle(self.spectrum.length)
        missing = np.isnan(table)
        np.copyto(table, guesses, where=missing)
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
    misses = []
    for offsets in ((-1, 1), (-2, -1, 1, 2)):
        places, guess = np.arange(2, len(steps) - 2), np.zeros(len(steps) - 4)
        for own in offsets:
            ratios = [
                (steps[places] - steps[places + k]) / (steps[places + own] - steps[places + k])
                for k in offsets
                if k != own
            ]
            guess += values[places + own] * np.prod(ratios, axis=0)
        misses.append(median(np.abs(guess - values[places])))
    return misses[1] < _SMOOTH * misses[0]
