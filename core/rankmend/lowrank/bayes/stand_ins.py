"""Losses that stand in for the noise distribution while a fit is too rough for it: Huber's, with other weights."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.losses import Huber, Loss
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.units import FAR

_TUNING = TUNING.noise


class NarrowHuber(Huber):
    tuning = _TUNING.warming_width


@dataclass(frozen=True)
class CutHuber(Huber):
    """Huber's weights, which keep unfitted signal in view, cut off at `reach` widths."""

    reach: float = _TUNING.growing_reach_in_widths

    def weight(self, residuals: Array) -> Array:
        distances = np.minimum(np.abs(residuals) / (self.reach * self.width), FAR)
        return super().weight(residuals) / (1 + distances**_TUNING.growing_falloff)


@dataclass(frozen=True)
class LeaningHuber(Huber):
    """Huber's weights on the side free of gross errors. On the side `lean` they also fall off past a reach.

    So a line that has followed its outliers is pulled back by its good values, even if those are the fewer.
    """

    lean: int = 1

    symmetric = False
    tuning = TUNING.lean.width

    def weight(self, residuals: Array) -> Array:
        distances = np.clip(residuals * self.lean / (TUNING.lean.reach * self.width), 0, FAR)
        return super().weight(residuals) / (1 + distances**TUNING.lean.falloff)


def public(loss: Loss) -> Loss:
    """The loss as a result can name and store it, should a limit end the fit under a stand-in."""
    return Huber(loss.width) if isinstance(loss, NarrowHuber | CutHuber | LeaningHuber) else loss
