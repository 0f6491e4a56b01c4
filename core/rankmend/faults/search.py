"""The search for faults that last: the strongest departure is named and repaired, and the rest are scored again."""

import functools
import heapq
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.faults import interventions, verdicts
from rankmend.faults.events import Fault
from rankmend.faults.interventions import Intervention
from rankmend.faults.peaks import is_intermittent
from rankmend.faults.reference import Reference, quantiles
from rankmend.faults.residuals import Residuals

# A search needs this many values of a series, and a jump at a known time that many.
FEWEST_VALUES, FEWEST_CALIBRATED = 64, 16
# A jump with this score is worth a closer look, and one with that score is beyond doubt.
_LEAST_JUMP, _PLAIN_JUMP = 4.5, 15.0
# The regressions are learned again, this often at most, if the new faults cover this share of the cells.
_ROUNDS, _BENDING = 3, 0.005
# A series that moves one way this often is a meter, and its resets are no faults.
_ONE_WAY = 0.95

# A score, and the start and the stop of a burst. A jump has its place for both.
_Lead = tuple[float, int, int]


class Search:
    def __init__(
        self, values: Array, units: Array, seasonal: Callable[[Array], Array], attend: Callable[[], None]
    ) -> None:
        """`values`, shape (series, steps), are in `units`. They are corrected in place, or else become NaN."""
        self.values, self.units, self.seasonal, self.attend = values, units, seasonal, attend
        self.faults: list[Fault] = []
        self.resolutions = list(map(_resolution, values))
        self.reference = Reference(values, seasonal)

    def _residuals(self, index: int) -> Residuals:
        steps, reference = np.flatnonzero(~np.isnan(self.values[index])), self.reference
        own = (each[steps] for each in (self.values[index], reference.of(index), reference.season[index]))
        return Residuals(steps, next(own), next(own), next(own), self.resolutions[index] or 1e-9)

    def spread_jumps(self, index: int, visits: Array) -> None:
        """The sensor was calibrated just before each of these steps. Each jump is spread back to the visit before."""
        series = self._residuals(index)
        places = np.unique(np.searchsorted(series.steps, np.append(0, visits)))
        spans = [slice(*pair) for pair in itertools.pairwise(places) if pair[1] < len(series)]
        # A drift goes on through a gap, so its shape follows the clock.
        shapes = [(series.steps[span] - series.steps[span.start] + 1.0) for span in spans]
        fitted: list[Intervention] = []
        sizes = np.zeros(len(spans))
        # Neighbouring ramps bear on each other's jumps, so they are fitted in turn until they agree.
        for _ in range(3):
            fitted, values = [], series.values.copy()
            for span, shape in zip(spans, shapes, strict=True):
                fitted.append(interventions.shifted(series, "drift", span.start, shape / shape[-1]))
                values[span] = fitted[-1].repaired
            sizes, series = sizes + [each.size for each in fitted], replace(series, values=values)
        for found, size in zip(fitted, sizes, strict=True):
            self._record(index, series, replace(found, size=size), fails=True)

    def run(self) -> None:
        # The steps at which a lead has been followed. Those that gave a suspect stay so from round to round.
        suspected, declared = np.zeros(self.values.shape, bool), len(self.faults)
        for _ in range(_ROUNDS):
            known = len(self.faults)
            self._round(suspected.copy())
            for fault in (each for each in self.faults[known:] if not each.fails):
                suspected[fault.series, fault.steps[0] : fault.steps[-1] + 1] = True
            if sum(len(each.steps) for each in self.faults[known:] if each.fails) < _BENDING * self.values.size:
                break
            self.reference = Reference(self.values, self.seasonal)
        faults = verdicts.without_shared(self.faults[declared:], len(self.values))
        self.faults[declared:] = verdicts.without_habits(faults, functools.cache(self._jumps_left))

    def _jumps_left(self, index: int) -> Array:
        series = self._residuals(index)
        return np.abs(series.shifts[[place for _, place in series.jumps(_PLAIN_JUMP)]])

    def _round(self, tried: Array) -> None:
        """A fault shows in its peers' residuals too, but less. So a series is scored again after any fault nearby."""
        queue: list[tuple[float, int, int, Residuals, list[_Lead]]] = []

        def enter(index: int, known: int, series: Residuals, leads: list[_Lead]) -> None:
            if leads := [lead for lead in leads if tried[index, _steps_of(series, lead)].mean() < 0.5]:
                heapq.heappush(queue, (-leads[0][0], index, known, series, leads))

        def score(index: int) -> None:
            if self.resolutions[index] and np.count_nonzero(~np.isnan(self.values[index])) >= FEWEST_VALUES:
                enter(index, len(self.faults), series := self._residuals(index), _leads(series))

        for index in range(len(self.values)):
            score(index)
        while queue:
            self.attend()
            _, index, known, series, leads = heapq.heappop(queue)
            steps, reach = _steps_of(series, leads[0]), len(series.response)
            if any(
                self._bears_on(fault, index, steps.start - reach, steps.stop + reach) for fault in self.faults[known:]
            ):
                score(index)
                continue
            tried[index, steps] = True
            if not (found := self._explain(index, series, *leads[0][1:])):
                enter(index, known, series, leads[1:])
                continue
            fails = verdicts.fails(series, found, self.reference, index)
            is_lost = found.kind == "noise" or verdicts.is_poorly_repaired(series, found)
            self._record(index, series, interventions.as_lost(series, found) if is_lost else found, fails)
            if not fails:
                # Its own jumps are still there, and must not be followed again.
                tried[index, series.steps.take([found.start, found.stop], mode="clip")] = True
            score(index)

    def _bears_on(self, fault: Fault, index: int, first: int, last: int) -> bool:
        return bool(fault.steps[0] < last and first <= fault.steps[-1] and self.reference.leans_on(index, fault.series))

    def _explain(self, index: int, series: Residuals, start: int, stop: int) -> Intervention | None:
        """The likeliest of the plausible interventions."""
        options: list[Intervention | None] = []
        if start == len(series):
            options, spans = [interventions.wandering_off(series)], []
        elif start == stop:
            options += (shifts := interventions.around_jump(series, start))
            spans = [(each.start, each.stop) for each in shifts if each.kind == "offset"]
            spans += interventions.between_jumps(series, start, _LEAST_JUMP / 2)
        else:
            options, spans = [interventions.noisy(series, start, stop)], [(start, stop)]
        for span in dict.fromkeys(spans):
            options += interventions.rescaled(series, *span, self.units[index])
        ranked = sorted(filter(None, options), key=lambda each: -each.gain)
        return next((each for each in ranked if verdicts.is_plausible(series, each)), None)

    def _record(self, index: int, series: Residuals, found: Intervention, fails: bool) -> None:
        """Noise leaves no detail worth keeping, so the fit is to fill its stretch."""
        steps = series.steps[found.span]
        repairs, errors = (np.nan, np.nan) if fails and found.kind == "noise" else (found.repaired, found.errors)
        self.reference.amend(index, steps, found.repaired)
        if fails:
            self.values[index, steps] = repairs
        self.faults.append(Fault(found.kind, index, steps, found.size, fails, repairs, errors))


def _leads(series: Residuals) -> list[_Lead]:
    """Strongest first. A drift that is still under way has neither a jump nor a burst, and is looked for last."""
    leads = [(score, place, place) for score, place in series.jumps(_LEAST_JUMP)] + interventions.bursts(series)
    leads += [(0.0, len(series), len(series))] if interventions.wandering_off(series) else []
    return sorted(leads, reverse=True)


def _steps_of(series: Residuals, lead: _Lead) -> slice:
    first, last = (min(place, len(series) - 1) for place in (lead[1], max(lead[2] - 1, lead[1])))
    return slice(series.steps[first], series.steps[last] + 1)


def _resolution(values: Array) -> float:
    """The size of a series' smaller steps. 0 for a meter, and for showers, which no autoregression describes."""
    if not len(values := values[~np.isnan(values)]) or is_intermittent(values):
        return 0.0
    moves = thin(np.diff(values), 2000)
    if not len(moves := moves[moves != 0]) or not 1 - _ONE_WAY < np.mean(moves > 0) < _ONE_WAY:
        return 0.0
    return float(quantiles(np.abs(moves), 0.05)[0])
