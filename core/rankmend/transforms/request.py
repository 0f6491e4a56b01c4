"""What a fit is asked for, and what a transform makes of that."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Problem
from rankmend.estimates.factors import Factors
from rankmend.findings import Findings
from rankmend.lowrank import methods
from rankmend.lowrank.fit import FitPlan
from rankmend.lowrank.monitor import Callback, Trace
from rankmend.spec import Spec
from rankmend.transforms.placement import Placement


@dataclass(frozen=True)
class FitRequest:
    spec: Spec
    # How the input was read.
    report: dict[str, Any] = field(default_factory=dict)
    # An earlier fit to begin from; and its trace, if this fit carries it on within the same limits.
    start: Factors | None = None
    history: Trace | None = None
    callback: Callback | None = None
    # May move a completion's cells elsewhere for the fit.
    place: Callable[[Any], Any] = FitPlan.place
    # The positions to hold out, where the fit is to be compared with another.
    fold: Array | None = None
    # The columns, with the k-th text column as -1 - k, of which the fit is also to see whether each cell is blank.
    telling_blanks: tuple[int, ...] = ()

    def attend(self, shape: tuple[int, int]) -> None:
        """Lets the job be stopped while no fit of a matrix of that shape is under way."""
        if self.callback:
            self.callback(Trace(), lambda: Factors.plain(np.zeros((shape[0], 0)), np.zeros((shape[1], 0))))

    @property
    def planes(self) -> int | None:
        """The colour planes of an uploaded picture."""
        return self.report.get("image", {}).get("channels")  # type: ignore[no-any-return]

    @property
    def cube(self) -> dict[str, Any] | None:
        """The layout of an upload with three or more axes."""
        return self.report.get("cube")

    @property
    def may_rearrange(self) -> bool:
        """A named method, a given rank and `local: false` ask for a fit of the matrix as it is."""
        spec = self.spec
        return spec.method == "auto" and spec.rank == "auto" and methods.options_of(spec).local

    @property
    def follows_time(self) -> bool:
        return self.spec.method == "auto" and methods.options_of(self.spec).ordered

    def with_spec(self, **changes: Any) -> "FitRequest":
        return replace(self, spec=self.spec.model_copy(update=changes))

    def unordered(self) -> "FitRequest":
        options = {name: value for name, value in self.spec.options.items() if name != "period"}
        return self.with_spec(options=options | {"ordered": False})

    def through(self, placement: Placement) -> "FitRequest":
        """Starts and checkpoints keep the outer shape."""
        outer = self.callback

        def callback(trace: Trace, factors: Callable[[], Factors]) -> None:
            assert outer
            outer(trace, lambda: placement.outwards(factors()))

        return replace(self, start=self.start and placement.inwards(self.start), callback=callback if outer else None)


@dataclass(frozen=True)
class Transformed:
    """The inner problem to fit in place of an outer one, and the way from its findings to the outer one's."""

    problem: Problem
    request: FitRequest
    restore: Callable[[Findings], Findings] = lambda findings: findings
