"""The table on which a feed is fitted again: its time and its series, from the upload's end to the latest row."""

import io
import re
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from rankmend.data.wishes import wishes_for
from rankmend.feeds.answers import MendedRow
from rankmend.feeds.feed import RECENT_ROWS
from rankmend.feeds.history import History
from rankmend.feeds.layout import Layout
from rankmend.io.formats.archive import read_archive, write_archive
from rankmend.io.formats.writers.csv_matrix import csv_line, defused

_MOST_ROWS, _MOST_CELLS = 100_000, 2_000_000


def rows_kept(series: int) -> int:
    return max(min(_MOST_ROWS, _MOST_CELLS // series), RECENT_ROWS)


def save_history(history: History, layout: Layout) -> bytes:
    """The upload's last rows, and a spec that means the same for the new table as the job's did for the upload."""
    rows, spec, problem = history.rows[-rows_kept(len(layout.series)) :], history.findings.spec, history.problem
    wishes = {column.position: wish for column, wish in wishes_for(problem.description, spec, problem.shape[1])}
    time = " ".join(layout.times) or "step"
    while time in layout.series:
        time += "_"
    columns: dict[str, Any] = {defused(time): {"role": "time"}}
    for name, column in zip(layout.series, history.series, strict=True):
        wish = wishes.get(column.position)
        own = wish.model_dump(mode="json", include={"type", "bounds"}, exclude_none=True) if wish else {}
        columns[defused(name)] = own | {"role": "value"}
    fields = spec.model_dump(mode="json", exclude_unset=True)
    if others := "|".join(map(re.escape, set(layout.columns).difference(layout.series))):
        rules = [rule for rule in spec.rules.add if not re.search(rf"(?<!\w)({others})(?!\w)", rule)]
        fields["rules"] = fields.get("rules", {}) | {"add": rules}
    reading = {"layout": "dense", "header": True, "separator": ",", "decimal": ".", "skip_rows": 0}
    time_format = layout.time_format
    header = {
        "names": [time, *layout.series],
        "spec": fields | {"columns": columns, "input": reading},
        "unit": None if time_format and time_format.is_dated else time_format.unit if time_format else 1,
        "zone": "Z" if time_format and time_format.is_zoned else "",
    }
    write_archive(
        content := io.BytesIO(), header, {"instants": history.instants[rows], "values": history.measured(rows)}
    )
    return content.getvalue()


def write_table(history: bytes, rows: Iterable[MendedRow], count: int, target: IO[bytes]) -> dict[str, Any]:
    """`rows` are the `count` that were appended and are still kept. Returns the spec."""
    header, arrays = read_archive(io.BytesIO(history))

    def write(instant: int, values: list[float]) -> None:
        if header["unit"]:
            time = np.format_float_positional(instant / header["unit"], trim="-")
        else:
            time = str(np.datetime64(instant, "us")).removesuffix(".000000") + header["zone"]
        target.write(",".join([time, *("" if value != value else repr(value) for value in values)]).encode() + b"\n")

    target.write(csv_line(header["names"]))
    room = rows_kept(len(header["names"]) - 1) - count
    for row in range(max(len(arrays["instants"]) - room, 0), len(arrays["instants"])):
        write(int(arrays["instants"][row]), arrays["values"][row].tolist())
    for each in rows:
        write(each.instant, each.values)
    return dict(header["spec"])
