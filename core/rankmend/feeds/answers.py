"""A mended row as it is remembered, and the answer that it gives under a request's choices."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

from pydantic import Field

from rankmend.faults import flags
from rankmend.feeds.calibration import half_width
from rankmend.feeds.layout import Layout
from rankmend.feeds.model import Verdict
from rankmend.spec import Strict


class FeedChoices(Strict):
    observed: Literal["kept", "cleaned"] = "kept"
    """`cleaned` also replaces or corrects the values that fail."""
    flags: Literal["qartod", "words"] | None = None
    """Adds NAME_flag after each series."""
    coverage: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The share of true values that the intervals should hold."""

    def plain(self) -> "FeedChoices":
        """Without the fields that a subclass adds."""
        return FeedChoices(observed=self.observed, flags=self.flags, coverage=self.coverage)


@dataclass(frozen=True)
class MendedRow:
    # From 1 after the upload's last.
    number: int
    instant: int
    label: str | int
    # For each series, as it came. NaN for a gap.
    values: list[float]
    # The cells of the other columns, and the texts of limits such as "<0.5", by column.
    others: dict[str, Any]
    verdicts: list[Verdict]
    # Those that the row belongs to or brought to light, as they stood then.
    faults: list[dict[str, Any]]


@dataclass
class Answer:
    rows: list[dict[str, Any]] = field(default_factory=list)
    changes: list[dict[str, Any]] = field(default_factory=list)
    faults: list[dict[str, Any]] = field(default_factory=list)


def answer(layout: Layout, rows: Sequence[MendedRow], choices: FeedChoices) -> Answer:
    """A change's `line` is its row's place among these, from 1."""
    found = Answer(faults=list({fault["id"]: fault for row in rows for fault in row.faults}.values()))
    for line, row in enumerate(rows, 1):
        cells: dict[str, Any] = dict(zip(layout.series, map(_number, row.values), strict=True)) | row.others
        states = dict.fromkeys(layout.series, (flags.MEASURED, False))
        for verdict in row.verdicts:
            name, was = layout.series[verdict.series], _number(row.values[verdict.series])
            now = _number(verdict.kept if choices.observed == "kept" else verdict.cleaned)
            if name in row.others:
                states[name] = flags.GAP if name in layout.blank else flags.LIMIT, False
                continue
            states[name] = flags.state_of(verdict.fault, verdict.fails) if verdict.fault else flags.GAP, now != was
            if now != was:
                cells[name] = now
                change = {"row": row.label, "col": name, "kind": "filled" if was is None else "replaced", "was": was}
                change |= {"now": now, **_interval(verdict, now, choices.coverage), "line": line}
                found.changes.append(change | {"reason": verdict.fault or "gap"})
        found.rows.append(mended := {})
        for name in (each for each in layout.columns if each in cells):
            mended[name] = cells[name]
            if choices.flags and name in states:
                mended[layout.flag_name(name)] = flags.spelled(*states[name], choices.flags)
    return found


def _number(value: float) -> float | None:
    return None if value != value else value


def _interval(verdict: Verdict, now: float | None, coverage: float) -> dict[str, float | None]:
    if now is None:
        return {"lower": None, "upper": None}
    reach = half_width(verdict.widths, coverage)
    # Within a fault that is kept, the truth may be at either level.
    least, most = sorted((verdict.cleaned, now))
    return {"lower": min(max(least - reach, verdict.low), least), "upper": max(min(most + reach, verdict.high), most)}
