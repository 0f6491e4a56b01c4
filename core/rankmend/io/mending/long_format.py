"""Several draws in one table, below the upload itself: the long format of R's mice (van Buuren, 2011)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rankmend.io.formats.edits import AddedRows, ColumnEdits
from rankmend.io.formats.writers.plain_table import PlainTable


def blanked(edits: Sequence[dict[int, ColumnEdits]]) -> dict[int, ColumnEdits]:
    """Edits that empty each cell which any draw changes. mice takes the empty cells for the imputed ones."""
    blanks = {}
    for position in {position for each in edits for position in each}:
        own = [each[position] for each in edits if position in each]
        rows = np.unique(np.concatenate([each.rows for each in own]))
        blanks[position] = ColumnEdits(rows, np.full(len(rows), None if own[0].values.dtype == object else np.nan))
    return blanks


def without_values(added: AddedRows) -> AddedRows:
    cells = {position: each * np.nan if each.dtype.kind == "f" else each for position, each in added.cells.items()}
    return replace(added, cells=cells)


def stacked(tables: Sequence[PlainTable]) -> PlainTable:
    count, width = len(tables[0].columns[0]), len(tables[0].columns)
    numbers = np.divmod(np.arange(len(tables) * count, dtype=float), count)
    columns = [np.concatenate([table.columns[place] for table in tables]) for place in range(width)]
    changed = {
        place + 2: np.concatenate([table.changed[place] + index * count for index, table in enumerate(tables) if index])
        for place in range(width)
    }
    names = tables[0].names or [f"V{place + 1}" for place in range(width)]
    # R reads an empty cell among text as a word.
    return PlainTable([".imp", ".id", *names], [numbers[0], numbers[1] + 1, *columns], changed, gap="NA")
