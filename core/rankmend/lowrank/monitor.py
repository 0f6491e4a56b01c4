"""Stopping rules and the convergence trace, shared by every solver."""

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any, Literal

from rankmend.errors import SolverError
from rankmend.estimates.factors import Factors

# `stalled`: the fit stopped moving, though a step that matters would still lower its objective.
StopReason = Literal["tolerance", "max_iterations", "time_limit", "stalled"]

# With no tolerance given, exact data is fitted until an iteration changes it by this share.
EXACT_TOLERANCE = 1e-8
# Below these shares of the signal, the noise or the change is too fine for float32.
FINE_NOISE, FINE_CHANGE = 3e-4, 1e-5
# Past this many iterations a rough fit's tolerance grows, so that one that creeps still ends.
_ROUGH_ITERATIONS = 8


@dataclass
class Trace:
    """One entry for each iteration."""

    iteration: list[int] = field(default_factory=list)
    # The mean loss of the residuals at that iteration's width, in the square of the data's unit.
    objective: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    # The change in the fit as a share of its size.
    change: list[float] = field(default_factory=list)
    # The noise scale, in the data's unit.
    scale: list[float] = field(default_factory=list)
    phase: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.iteration)

    def columns(self, start: int = 0) -> dict[str, list[Any]]:
        return {column.name: getattr(self, column.name)[start:] for column in fields(Trace)}


@dataclass
class Pulse(Trace):
    """An empty trace, for work that adds no iterations. It says how far the fit is."""

    stage: str = ""
    elapsed: float = 0.0

    def progress(self, latest: dict[str, Any]) -> dict[str, Any]:
        """The `latest` entry of the real trace, brought up to now."""
        return latest | {"seconds": self.elapsed, "phase": self.stage or latest["phase"]}


# Called after every iteration with the trace and a function that returns the fit so far. It may raise to cancel.
# During other work, such as a fit on the side, it gets a `Pulse` in place of the trace.
Callback = Callable[[Trace, Callable[[], Factors]], None]


class Monitor:
    def __init__(
        self,
        tolerance: float | None = None,
        max_iterations: int = 1000,
        time_limit: float | None = None,
        callback: Callback | None = None,
        history: Trace | None = None,
    ) -> None:
        self.tolerance = tolerance
        self.is_rough = False
        self.max_iterations = max_iterations
        self.time_limit = time_limit or math.inf
        self.callback = callback
        self.trace = history or Trace()
        self.started = time.perf_counter() - (history.seconds[-1] if history else 0)
        self.stop_reason: StopReason = "tolerance"
        # A solver that works on rescaled data sets this to the data's unit.
        self.unit = 1.0
        # The fit so far, for work that has none of its own.
        self.latest: Callable[[], Factors] | None = None
        # The step of the procedure that has begun since the last iteration, if any.
        self.stage = ""
        self._thread = threading.get_ident()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.started

    def record(self, phase: str, objective: float, change: float, scale: float, fit: Callable[[], Factors]) -> None:
        if math.isnan(objective + change + scale):
            raise SolverError(f"The fit broke down at iteration {len(self.trace) + 1}. Try a lower rank or a ridge.")
        trace, largest = self.trace, 1.7e308
        trace.iteration.append(len(trace) + 1)
        trace.objective.append(max(min(float(objective) * self.unit * self.unit, largest), -largest))
        trace.seconds.append(self.seconds)
        trace.change.append(min(float(change), largest))
        trace.scale.append(min(float(scale) * self.unit, largest))
        trace.phase.append(phase)
        self.stage = ""
        if self.callback:
            self.callback(trace, fit)

    def exhausted(self) -> bool:
        """Whether a limit has been reached, which then becomes the stop reason."""
        if len(self.trace) >= self.max_iterations:
            self.stop_reason = "max_iterations"
        elif self.seconds >= self.time_limit:
            self.stop_reason = "time_limit"
        else:
            return False
        return True

    def converged(self, negligible: float) -> bool:
        """Whether the last change meets the tolerance or, if none was given, is below `negligible`."""
        tolerance = max(negligible, EXACT_TOLERANCE) if self.tolerance is None else self.tolerance
        if self.is_rough:
            tolerance *= max(len(self.trace) / _ROUGH_ITERATIONS, 1) ** 2
        if met := self.trace.change[-1] < tolerance:
            self.stop_reason = "tolerance"
        return met

    def confirm(self, has_stalled: Callable[[], bool]) -> None:
        """Take back the verdict of convergence from a run that has only stopped moving."""
        if self.stop_reason == "tolerance" and has_stalled():
            self.stop_reason = "stalled"

    def aside(self, share: float, max_iterations: int | None = None) -> "Monitor":
        """For a fit on the side, with a trace of its own and a share of the time that is left."""

        def keep_in_touch(_: Trace, fit: Callable[[], Factors]) -> None:
            self._pulse(fit)

        seconds = max(share * (self.time_limit - self.seconds), 1e-9)
        return Monitor(
            self._rough_tolerance(), max_iterations or min(self.max_iterations, 2000), seconds, keep_in_touch
        )

    def attend(self, fit: Callable[[], Factors] | None = None) -> bool:
        """Within a long iteration: let the callback cancel, and say whether there is time left."""
        if fit := fit or self.latest:
            self._pulse(fit)
        if self.seconds >= self.time_limit:
            self.stop_reason = "time_limit"
        return self.seconds < self.time_limit

    def _pulse(self, fit: Callable[[], Factors]) -> None:
        """Work on any thread may attend, but a callback is called only on the fit's own."""
        if self.callback and threading.get_ident() == self._thread:
            self.callback(Pulse(stage=self.stage, elapsed=self.seconds), fit)

    @contextlib.contextmanager
    def leaving(self, iterations: int, share: float, tolerance: float | None = None) -> Iterator[None]:
        """A stage that must leave so many iterations, and that share of the time, to those after it.

        It stops at the `tolerance` unless the user gave one.
        """
        saved = self.max_iterations, self.time_limit, self.tolerance
        self.roughen(tolerance)
        self.max_iterations -= iterations
        self.time_limit = self.seconds + (1 - share) * (self.time_limit - self.seconds)
        try:
            yield
        finally:
            (self.max_iterations, self.time_limit, self.tolerance), self.is_rough = saved, False

    def roughen(self, tolerance: float | None) -> None:
        """Stop at this tolerance, and within a budget of iterations, unless the user gave one."""
        if tolerance and self.tolerance is None:
            self.tolerance, self.is_rough = tolerance, True

    def _rough_tolerance(self) -> float | None:
        return self.tolerance if self.tolerance and self.tolerance > 1e-4 else None

    @contextlib.contextmanager
    def rationed(self, share: float) -> Iterator[None]:
        """A stage that may use only a share of the iterations that are left."""
        saved = self.max_iterations
        self.max_iterations = len(self.trace) + int(share * (saved - len(self.trace)))
        try:
            yield
        finally:
            self.max_iterations = saved

    @contextlib.contextmanager
    def preliminary(self, share: float) -> Iterator[None]:
        """A stage before the final one: it stops by the default rule, and within a share of both limits."""
        saved = self.tolerance, self.time_limit
        self.tolerance = self._rough_tolerance()
        self.time_limit = self.seconds + share * (self.time_limit - self.seconds)
        try:
            with self.rationed(share):
                yield
        finally:
            self.tolerance, self.time_limit = saved
