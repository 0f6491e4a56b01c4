"""A feed: new rows are checked, put on the grid of time, mended and remembered."""

import collections
import functools
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from rankmend.errors import InputError, OrderError
from rankmend.faults.events import FAULT_FIELDS
from rankmend.feeds.answers import Answer, FeedChoices, MendedRow, answer
from rankmend.feeds.carriers import carry
from rankmend.feeds.layout import Layout
from rankmend.feeds.model import FeedModel
from rankmend.feeds.monitor import Episode
from rankmend.spec import parse_fields

# A repeat is recognised for this many rows.
RECENT_ROWS = 1000


@dataclass(frozen=True)
class _Arrival:
    instant: int
    # 0 for a repeat.
    steps: int
    label: str | int
    values: list[float]
    others: dict[str, Any]


@dataclass(repr=False)
class Feed:
    """Mends the rows that continue a time series, each from the past and itself. `Result.feed` opens one."""

    layout: Layout
    model: FeedModel
    # The last row's time, as it was written.
    last_time: str | None
    # How the upload was written, for reading rows of text. Only the service and the command line record it.
    text: dict[str, Any] = field(default_factory=dict)
    recent: collections.deque[MendedRow] = field(default_factory=lambda: collections.deque(maxlen=RECENT_ROWS))
    # What the latest `append` changed, with intervals.
    changes: list[dict[str, Any]] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"<Feed of {len(self.layout.series)} series, {self.rows:,} rows appended>"

    @property
    def rows(self) -> int:
        """How many have been appended, not counting repeats."""
        return int(self.model.window.numbers[-1])

    @property
    def faults(self) -> list[dict[str, Any]]:
        """The latest hundred, and any that still go on."""
        return list(map(self._described, self.model.monitor.episodes))

    def summary(self) -> dict[str, Any]:
        layout = self.layout
        names = {"columns": layout.columns, "series": layout.series, "time_columns": layout.times}
        return {"rows": self.rows, "last_time": self.last_time, **self.model.calibration.summary(), **names}

    def append(
        self,
        rows: Any,
        *,
        observed: Literal["kept", "cleaned"] = "kept",
        flags: Literal["qartod", "words"] | None = None,
        coverage: float = 0.9,
    ) -> Any:
        """Return the rows as they were given, with their gaps filled. If any is refused, nothing changes.

        rows: a DataFrame, a dictionary keyed by column, a list of those, or an array with the upload's columns.
        observed: `cleaned` also replaces or corrects the values that fail.
        flags: adds NAME_flag after each series, as QARTOD's codes or in words.
        coverage: that of the intervals in `changes`.
        """
        choices = parse_fields(FeedChoices, observed=observed, flags=flags, coverage=coverage)
        records, restore = carry(rows, self.layout.columns, self.layout.series, self.layout.times)
        mended = self.answer(records, choices)
        self.changes = mended.changes
        return restore(mended.rows)

    def answer(
        self,
        records: Sequence[Mapping[str, Any]],
        choices: FeedChoices,
        places: Sequence[str] = (),
        first: int | None = None,
    ) -> Answer:
        """`places` name the records in errors. Where rows have no time, `first` is the number of the first of them."""
        rows, taken = [], {}
        # Nearly every row is later than all before it, and then the recent ones need not be looked at.
        recent = functools.cache(lambda: {_identity(each.instant, each.values): each for each in self.recent})
        for arrival in self._arrivals(records, places, recent, first):
            identity = _identity(arrival.instant, arrival.values)
            if arrival.steps:
                taken[identity] = self._take(arrival)
            rows.append(replace(taken.get(identity) or recent()[identity], others=arrival.others))
        return answer(self.layout, rows, choices)

    def _arrivals(
        self,
        records: Sequence[Mapping[str, Any]],
        places: Sequence[str],
        recent: Callable[[], Container[bytes]],
        first: int | None,
    ) -> list[_Arrival]:
        """All are checked before any is taken in."""
        layout, arrivals, known, latest = self.layout, [], set(), self.model.window.instants.max()
        window, last_label = self.model.window, self.last_time
        before, last = (int(window.instants[np.argmax(window.numbers == self.rows - back)]) for back in (1, 0))
        for index, record in enumerate(records):
            try:
                values, others = layout.read(record)
                label: str | int
                if time_format := layout.time_format:
                    texts = ["" if record[name] is None else str(record[name]).strip() for name in layout.times]
                    label = time_format.label(texts, instant := time_format.read(texts, last))
                else:
                    instant = label = (first or self.rows + 1) + index
                steps = 0
                identity = _identity(instant, values)
                if identity not in known and (instant > latest or identity not in recent()):
                    steps = time_format.steps_between(last, instant) if time_format else instant - last
                    if time_format and time_format.undoes_skip(before, last, instant):
                        # Going on by whole periods keeps the seasons in phase.
                        steps = round((instant - last) / time_format.step % min(window.periods, default=1)) or 1
                    if steps < 1 and not time_format:
                        raise OrderError("its Idempotency-Key has been used for other rows. Give each request its own.")
                    if steps < 1:
                        raise OrderError(
                            f"its time, {label}, is not after the feed's last, {last_label}, and it repeats "
                            f"none of the latest {RECENT_ROWS:,} rows that were appended. Send rows in order."
                        )
                    before, last, last_label = last, instant, str(label)
                    known.add(identity)
            except InputError as error:
                raise type(error)(f"{places[index] if places else f'Row {index + 1}'}: {error}") from None
            arrivals.append(_Arrival(instant, steps, label, values, others))
        return arrivals

    def _take(self, arrival: _Arrival) -> MendedRow:
        number, instant = self.rows + 1, arrival.instant
        verdicts, faults = self.model.condition(np.array(arrival.values), arrival.steps, number, instant)
        self.last_time = str(arrival.label) if self.layout.time_format else None
        described = list(map(self._described, faults))
        self.recent.append(
            MendedRow(number, instant, arrival.label, arrival.values, arrival.others, verdicts, described)
        )
        return self.recent[-1]

    def _described(self, fault: Episode) -> dict[str, Any]:
        time_format = self.layout.time_format
        first, last = (time_format.spell(each) if time_format else each for each in (fault.first, fault.last))
        entry = fault.kind, self.layout.series[fault.series], first, last, fault.cells, fault.size
        return dict(zip(FAULT_FIELDS, (*entry, "fail" if fault.fails else "suspect", fault.id), strict=True))


def _identity(instant: int, values: list[float]) -> bytes:
    return b"%d " % instant + np.nan_to_num(values, nan=np.inf).tobytes()
