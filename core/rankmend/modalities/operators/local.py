"""What the local parts of flows and films share: their rounds, and what they hand back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.estimates.factors import Factors
from rankmend.lowrank.monitor import Monitor
from rankmend.modalities.operators.estimate import Solution

# The iterations that the low-rank fit leaves for the rounds.
ITERATIONS = 18
# Rounds before the holdout is read, and after. Either stage ends sooner once a round changes the fit by that share.
BLIND_ROUNDS, FINAL_ROUNDS, _SETTLED = 7, 3, 2e-3


@dataclass(frozen=True)
class Local:
    """Arrays of shape (count,) follow the problem's values."""

    solution: Solution
    fitted: Array
    # Each value's distance from what the others imply, in deviations, or 0 if it is no spike.
    spike_scores: Array
    threshold: float
    noise_scale: float
    choices: dict[str, Any]


@dataclass(frozen=True)
class Candidate:
    # What a fit that has not seen the held-out values gives for them.
    blind: Array
    # Lets them in, and ends the fit.
    finish: Callable[[], Local]
    # Shape (count,): the values that are surely no spikes, if that is known before the end.
    trusted: Array | None = None


@dataclass(frozen=True)
class Rounds:
    monitor: Monitor
    # The low-rank part, which is all that a checkpoint keeps.
    factors: Factors
    # Whether values may be set aside as spikes.
    robust: bool

    def attend(self) -> bool:
        return self.monitor.attend(lambda: self.factors)

    def run(self, advance: Callable[[], float], residuals: Callable[[], Array], most: int, phase: str) -> None:
        """`residuals` are in the data's unit. At least one round runs, so that there is a fit to return."""
        self.monitor.unit = 1.0
        for _ in range(most):
            change, sizes = advance(), np.minimum(np.abs(residuals()), 1e150)
            self.monitor.record(phase, np.mean(sizes**2) / 2, change, np.median(sizes), lambda: self.factors)
            if change < _SETTLED or self.monitor.exhausted():
                return
