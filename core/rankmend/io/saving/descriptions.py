"""A problem's description of its table, which is stored with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.keys import restored, stored
from rankmend.data.description import Column, Description, Key, Origin, Timeline
from rankmend.io.saving import keys


def store_description(description: Description) -> tuple[dict[str, Any], dict[str, Array]]:
    timeline, origin = description.timeline, description.origin
    header = {
        "columns": [stored(keys.COLUMN, column) for column in description.columns],
        "timeline": timeline and stored(keys.TIMELINE, timeline),
        "uniform": description.uniform,
        "keys": {position: key.words for position, key in description.keys.items()},
    }
    arrays = stored(keys.TIMELINE_ARRAYS, timeline) if timeline else {}
    arrays |= {"timeline.seconds": timeline.seconds, "timeline.clock": timeline.clock} if timeline else {}
    arrays |= {f"table.key.{position}": key.codes for position, key in description.keys.items()}
    arrays |= {"table.limits": description.limits} if len(description.limits) else {}
    arrays |= {"table.words": description.words, "origin.lines": origin.lines, "origin.censored": origin.censored}
    arrays |= dict(zip(keys.ORIGIN_CELLS, origin.cells or (), strict=False))
    return header, {key: array for key, array in arrays.items() if array is not None}


def restore_description(header: dict[str, Any], arrays: dict[str, Array]) -> Description:
    columns = [Column(**restored(keys.COLUMN, column)) for column in header["columns"]]
    timeline = header["timeline"] and Timeline(
        **restored(keys.TIMELINE, header["timeline"]),
        **restored(keys.TIMELINE_ARRAYS, arrays),
        seconds=arrays.get("timeline.seconds"),
        clock=arrays.get("timeline.clock"),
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
        {int(key): Key(tuple(words), arrays[f"table.key.{key}"]) for key, words in header.get("keys", {}).items()},
        arrays.get("table.limits", np.zeros((0, 4))),
    )
