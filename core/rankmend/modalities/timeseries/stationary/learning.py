"""Learn the stationary model from a log with gaps and spikes, by stochastic EM.

Each round estimates the spectrum from the completed table, and completes the table anew by a conditional draw. The
conditional mean would not do: it is smoother than the log, and each round would make the model smoother still.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.interpolate
import scipy.ndimage

from rankmend.common import interpolation
from rankmend.common.arrays import Array, median
from rankmend.modalities.timeseries.outliers import spikes
from rankmend.modalities.timeseries.outliers.screening import FirstLook
from rankmend.modalities.timeseries.seasons import circle_length, usual_course
from rankmend.modalities.timeseries.stationary.autoregression import GapPrecision
from rankmend.modalities.timeseries.stationary.scale import Scale
from rankmend.modalities.timeseries.stationary.spectra import estimate_spectrum
from rankmend.modalities.timeseries.stationary.spectrum import Spectrum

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
# In a very smooth series any bend is a surprise. A spike is at least this share of the steps around it, and this
# share of the series' standard deviation.
_LEAST_SPIKE, _LEAST_SHARE = 0.5, 0.01
# A wild value that no one suspects yet must not overflow float32.
_FARTHEST = 1e4
# A trend is what this many cosines can draw.
_TREND_TERMS = 8


@dataclass(frozen=True)
class Filling:
    """The model's view of a log. Arrays have the shape (series, steps), on the model's standard scale."""

    # The conditional mean in the gaps, and the values elsewhere.
    means: Array
    # At a value, the mean without that value's white noise.
    denoised: Array
    # Each cell's standard deviation with its own value left out, when all other series are known and when none is.
    with_peers: Array
    alone: Array
    # Left-out residuals over the first of these, at the values and the suspects.
    scores: Array


class StationaryFit:
    def __init__(
        self, values: Array, suspects: Array, look: FirstLook, scale: Scale,
        generator: np.random.Generator, attend: Callable[[], bool],
    ) -> None:  # fmt: skip
        """`values`, shape (series, steps), has NaN for gaps. `attend` says whether there is time to go on."""
        self.values, self.suspects, self.steps = scale.standardise(values), suspects, values.shape[1]
        self.scale, self.cycles, self.generator, self.attend = scale, look.cycles, generator, attend
        self.grains = spikes.grains(self.values)
        self.rounds, self.excused, self.first_suspects = 0, look.excused, look.suspects
        self.draw = self.mean = _first_guess(self._on_circle(circle_length(self.steps, self.cycles)), self.cycles)
        self.spectrum: Spectrum = estimate_spectrum(self.draw, self.steps, self.cycles, rough=True)

    def reveal(self, values: Array, suspects: Array) -> None:
        """Take in more values, among which these are suspect."""
        self.values, self.suspects = self.scale.standardise(values), self.suspects | suspects

    def shown(self, values: Array) -> "StationaryFit":
        """The model as it stands, with fewer values."""
        twin = copy.copy(self)
        twin.values = self.scale.standardise(values)
        # The hidden values must not be the point from which their own estimate starts.
        guess = _first_guess(twin._on_circle(self.spectrum.length), self.cycles)
        twin.mean = np.where(np.isnan(self._on_circle(self.spectrum.length)), self.mean, guess)
        return twin

    def learn(self) -> float:
        """One round. Returns by what share the amplitudes changed."""
        table, gaps = self._start(self.draw)
        noise = self.generator.standard_normal(table.shape, np.float32)
        self.draw = self.spectrum.conditional(table, gaps, _DRAW_TOLERANCE, _DRAW_STEPS, noise, self.attend)
        before, self.rounds = self.spectrum.amplitudes, self.rounds + 1
        self.spectrum = estimate_spectrum(self.draw, self.steps, self.cycles, self.rounds <= _ROUGH_ROUNDS)
        return float(np.abs(np.log(self.spectrum.amplitudes / before)).mean())

    def unexplained_share(self) -> float:
        """What its other steps leave of a series' standard deviation, for one of the more orderly series.

        Records that are numbered or sorted show an order too, and one with no values must not be invented from it. So
        beside a series that only rises or only falls, the others count, and only by what is faster than a trend.
        """
        spectra = self.spectrum.own_spectra()
        left = np.mean(1 / spectra, axis=1) ** -0.5
        steps = (np.diff(series[~np.isnan(series)]) for series in self.scale.restore(self.values))
        keys = np.array([min((each > 1e-9).sum(), (each < -1e-9).sum()) == 0 for each in steps])
        whole = np.hypot(1, self.scale.slopes * self.steps / np.sqrt(12) / self.scale.units)[:, 0]
        if keys.any() and not keys.all():
            power = np.abs(scipy.fft.dct(self.draw[~keys, : self.steps], norm="ortho")[:, _TREND_TERMS:]) ** 2
            left, whole = left[~keys], np.sqrt(power.mean(axis=1)) + 1e-12
        return float(np.quantile(left / whole, 0.25))

    def least_deviations(self) -> Array:
        """Each series' standard deviation at a step when all else is known, shape (series, 1)."""
        return np.asarray(np.mean(1 / self.spectrum.residual_spectra(), axis=1, keepdims=True) ** -0.5, np.float32)

    def noise(self, units: Array) -> float:
        """The typical one of those in the data's unit, given the log's `units`."""
        deviations = self.least_deviations()
        return median(self.scale.stretch(self.scale.restore(0 * deviations), deviations)[:, 0] * units[:, 0])

    def settle(self, roughly: bool) -> tuple[Array, GapPrecision]:
        """The log with its gaps and suspects at their conditional mean, under the model as it stands."""
        table, gaps = self._start(self.mean)
        limits = (_DRAW_TOLERANCE / 2, _DRAW_STEPS) if roughly else (_MEAN_TOLERANCE, _MEAN_STEPS)
        self.mean = self.spectrum.conditional(table, gaps, *limits, attend=self.attend)
        return self.mean[:, : self.steps], gaps

    def fill(self, roughly: bool = False) -> Filling:
        (means, gaps), log = self.settle(roughly), np.s_[:, : self.steps]
        hidden = gaps.missing[log]
        # At a value, this is its left-out residual over that residual's variance.
        pulls = np.where(hidden, 0, self.spectrum.times_precision(self.mean)[log])
        with_peers = gaps.deviations()[log]
        alone = with_peers
        if len(means) > 1 and not roughly:
            alone = self.spectrum.gap_precision(gaps.missing, alone=True).deviations()[log]
        scores = np.where(hidden, np.nan_to_num(self.values - means) / with_peers, pulls * with_peers)
        denoised = means - np.minimum(self.spectrum.white_noise(), with_peers**2) * pulls
        return Filling(means, denoised, with_peers, alone, scores.astype(np.float32))

    def review(self, among: Array | bool = True) -> int:
        """Judge the suspects, and look for more `among` these cells. Returns how many verdicts changed."""
        filling, seen = self.fill(roughly=True), ~np.isnan(self.values) & ~self.suspects
        sizes = np.abs(filling.scores) * filling.with_peers
        plain = interpolation.linear(np.where(seen, self.values, np.nan)).astype(np.float32)
        slopes = scipy.ndimage.uniform_filter1d(np.abs(np.gradient(plain, axis=1)), 9)
        possible = ~self.excused & (sizes > np.maximum(self.grains, np.maximum(_LEAST_SPIKE * slopes, _LEAST_SHARE)))
        possible &= self.first_suspects | spikes.stand_apart(self.values, seen, sizes)
        possible &= self.suspects | among
        before, self.suspects = self.suspects, spikes.review(filling.scores, seen, self.suspects, possible)
        return int(np.count_nonzero(before != self.suspects))

    def _on_circle(self, length: int) -> Array:
        table = np.full((len(self.values), length), np.nan)
        table[:, : self.steps] = np.where(self.suspects, np.nan, np.clip(self.values, -_FARTHEST, _FARTHEST))
        return table

    def _start(self, guesses: Array) -> tuple[Array, GapPrecision]:
        table = self._on_circle(self.spectrum.length)
        missing = np.isnan(table)
        np.copyto(table, guesses, where=missing)
        return table, self.spectrum.gap_precision(missing)


def fill_residuals(residuals: Array, generator: np.random.Generator, attend: Callable[[], bool]) -> Array:
    """Fill the NaN gaps in what another fill has missed, under a stationary model of its own with no cycles."""
    nothing, zeros = np.zeros(residuals.shape, bool), np.zeros((len(residuals), 1))
    units = np.sqrt(np.nansum(residuals**2, axis=1, keepdims=True) / residuals.shape[1]) + 1e-9
    scale = Scale(nothing[:, :1], zeros, zeros, units)
    model = StationaryFit(residuals, nothing, FirstLook([], nothing, nothing, nothing), scale, generator, attend)
    for _ in range(_RESIDUAL_ROUNDS):
        model.learn()
    return scale.restore(model.settle(roughly=True)[0])


def _first_guess(table: Array, cycles: list[float]) -> Array:
    """The usual course, plus what is left of it interpolated around the circle; for a smooth series, a spline."""
    length = table.shape[1]
    course, steps = usual_course(table, cycles, length), np.arange(length)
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
