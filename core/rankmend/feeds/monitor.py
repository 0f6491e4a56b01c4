"""What a feed remembers of its sensors: their ranges, their levels and their faults."""

from dataclasses import dataclass, field
from typing import Any

from rankmend.common.arrays import Array
from rankmend.faults.events import FaultKind
from rankmend.feeds.window import Window

# After this many values, a shift is the series' new level.
ADOPTED_VALUES = 200
_KEPT_FAULTS = 100


@dataclass
class Episode:
    """A fault, as far as it has come. `first` and `last` are times."""

    id: int
    kind: FaultKind
    series: int
    first: int
    last: int
    size: float
    fails: bool
    cells: int = 1
    # Whether the series' next value may belong to it.
    is_open: bool = True
    # Its latest values, each with its forecast, while it is a spike or noise.
    pairs: list[tuple[float, float]] = field(default_factory=list)
    # For an offset or another unit: the standard error of a corrected value.
    error: float = 0.0
    # And the log of the likelihood ratio that it has ended.
    cusum: float = 0.0

    @property
    def is_corrected(self) -> bool:
        return self.fails and self.kind in ("offset", "scale")

    def correct(self, value: Any) -> Any:
        return value / self.size if self.kind == "scale" else value - self.size

    def apply(self, value: float) -> float:
        return value * self.size if self.kind == "scale" else value + self.size


@dataclass
class Monitor:
    # Shape (series,): whether each is a sensor's reading, and not a code, a meter or a direction; and a meter's.
    sensors: Array
    meters: Array
    # Shape (2, series): the declared bounds, and the least and the greatest good value so far.
    limits: Array
    extremes: Array
    # Shape (2, series): the factor and the offset that lead from each one's level back to the one that it last left.
    former: Array
    # Whether to look for more than values out of bounds.
    is_searching: bool
    episodes: list[Episode] = field(default_factory=list)
    count: int = 0

    def begin(self, kind: FaultKind, series: int, instant: int, size: float, fails: bool) -> Episode:
        episode = Episode(self.count, kind, int(series), int(instant), int(instant), float(size), fails, is_open=fails)
        self.count += 1
        self.episodes = [each for each in self.episodes[:-_KEPT_FAULTS] if each.is_open] + self.episodes[-_KEPT_FAULTS:]
        self.episodes.append(episode)
        return episode

    def adopt(self, window: Window, shift: Episode) -> None:
        self.move(window, shift.series, *((shift.size, 0) if shift.kind == "scale" else (1, shift.size)))
        shift.fails = shift.is_open = False

    def move(self, window: Window, series: int, factor: float, offset: float) -> None:
        """The past is moved to a new level, so that all that was learned from it still holds."""
        for own in (window.values[series], self.extremes[:, series]):
            own[:] = own * factor + offset
        self.former[:, series] = 1 / factor, -offset / factor
