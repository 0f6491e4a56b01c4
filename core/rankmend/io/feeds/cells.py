"""Read the cells of a feed's series as its upload's were read: gap words, decimal commas, units and limits."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from rankmend.errors import InputError
from rankmend.feeds.feed import Feed
from rankmend.feeds.layout import Limit
from rankmend.io.formats.sheets.notation import Notation, is_formatted, own_mark, split
from rankmend.io.formats.sheets.numbers import NumberReader, is_limit, is_written_with
from rankmend.spec import InputSpec


def with_numbers(feed: Feed, records: Sequence[dict[str, Any]], places: Sequence[str]) -> list[dict[str, Any]]:
    """The records, with the texts in their series turned into numbers."""
    mark, records = feed.text.get("decimal", "."), [dict(each) for each in records]
    reader = NumberReader(InputSpec.model_construct(decimal=mark, missing=feed.text.get("gaps", [])))
    cells, texts = [], []
    for name in feed.layout.series:
        examples = [pair for text in feed.text.get("cells", {}).get(name, ()) if (pair := split(text))]
        is_plain = not is_formatted(affixes for affixes, _ in examples) if examples else True
        for row, record in enumerate(records):
            if not isinstance(text := record.get(name), str):
                continue
            if reader.is_gap(text):
                record[name] = None
            elif is_limit(text) or feed.layout.is_text(name, text):
                record[name] = Limit(text)
            elif is_plain:
                cells.append((row, name))
                texts.append(text)
            elif (value := _formatted(text, examples, mark)) is None:
                like = examples[0][1].join(examples[0][0])
                raise InputError(f"{places[row]}: the column {name!r} holds {text[:40]!r}. Write it like {like!r}.")
            else:
                record[name] = Limit(text) if value != value else value
    if texts:
        try:
            values = reader.read(
                [pa.chunked_array([texts], pa.string())],
                lambda at, _: f"{places[cells[at][0]]}: the column {cells[at][1]!r}",
            )
        except UnicodeError:
            raise InputError("A cell is not valid Unicode.") from None
        for (row, name), value in zip(cells, values[:, 0].tolist(), strict=True):
            records[row][name] = value
    return records


def _formatted(text: str, examples: list[tuple[tuple[str, str], str]], mark: str) -> float | None:
    """In the unit of the column's `examples`. NaN for a limit, and None for a cell in another unit."""
    known = Counter(affixes for affixes, _ in examples)
    if not (pair := split(text)) or not (own := Notation.of(known)):
        return None
    notation = Notation.of(known + Counter([pair[0]]))
    # With the new cell, the column's unit may be read otherwise, as 1.2 kW is beside 450 W.
    if not notation or (first := examples[0][0]) not in notation.forms:
        return None
    marks, power = notation.forms[pair[0]]
    power += own.forms[first][1] - notation.forms[first][1]
    mark = own_mark((digits for _, digits in examples), own) or mark
    if not is_written_with(pair[1], mark):
        return None
    digits = "".join(each for each in pair[1] if each.isalnum() or each in (mark, "+", "-")).replace(",", ".")
    return float("nan") if marks.limit else float(f"{float(digits) * 10.0**power:.15g}") * (-1 if marks.negative else 1)
