"""What kind of numbers a column holds, and how a fill is made to look like them."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.data.angles import is_angle
from rankmend.data.meters import is_meter, period_starts
from rankmend.spec import ColumnType

# Codes are few, and each comes this many times on average. More of them need more repeats to be believed.
_FEW_CODES, _REPEATS, _MOST_CODES, _MANY_REPEATS, _FEWEST_CODED = 12, 3, 24, 40, 12
_MOST_DECIMALS, _SAMPLE = 12, 20_000


def codes_in(values: Array) -> Array | None:
    """The distinct values, if they are few enough to be codes, such as the answers to a question."""
    if len(values) < _FEWEST_CODED or len(np.unique(values[:200])) > _MOST_CODES:
        return None
    codes, steps = np.unique(values), np.diff(values)
    # A count that only rises has few values too, but no last one.
    if len(codes) > 2 and ((steps >= 0).all() or (steps <= 0).all()):
        return None
    repeats = _REPEATS if len(codes) <= _FEW_CODES else _MANY_REPEATS
    return codes if 1 < len(codes) <= _MOST_CODES and len(values) >= repeats * len(codes) else None


def decimals_in(values: Array) -> int | None:
    """The fewest decimals that write every value, or None if they are not rounded."""
    sample = thin(values, _SAMPLE)
    if not len(sample) or np.abs(sample).max() > 1e200:
        return None
    for decimals in range(_MOST_DECIMALS + 1):
        # A sum such as 0.1 + 0.2 is often saved with its last bits wrong.
        if not len(rest := sample[np.abs(np.round(sample, decimals) - sample) > 4 * np.spacing(np.abs(sample))]):
            # Any number is whole at the last place that floating point has.
            return decimals if not decimals or np.abs(sample).max() * 10**decimals < 1e13 else None
        sample = rest
    return None


def guess_type(values: Array, series: list[tuple[Array, Array]] | None = None, timed: bool = True) -> ColumnType:
    """`values` are a column's, without its gaps. `series` are each unit's steps and values, in time order.

    Unless they are `timed`, the order is only the file's, in which an experiment's repeated sweeps look like a period.
    """
    readings = [each for _, each in series or []]
    periodic = [period_starts(*each) is not None for each in series or [] if timed and (np.diff(each[1]) < 0).any()]
    if periodic and all(periodic) and (codes_in(values) is None or (values % 1).any()):
        return "cumulative"
    if series and is_angle(series):
        return "angle"
    if codes_in(np.concatenate(readings) if readings else values) is not None:
        return "code"
    if readings and is_meter(readings):
        return "cumulative"
    return "integer" if len(values) and (values == np.round(values)).all() else "real"


@dataclass(frozen=True)
class Rounding:
    """Makes fills look like a column's values."""

    decimals: int | None
    codes: Array | None
    is_angle: bool = False

    @classmethod
    def like(cls, values: Array, kind: ColumnType | None) -> "Rounding":
        """`kind` is the column's type, or None to guess it."""
        codes = np.unique(values) if kind == "code" and len(values) else None
        codes = codes_in(values) if kind in (None, "angle") else codes
        return cls(0 if kind == "integer" else decimals_in(values), codes, kind == "angle")

    def apply(self, values: Array, low: Array | float = -np.inf, high: Array | float = np.inf) -> Array:
        """The nearest such values within the bounds. NaN stays."""
        if self.codes is not None:
            middles = (self.codes[1:] + self.codes[:-1]) / 2
            # The points of a compass go round, so its first follows its last.
            cut = (self.codes[0] + self.codes[-1]) / 2 - 180
            nearest = self.codes[np.searchsorted(middles, (values - cut) % 360 + cut if self.is_angle else values)]
            return np.where(np.isnan(values), np.nan, np.clip(nearest, low, high))
        if self.decimals is None:
            return values
        rounded, unit = np.round(values, self.decimals), 10.0**-self.decimals
        rounded = np.round(rounded + unit * (rounded < low) - unit * (rounded > high), self.decimals)
        # Adding zero turns -0.0 into 0.0.
        return np.asarray(np.clip(rounded, low, high) + 0.0)

    def within(self, values: Array, low: Array, high: Array) -> Array:
        """`apply` for ends that were computed, and so may be no values that the column can write."""
        if self.decimals is None:
            return np.clip(self.apply(values), low, high)
        slack = 1e-6 * 10.0**-self.decimals
        return np.round(self.apply(values, low - slack, high + slack), self.decimals) + 0.0
