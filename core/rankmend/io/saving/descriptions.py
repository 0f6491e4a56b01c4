"""A problem's description of its table, which is stored with it."""

from dataclasses import replace
from typing import Any

from rankmend.common.arrays import Array
from rankmend.common.keys import restored, stored
from rankmend.data.description import Column, Description, Origin, Timeline
from rankmend.io.saving import keys


def store_description(description: Description) -> tuple[dict[str, Any], dict[str, Array]]:
    timeline, origin = description.timeline, description.origin
    header = {
        "columns": [stored(keys.COLUMN, column) for column in description.columns],
        "timeline": timeline and stored(keys.TIMELINE, timeline),
        "uniform": description.uniform,
    }
    arrays = stored(keys.TIMELINE_ARRAYS, timeline) if timeline else {}
    arrays |= {"timeline.seconds": timeline.seconds} if timeline else {}
    arrays |= {"table.words": description.words, "origin.lines": origin.lines, "origin.censored": origin.censored}
    arrays |= dict(zip(keys.ORIGIN_CELLS, origin.cells or (), strict=False))
    return header, {key: array for key, array in arrays.items() if array is not None}


def restore_description(header: dict[str, Any], arrays: dict[str, Array]) -> Description:
    columns = [Column(**restored(keys.COLUMN, column)) for column in header["columns"]]
    timeline = header["timeline"] and Timeline(
        **restored(keys.TIMELINE, header["timeline"]),
        **restored(keys.TIMELINE_ARRAYS, arrays),
        seconds=arrays.get("timeline.seconds"),
    )
    cells: Any = tuple(arrays[key] for key in keys.ORIGIN_CELLS if key in arrays) or None
    return Description(
        tuple(replace(column, words=tuple(column.words)) for column in columns),
        timeline,
        arrays.get("table.words"),
        header["uniform"],
        Origin(arrays.get("origin.lines"), cells, arrays["origin.censored"])
        if "origin.censored" in arrays
        else Origin(),
    )
