"""The latest steps of a feed. They are all that its regressions learn from, so its cost does not grow."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array

# A window has at least and at most so many steps, and in between so many seasonal periods.
SHORTEST, LONGEST, _PERIODS = 2048, 8192, 6
# The number of a step that has no row.
NO_ROW = np.iinfo(np.int64).min


def capacity_for(periods: list[float]) -> int:
    return int(np.clip(_PERIODS * min(periods, default=0), SHORTEST, LONGEST))


@dataclass
class Window:
    """Tables have the shape (series, steps), with the present last."""

    # Measured where `good`, and else filled. A series with no value yet is 0.
    values: Array
    good: Array
    # Shape (steps,): each step's row, counted from 1 after the upload's last, and that row's time.
    numbers: Array
    instants: Array
    capacity: int
    # In steps.
    periods: list[float]
    # How many steps have been dropped from the start.
    dropped: int = 0

    def __len__(self) -> int:
        return len(self.numbers)

    def advance(self, steps: int, number: int, instant: int) -> None:
        """The new steps hold the last values. A long absence is shortened by whole periods, to keep some past."""
        if steps > (most := self.capacity // 4):
            steps = max(most - round((most - steps) % min(self.periods, default=1)), most // 2)
        start = max(len(self) + steps - self.capacity, 0)
        self.values = np.hstack([self.values[:, start:], np.repeat(self.values[:, -1:], steps, axis=1)])
        self.good = np.hstack([self.good[:, start:], np.zeros((len(self.good), steps), bool)])
        self.numbers = np.concatenate([self.numbers[start:], np.full(steps - 1, NO_ROW), [number]])
        self.instants = np.concatenate([self.instants[start:], np.full(steps, instant)])
        self.dropped += start

    def ages(self) -> Array:
        """Shape (series,): the steps since each one's last good value before the present, or 0 if it has none."""
        past = self.good[:, -2::-1]
        return np.asarray((past.argmax(axis=1) + 1) * past.any(axis=1))

    def bridge(self, ages: Array) -> None:
        """Where a series has just come back, bend the fills of its gap so that they lead to its new value."""
        for series in np.flatnonzero(self.good[:, -1] & (ages != 1)):
            own, age = self.values[series], ages[series]
            if age:
                own[-age:-1] += (own[-1] - own[-2]) * np.arange(1, age) / age
            else:
                own[:] = own[-1]

    def measured(self, steps: int) -> Array:
        """So many of the latest steps, with NaN for all but the good values."""
        return np.where(self.good[:, -steps:], self.values[:, -steps:], np.nan)
