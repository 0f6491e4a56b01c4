"""What kind of numbers a column holds, and how a fill is made to look like them."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from rankmend.arrays import Array, thin
from rankmend.spec import ColumnType

# Codes are few, and each comes this many times on average. More of them need more repeats to be believed.
_FEW_CODES, _REPEATS, _MOST_CODES, _MANY_REPEATS, _FEWEST_CODED = 12, 3, 24, 40, 12
_MOST_DECIMALS, _SAMPLE = 12, 20_000
# A meter has shown this many readings. It may be reset this often, and then falls to this share of its reading.
_FEWEST_READINGS, _RESETS, _AFTER_RESET = 30, 0.05, 0.25
# A guessed one is reset more rarely. A glitch is this many large steps away, for up to so many readings.
_RARE_RESETS, _LEAP, _LONGEST_GLITCH = 0.005, 10, 5
_DIRECTION = re.compile(r"(?i).*(dir|azimuth|bearing|heading|angle|richtung).*|wd|wind|wd[ _].*")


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


def glitches_in(readings: Array) -> Array:
    """Whether each of a meter's readings is a brief leap, down or up, from which it returns to where it was."""
    steps, wrong = np.diff(readings), np.zeros(len(readings), bool)
    leap = _LEAP * np.quantile(steps[steps > 0], 0.9) if (steps > 0).any() else np.inf
    leaps = np.flatnonzero(np.abs(steps) > leap)
    for away, back in itertools.pairwise(leaps.tolist()):
        returns = 0 <= readings[back + 1] - readings[away] < abs(steps[away]) / 2
        wrong[away + 1 : back + 1] |= returns and back - away <= _LONGEST_GLITCH
    return wrong


def is_meter(series: list[Array]) -> bool:
    """For readings in time order, an array for each unit. One that is reset every day is better fitted by its cycle."""
    series = [each[~glitches_in(each)] for each in series if len(each)]
    if sum(map(len, series)) < _FEWEST_READINGS or any(resets_in(each) is None for each in series):
        return False
    steps = np.concatenate([np.diff(each) for each in series])
    return bool((steps > 0).sum() > _FEW_CODES and (steps < 0).sum() <= max(_RARE_RESETS * len(steps), len(series)))


def resets_in(readings: Array) -> Array | None:
    """Whether each reading after the first follows a reset, or None if these are not a meter's readings in order."""
    falls = np.diff(readings) < 0
    if not falls.any():
        return falls
    restarts = readings[1:][falls] <= _AFTER_RESET * readings[:-1][falls]
    return falls if readings.min() >= 0 and falls.mean() <= _RESETS and restarts.all() else None


def guess_type(values: Array, series: list[Array] | None = None) -> ColumnType:
    """`values` are a column's, without its gaps. `series` are the same in time order, for each unit."""
    if codes_in(np.concatenate(series) if series else values) is not None:
        return "code"
    if series and is_meter(series):
        return "cumulative"
    return "integer" if len(values) and (values == np.round(values)).all() else "real"


def suggests_angle(name: str | None, values: Array) -> bool:
    """Degrees that come close to north from both sides."""
    if not _DIRECTION.fullmatch(name or "") or not len(values):
        return False
    return bool(0 <= values.min() < 20 and 340 < values.max() <= 360)


@dataclass(frozen=True)
class Rounding:
    """Makes fills look like a column's values."""

    decimals: int | None
    codes: Array | None

    @classmethod
    def like(cls, values: Array, kind: ColumnType | None) -> "Rounding":
        """`kind` is the column's type, or None to guess it."""
        codes = codes_in(values) if kind is None else np.unique(values) if kind == "code" and len(values) else None
        return cls(0 if kind == "integer" else decimals_in(values), codes)

    def apply(self, values: Array, low: Array | float = -np.inf, high: Array | float = np.inf) -> Array:
        """The nearest such values within the bounds. NaN stays."""
        if self.codes is not None:
            nearest = self.codes[np.searchsorted((self.codes[1:] + self.codes[:-1]) / 2, values)]
            return np.where(np.isnan(values), np.nan, np.clip(nearest, low, high))
        if self.decimals is None:
            return values
        rounded, unit = np.round(values, self.decimals), 10.0**-self.decimals
        rounded = np.round(rounded + unit * (rounded < low) - unit * (rounded > high), self.decimals)
        # Adding zero turns -0.0 into 0.0.
        return np.asarray(np.clip(rounded, low, high) + 0.0)
