"""Open a feed on an uploaded file, and learn from that file how its rows are written."""

import itertools
import re
from collections import Counter
from dataclasses import replace
from typing import Any

from rankmend.common.arrays import thin_positions
from rankmend.data.problems import Completion
from rankmend.data.sheet import Sheet
from rankmend.errors import InputError
from rankmend.feeds.feed import Feed
from rankmend.feeds.history import History
from rankmend.feeds.opening import open_feed
from rankmend.io.formats.detect import unpacked
from rankmend.io.mending.table import Mending

# So many lines above the table are remembered; and of a sample of each column's cells, so many ways to write them.
_HEAD_LINES, _SAMPLE, _SPELLINGS = 60, 1000, 16


def history_of(mending: Mending) -> History:
    """A stored problem keeps no format of its times, so they are read again."""
    result, problem = mending.result, mending.result.problem
    if isinstance(problem, Completion) and (timeline := problem.description.timeline) and not timeline.time_format:
        if not (timing := mending.original and mending.read_again[1]):
            raise InputError("This job kept no upload that shows how its times are written. Upload it again.")
        description = replace(problem.description, timeline=timing.timeline)
        result = replace(result, problem=replace(problem, description=description))
    return result.history()


def open_on_upload(mending: Mending, history: History) -> Feed:
    feed, guesses = open_feed(history), mending.result.input
    feed.text = {"gaps": [each for each in mending.result.spec.input.missing if isinstance(each, str)]}
    if guesses.get("format") == "text" and mending.original and (source := mending.read_again[0].source):
        with (
            unpacked(mending.original, guesses.get("compression")) as (path, _),
            path.open(encoding=guesses["encoding"], errors="replace") as file,
        ):
            lines = itertools.islice(file, min(source.sheet.lines[0], _HEAD_LINES))
            head = [line.strip("\ufeff\r\n") for line in lines]
        columns = history.named_columns()
        feed.text |= {name: guesses[name] for name in ("separator", "decimal", "encoding") if name in guesses}
        feed.text |= {
            "head": head,
            "cells": {name: _spellings(source.sheet, columns[name].position) for name in feed.layout.series},
        }
    return feed


def _spellings(sheet: Sheet, position: int) -> list[str]:
    """One cell for each of the commonest ways in which a column is written."""
    cells: Any = sheet.typed.get(position) or next(each.cells for each in sheet.fields if each.position == position)
    texts = [str(cell).strip() for cell in cells.take(thin_positions(len(cells), _SAMPLE)).to_pylist() if cell]
    shapes = [re.sub("(?<=[0-9.,])0|[1-9]", "1", text) for text in texts]
    examples = dict(zip(shapes, texts, strict=True))
    return [examples[shape] for shape, _ in Counter(shapes).most_common(_SPELLINGS)]
