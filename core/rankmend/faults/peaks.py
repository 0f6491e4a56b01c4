"""Tell spikes from real peaks. A spike stands alone, while a storm builds up or dies down."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, median, thin
from rankmend.faults.ranges import runs_of
from rankmend.faults.residuals import spread

# A run is part of an event if a value beside it bulges its way: by this share of the departure at the run's nearer end,
# and by this many times the series' usual bulge.
_SHOULDER, _UNUSUAL = 0.1, 4.0
_FEWEST_GOOD = 12
# A series has events by habit if it has this many on one side, and they are this share of its runs there.
_FEWEST_EVENTS, _EVENTFUL = 5, 0.2
# Then a lone peak is a brief event too, up to this many times their upper quartile.
_LIKE_ITS_EVENTS = 2.0
# A series is intermittent if it rests at one value for this share of the time, as rain does. Any of its values may
# stand alone, so a peak is real up to this many times the largest that is not in doubt.
_RESTING, _LIKE_ITS_SHOWERS = 2 / 3, 4.0


def is_intermittent(values: Array) -> bool:
    sample = thin(values, 1000)
    return bool(np.mean(sample == median(sample)) > _RESTING)


@dataclass(frozen=True)
class Peaks:
    """The runs of consecutive outliers in one series. Arrays have the shape (runs,)."""

    lengths: Array
    # The largest departure, with its sign.
    sizes: Array
    is_event: Array

    @classmethod
    def of(cls, steps: Array, values: Array, flagged: Array, departures: Array) -> "Peaks":
        """A series' `values` at those `steps`. `departures` has an entry for each that is `flagged`."""
        (starts, stops), times, good = runs_of(flagged), steps[~flagged], values[~flagged]
        lengths = stops - starts
        firsts = np.cumsum(lengths) - lengths
        high, low = np.maximum.reduceat(departures, firsts), np.minimum.reduceat(departures, firsts)
        sizes, is_event = np.where(high > -low, high, low), np.zeros(len(starts), bool)
        if len(good) >= _FEWEST_GOOD:
            # How far each good value lies above the line between its neighbours.
            shares = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
            bulges = np.pad(good[1:-1] - good[:-2] - shares * (good[2:] - good[:-2]), 2)
            own = (bulges[[starts - firsts, starts - firsts + 1]] * np.sign(sizes)).max(axis=0)
            nearer = np.minimum(np.abs(departures[firsts]), np.abs(departures[firsts + lengths - 1]))
            is_event = (own > _SHOULDER * nearer) & (own > _UNUSUAL * spread(bulges))
        if (
            len(good)
            and is_intermittent(good)
            and len(showers := np.abs(good - median(good))[good != median(good)]) >= _FEWEST_GOOD
        ):
            is_event |= np.abs(sizes) <= _LIKE_ITS_SHOWERS * showers.max()
        for side in (sizes > 0, sizes < 0):
            if len(events := np.abs(sizes[side & is_event])) >= max(_FEWEST_EVENTS, _EVENTFUL * side.sum()):
                is_event |= side & (np.abs(sizes) <= _LIKE_ITS_EVENTS * np.quantile(events, 0.75))
        return cls(lengths, sizes, is_event)
