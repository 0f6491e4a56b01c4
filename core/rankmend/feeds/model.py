"""The model of a feed: each row is screened, filled and then learned from."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.meters import AFTER_RESET
from rankmend.faults.events import FaultKind
from rankmend.feeds.calibration import Calibration
from rankmend.feeds.domains import Domain, obey
from rankmend.feeds.monitor import Episode, Monitor
from rankmend.feeds.regression import Forecaster
from rankmend.feeds.review import review
from rankmend.feeds.screening import screen
from rankmend.feeds.window import Window
from rankmend.rules.kinds import Relation


@dataclass(frozen=True)
class Verdict:
    """On a cell that is a gap, or that belongs to a fault."""

    series: int
    fault: FaultKind | None
    fails: bool
    # What the cell holds if failing values are kept, and if they are cleaned. NaN if it cannot be filled.
    kept: float
    cleaned: float
    # The interval's half-widths around `cleaned`, and the bounds of its ends.
    widths: list[float]
    low: float
    high: float


@dataclass
class FeedModel:
    window: Window
    monitor: Monitor
    calibration: Calibration
    domains: list[Domain]
    relations: list[Relation]

    def condition(self, given: Array, steps: int, number: int, instant: int) -> tuple[list[Verdict], list[Episode]]:
        """Take in a row, shape (series,) with NaN for gaps, that comes so many `steps` after the last."""
        window = self.window
        window.advance(steps, number, instant)
        ages = window.ages()
        faults = screen(self.monitor, window, self._continued(given), ages)
        window.bridge(ages)
        for series in np.flatnonzero(window.good[:, -1]).tolist():
            if not (series in faults and faults[series].fails):
                self.domains[series].admit(float(given[series]))
        verdicts = self._fill(given, ages, faults)
        self.calibration.hold_out(Forecaster(window), len(window) - 1)
        return verdicts, [*faults.values(), *review(window, self.monitor)]

    def _continued(self, given: Array) -> Array:
        """A direction is unwrapped, and a meter's past is moved down when it is reset."""
        values, last = given.copy(), self.window.values[:, -1]
        for series, domain in enumerate(self.domains):
            if domain.turn is not None and abs(values[series]) <= 360:
                values[series] += 360 * np.rint((last[series] - values[series]) / 360)
            elif domain.is_meter and 0 <= values[series] < AFTER_RESET * last[series]:
                self.monitor.move(self.window, series, 1, values[series] - last[series])
        return values

    def _fill(self, given: Array, ages: Array, faults: dict[int, Episode]) -> list[Verdict]:
        window, forecaster, cleaned = self.window, Forecaster(self.window), given.copy()
        scales, lows = dict[int, float](), np.array([each.low for each in self.domains])
        for series in np.flatnonzero(~window.good[:, -1]).tolist():
            cleaned[series], domain = np.nan, self.domains[series]
            if ages[series]:
                forecast = forecaster.forecast(series, ages[series])
                value, scales[series] = forecast.value, forecast.scale
                if domain.is_meter:
                    lows[series], value = (
                        window.values[series, -1 - ages[series]],
                        max(value, window.values[series, -2]),
                    )
                window.values[series, -1] = np.clip(value, domain.low, domain.high) if domain.turn is None else value
        for series, fault in faults.items():
            if fault.is_corrected:
                scales[series] = fault.error
        for series in scales:
            cleaned[series] = self.domains[series].fit(window.values[series, -1])
        kept = cleaned = obey(self.relations, self.domains, cleaned, scales)
        if failing := [each for each in self.monitor.episodes if each.is_open]:
            gaps = {series: scale for series, scale in scales.items() if np.isnan(given[series])}
            kept = np.where(np.isnan(given), cleaned, given)
            # Where the values around it stay as they were measured, a fill is at their level.
            for shift in (each for each in failing if each.is_corrected and each.series in gaps):
                rounding = self.domains[shift.series].rounding
                kept[shift.series] = rounding.apply(np.array(shift.apply(kept[shift.series])))
            kept = obey(self.relations, self.domains, kept, gaps)

        def verdict(series: int) -> Verdict:
            domain, fault = self.domains[series], faults.get(series)
            # A value that is rounded may be off by half a unit, however sure its forecast is.
            rounding = 0.5 * 10.0**-domain.decimals if domain.decimals is not None else 0
            widths = np.hypot(scales.get(series, 0) * self.calibration.multiples(ages[series]), rounding)
            return Verdict(
                series, fault.kind if fault else None, bool(fault and fault.fails), float(kept[series]),
                float(cleaned[series]), (widths if domain.turn is None else np.minimum(widths, 180)).tolist(),
                float(lows[series]), domain.high,
            )  # fmt: skip

        return [verdict(series) for series in sorted({*np.flatnonzero(np.isnan(given)).tolist(), *faults})]
