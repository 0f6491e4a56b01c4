"""Judge each new value against its forecast, and follow a fault until it ends or its level is adopted."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.faults import stuck
from rankmend.faults.events import FaultKind
from rankmend.faults.magnitudes import PLAIN_MARKERS
from rankmend.faults.peaks import is_intermittent
from rankmend.feeds.monitor import ADOPTED_VALUES, Episode, Monitor
from rankmend.feeds.regression import Forecast, Forecaster
from rankmend.feeds.window import Window

# A value gets a forecast of its own if it moves by this many times the 95th centile of its series' latest steps.
_JUMP, _LATEST = 3.0, 512
# In reaches of the forecast's errors: the departure of a suspect, and of a failure.
_SUSPECT, _FAILURE = 1.5, 2.0
# In ranges of all of a series' good values: how far outside an absurd value lies. Showers and codes leap more.
_ABSURD, _ABSURD_LEAP = 3.0, 100.0
# A jump is an event if this share of the other series jump too.
_SHARED = 0.3
# A spike has up to this many values.
_SPIKE_VALUES = 5
# A shift has ended once its CUSUM passes this. What a series should be is forecast from so many steps before.
_ENDED, _BEFORE_SHIFT = 3.0, 100
# Departures are alike within this share.
_ALIKE = 0.25
_FEWEST_VALUES = 32


def screen(monitor: Monitor, window: Window, values: Array, ages: Array) -> dict[int, Episode]:
    """Put a row's values, shape (series,), into the window's last step. Returns the faults that they belong to."""
    found = _Screening(monitor, window, values, ages).run()
    good = window.measured(1)[:, 0]
    monitor.extremes = np.array([np.fmin(monitor.extremes[0], good), np.fmax(monitor.extremes[1], good)])
    return found


class _Screening:
    def __init__(self, monitor: Monitor, window: Window, values: Array, ages: Array) -> None:
        self.monitor, self.window, self.values, self.ages = monitor, window, values, ages
        self.forecaster, self.instant = Forecaster(window), int(window.instants[-1])
        self.found: dict[int, Episode] = {}
        present = [each for each in monitor.episodes if each.is_open and not np.isnan(values[each.series])]
        self.shifts = {each.series: each for each in present if each.is_corrected}
        self.runs = {each.series: each for each in present if not each.is_corrected}

    def run(self) -> dict[int, Episode]:
        window, corrected = self.window, self.values.copy()
        for series, shift in self.shifts.items():
            corrected[series] = shift.correct(corrected[series])
        for series in np.flatnonzero(~np.isnan(corrected)).tolist():
            if not self._is_plainly_bad(series, corrected[series]):
                window.values[series, -1], window.good[series, -1] = corrected[series], True
        ended = [each for each, shift in self.shifts.items() if window.good[each, -1] and self._has_ended(shift)]
        for series in ended:
            window.values[series, -1], self.shifts.pop(series).is_open = self.values[series], False
        if self.monitor.is_searching:
            jumps = self._jumps()
            jumps[ended] = 0
            # The wildest goes first, so that it cannot spoil the forecasts of the others.
            for series in np.argsort(-jumps, kind="stable").tolist():
                if window.good[series, -1] and (jumps[series] > _JUMP or series in self.runs):
                    self._judge(series, jumps)
            self._find_stuck()
        for series, run in self.runs.items():
            run.is_open &= self.found.get(series) is run
        for series, shift in self.shifts.items():
            if shift.is_open and window.good[series, -1]:
                self._extend(shift)
                if shift.cells > ADOPTED_VALUES:
                    self.monitor.adopt(window, shift)
        return self.found

    def _has_ended(self, shift: Episode) -> bool:
        """Page's CUSUM test of the values as measured against the values as corrected, with Laplace errors.

        One forecast sees the jump back. The other has seen nothing of the shift, nor of any drift that it may undo.
        """
        window, series = self.window, shift.series
        lasted = len(window) - int(np.searchsorted(window.instants, shift.first))
        short = self.forecaster.forecast(series, max(self.ages[series], 1))
        for forecast in short, self._long_forecast(series, lasted):
            corrected, measured = np.abs(forecast.value - np.array([window.values[series, -1], self.values[series]]))
            shift.cusum += float(corrected - measured) / forecast.scale
        shift.cusum = max(shift.cusum, 0.0)
        return shift.cusum > _ENDED

    def _long_forecast(self, series: int, steps: int) -> Forecast:
        """From well before so many of the latest steps."""
        return self.forecaster.forecast(series, max(min(steps + _BEFORE_SHIFT, len(self.window) // 2), 1))

    def _extend(self, episode: Episode) -> Episode:
        episode.last, episode.cells = self.instant, episode.cells + 1
        self.found[episode.series] = episode
        return episode

    def _fail(self, kind: FaultKind, series: int, size: float) -> Episode:
        """The value leaves the window. It continues the series' last fault, if that is of its kind."""
        self.window.values[series, -1], self.window.good[series, -1] = self.window.values[series, -2], False
        if (run := self.runs.get(series)) and (run.kind == kind or (run.kind, kind) == ("noise", "spike")):
            return self._extend(run)
        self.found[series] = self.monitor.begin(kind, series, self.instant, size, fails=True)
        return self.found[series]

    def _is_plainly_bad(self, series: int, corrected: float) -> bool:
        monitor, value, run = self.monitor, self.values[series], self.runs.get(series)
        is_marker = monitor.is_searching and value in PLAIN_MARKERS and not self._outside(series, value) <= 1
        low, high = monitor.limits[:, series]
        if is_marker or not (low <= corrected <= high or low <= value <= high):
            return bool(self._fail("range", series, value))
        return bool(run and run.kind == "stuck" and value == run.size and self._fail("stuck", series, value))

    def _outside(self, series: int, value: float) -> float:
        """How far a value lies beyond the series' good ones, in their ranges. NaN if it has had none."""
        low, high = self.monitor.extremes[:, series].tolist()
        return float(max(low - value, value - high) / (high - low or abs(high) or 1))

    def _jumps(self) -> Array:
        """Shape (series,): each one's move since the step before, in its usual ones. 0 where it has no value."""
        window = self.window
        steps = np.abs(np.diff(window.values[:, -_LATEST:]))
        usual = np.partition(steps[:, :-1], place := int(0.95 * (steps.shape[1] - 1)), axis=1)[:, place]
        usual = np.maximum(usual * np.sqrt(np.minimum(self.ages, 16)), 1e-9 * steps[:, -1] + 1e-300)
        return np.asarray(steps[:, -1] / usual * window.good[:, -1] * (self.ages > 0))

    def _judge(self, series: int, jumps: Array) -> None:
        window, monitor, run = self.window, self.monitor, self.runs.get(series)
        seen = window.values[series, :-1][window.good[series, :-1]]
        if len(seen) < _FEWEST_VALUES:
            return
        forecast = self.forecaster.forecast(series, self.ages[series], thinned=False)
        value = window.values[series, -1]
        departure, (factor, offset) = value - forecast.value, monitor.former[:, series].tolist()
        # A sensor is repaired at last, or a machine is switched back.
        is_back = abs(forecast.value * factor + offset - value) < _ALIKE * min(factor, 1) * abs(departure)
        if is_back and series not in self.shifts:
            monitor.move(window, series, factor, offset)
            window.values[series, -1] = value
            return
        # A series that has only rested has no errors to go by.
        leaps = not monitor.sensors[series] or is_intermittent(seen) or forecast.reach <= 1e-9 * abs(value - seen[-1])
        is_meter = monitor.meters[series]
        is_absurd = self._outside(series, value) > (_ABSURD_LEAP if leaps and not is_meter else _ABSURD)
        is_absurd = (is_absurd and np.ptp(seen) > 0) or (is_meter and value < seen[-1])
        is_habit = self._is_habit(series, departure)
        is_absurd = is_absurd and not is_habit
        if not is_absurd and (leaps or abs(departure) <= _SUSPECT * forecast.reach):
            return
        others = np.delete(jumps, series)[np.delete(window.good[:, -1], series)]
        is_event = abs(departure) <= _FAILURE * forecast.reach or is_habit
        is_event |= np.count_nonzero(others > _JUMP) > max(_SHARED * len(others), 0.5)
        if run and run.kind == "spike":
            # A peak builds up or dies down, while a fault stays as it is or leaps about.
            ratio = departure / (run.pairs[-1][0] - run.pairs[-1][1])
            is_event = (
                ratio > 0 and abs(ratio - 1) > _ALIKE and not _factor([*run.pairs, (value, forecast.value)], forecast)
            )
        if is_absurd or not (is_event or self._is_return(series, value, forecast)):
            self._follow(self._fail("spike", series, departure), value, forecast)
        elif run and run.kind == "spike":
            self._extend(run).fails = run.is_open = False
        else:
            self.found[series] = monitor.begin("spike", series, self.instant, departure, fails=False)

    def _is_return(self, series: int, value: float, forecast: Forecast) -> bool:
        """Whether the value is where the series was long expected to be, as when a drift has been reset."""
        expected = self._long_forecast(series, self.ages[series]).value
        return abs(value - expected) < abs(forecast.value - expected)

    def _is_habit(self, series: int, departure: float) -> bool:
        """Whether the series has shifted as far twice before, as a machine does that is switched on and off."""
        shifts = [abs(each.size) for each in self.monitor.episodes if (each.series, each.kind) == (series, "offset")]
        return sum(abs(abs(departure) / size - 1) < 2 * _ALIKE for size in shifts) >= 2

    def _follow(self, run: Episode, value: float, forecast: Forecast) -> None:
        """A spike that lasts is named anew. A shift is corrected only where something can tell it from a real one."""
        window, series = self.window, run.series
        run.pairs = [*run.pairs[-_SPIKE_VALUES:], (float(value), forecast.value)]
        if run.cells <= _SPIKE_VALUES:
            return
        values, departures = np.array(run.pairs)[:, 0], np.subtract(*np.transpose(run.pairs))
        is_steady = np.abs(np.diff(departures)).mean() < _ALIKE * np.abs(departures).mean()
        table = window.measured(len(window))
        has_witness = self.monitor.sensors[series] and stuck.closest_peers(table, series, table[series])
        # A lone series that rests at 0 may have been switched off.
        if not np.ptp(values) and (has_witness or value):
            run.kind, run.size = "stuck", float(self.values[series])
            return
        if factor := _factor(run.pairs, forecast):
            run.kind, run.size = "scale", factor
        elif is_steady or run.cells > ADOPTED_VALUES:
            run.kind, run.size = "offset", float(departures.mean())
        else:
            run.kind, run.size = "noise", float(np.sqrt(np.mean(departures**2)))
            return
        if shift := self.shifts.pop(series, None):
            # A shift on top of another: neither can be trusted.
            self.monitor.adopt(window, shift)
        run.pairs, run.error = [], forecast.scale
        window.values[series, -1], window.good[series, -1] = run.correct(self.values[series]), True
        if shift or not (has_witness or run.kind == "scale") or run.cells > ADOPTED_VALUES:
            self.monitor.adopt(window, run)

    def _find_stuck(self) -> None:
        """Looked for at every fourth row, since a sensor at rest would be asked at each."""
        window = self.window
        if window.numbers[-1] % 4:
            return
        latest, good = window.values[:, -4 * stuck.SHORTEST :], window.good[:, -4 * stuck.SHORTEST :]
        # For each step, how many good values follow it, and whether one of them differs from the present.
        differs = np.logical_or.accumulate((good & (latest != latest[:, -1:]))[:, ::-1], axis=1)
        is_still = (np.sum(good[:, ::-1] & ~differs, axis=1) >= stuck.SHORTEST) & good[:, -1] & self.monitor.sensors
        table = window.measured(len(window)) if is_still.any() else latest
        for series in np.flatnonzero(is_still).tolist():
            for fault in (each for each in stuck.detect(table, series) if each.steps[-1] == len(window) - 1):
                window.good[series, fault.steps] = False
                episode = self._fail("stuck", series, self.values[series])
                episode.first, episode.cells = int(window.instants[fault.steps[0]]), len(fault.steps)


def _factor(pairs: list[tuple[float, float]], latest: Forecast) -> float | None:
    """The power of ten by which these values exceed their forecasts, if there is one. A fall to a tenth may be real."""
    values, forecasts = np.transpose(pairs)
    for factor in (10.0, 100.0, 1000.0, 0.01, 0.001):
        if np.abs(values / factor - forecasts).mean() < min(_ALIKE * np.abs(forecasts).mean(), latest.reach):
            return factor
    return None
