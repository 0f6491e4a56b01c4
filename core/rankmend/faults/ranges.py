"""Values that no sensor measured: a series jumps to one repeated value or to an absurd level, and jumps back.

They are faults however long and frequent they are, unless they keep to a timetable, as a pump's nights off do. A series
has the shape (steps,), with NaN for gaps, and a robust standard deviation of 1.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from rankmend.common.arrays import Array, median, thin

_NINES = [float("9" * digits + fraction) for digits in range(2, 10) for fraction in ("", ".9", ".99")]
USUAL_MARKERS = np.array(
    [-1, -9, -200, -32768, -32767, 32767, 65535, -2147483648, *_NINES, *(-each for each in _NINES)]
)
# In robust standard deviations from the series' median: a modest level, an absurd one, and a wild value.
MODEST, ABSURD, WILD = 4.0, 15.0, 30.0
_FEWEST_VALUES = 21
# A jump is at least this many of the series' usual steps.
_JUMP = 12.0
# A series has a course if it usually lies this many of its steps from its median.
_COURSE = 1.5
# Steps are alike within this factor.
_ALIKE = 2.0
# A value is held if it comes this often in a row, and a level lasts if it has that many values.
_HELD, LASTING = 3, 8
# No series is broken for more than this share of its values.
_MOST_BROKEN = 0.3
# Stretches keep to a timetable if there are this many, and they have this correlation with themselves at some lag.
_FEWEST_TIMED, _TIMED = 4, 0.6


def runs_of(chosen: Array) -> tuple[Array, Array]:
    """The start and the stop of each run of true values."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return edges[::2], edges[1::2]


@dataclass(frozen=True)
class Ranges:
    """Masks of a series' steps."""

    held: Array
    absurd: Array
    # Those that would be either, but for their timetable.
    timed: Array

    @classmethod
    def of(cls, whole: Array) -> "Ranges":
        found, seen = cls(*np.zeros((3, len(whole)), bool)), np.flatnonzero(~np.isnan(whole))
        if len(seen) < _FEWEST_VALUES:
            return found
        series = whole[seen]
        steps, sizes = np.abs(np.diff(series)), np.abs(series - median(thin(series)))
        if sizes.max() <= MODEST or not (step := median(thin(steps))):
            return found
        jumps = np.concatenate([[np.inf], steps, [np.inf]])

        def is_sharp(starts: Array, stops: Array) -> Array:
            least = np.maximum(_JUMP * step, sizes[[starts, stops - 1]] / 2)
            return np.asarray((jumps[[starts, stops]] > least).all(axis=0))

        starts, stops = runs_of(steps == 0)
        held, absurd = np.zeros((2, len(series)), bool)
        for run in np.flatnonzero(
            is_sharp(starts, stops + 1) & (sizes[starts] > MODEST) & (stops + 1 - starts >= _HELD)
        ):
            held[starts[run] : stops[run] + 1] = True
        # A value that lies apart from all others is the same marker wherever it stands, even once.
        for level in np.unique(series[held]):
            same = series == level
            held |= same & (np.count_nonzero(~same & (np.abs(series - level) < _JUMP * step)) < same.sum() / 2)
        # Without a course of its own, an absurd level that varies is just a machine's other state.
        has_course, (starts, stops) = _COURSE * step < median(thin(sizes)), runs_of(sizes > MODEST)
        for run in np.flatnonzero(is_sharp(starts, stops)):
            own = sizes[span := slice(starts[run], stops[run])]
            # A sensor that flickers between a marker and other wild values is broken throughout.
            if held[span].any():
                held[span] = True
            elif has_course and (usual := median(own)) > (ABSURD if len(own) >= LASTING else WILD):
                # A level at which the series moves as it always does is a shift, and may be a new set point.
                is_shift = len(own) >= LASTING and 1 / _ALIKE < median(np.abs(np.diff(own))) / step < _ALIKE
                absurd[span] = min(own[0], own[-1]) > usual / 2 and not is_shift
        if _keeps_time(held | absurd, seen):
            found.timed[seen] = held | absurd
        elif np.mean(held | absurd) <= _MOST_BROKEN:
            found.held[seen], found.absurd[seen] = held, absurd
        return found


def _keeps_time(odd: Array, seen: Array) -> bool:
    """Whether the stretches where `odd` is true, among the values at the `seen` steps, come back after a fixed lag."""
    count = len(runs_of(odd)[0])
    # Single values and a few pairs of them line up by chance.
    if count < _FEWEST_TIMED or odd.all() or odd.sum() < max(2 * count, _FEWEST_VALUES):
        return False
    table = np.zeros((2, seen[-1] + 1))
    table[0, seen], table[1, seen] = (odd - odd.mean()) / odd.std(), 1
    products, pairs = scipy.fft.irfft(np.abs(scipy.fft.rfft(table, 2 * table.shape[1])) ** 2)[:, : table.shape[1] // 3]
    correlations = products / np.maximum(pairs, len(seen) / 4)
    # Stretches in one cluster are alike at short lags too, so the correlation must first have died away.
    return bool((correlations[np.minimum.accumulate(correlations) <= 0] > _TIMED).any())
