"""The first rows of an upload as they were typed, with what was made of each column."""

from typing import Any

import numpy as np

from rankmend.data.description import Column
from rankmend.data.problems import Completion, Problem, Separable
from rankmend.data.sheet import sample
from rankmend.data.types import guess_type
from rankmend.io.formats.tables import Table

_ROWS, _MOST_COLUMNS = 8, 100
# A bare matrix's types are guessed from the rows that hold so many values.
_TYPED_VALUES = 1_000_000


def first_rows(table: Table, problem: Problem) -> dict[str, Any] | None:
    """None for what has no columns to speak of: a picture, a sparse matrix, measurements."""
    problem = problem.table if isinstance(problem, Separable) and not problem.is_complex else problem
    if not isinstance(problem, Completion) or (problem.description.uniform and not table.source):
        return None
    description, (m, n) = problem.description, problem.shape
    typed = {field.position: field.cells for field in table.source.sheet.fields} if table.source else {}
    columns = description.columns or [
        Column(None, index, "value", "real", index) for index in range(min(n, _MOST_COLUMNS))
    ]
    block, seen = problem.by_row.block(0, min(m, _ROWS)), np.zeros((min(m, _ROWS), n), bool)
    seen[block.owners(), block.crossings] = True
    early = problem.by_row.block(0, max(int(np.searchsorted(problem.by_row.starts, _TYPED_VALUES)) - 1, 1))

    def described(column: Column) -> dict[str, Any]:
        index, kind, gaps = column.index, column.type, column.gaps
        if column.position in typed:
            cells = [text[:60] for text in sample(typed[column.position], 0, _ROWS)]
        else:
            cells = ["" if np.isnan(value) else f"{value:.10g}" for value in table.values[:_ROWS, index]]
        missing = np.zeros(len(cells), bool)
        if index is not None:
            gaps, missing = m - int(problem.counts[1][index]), ~seen[:, index]
            if not description.columns:
                kind = guess_type(early.values[early.crossings == index])
        elif column.words and description.words is not None:
            missing = description.words[:_ROWS, description.text_columns.index(column)] < 0
        elif column.role == "value" and description.origin.cells:
            missing = np.isnan(description.origin.cells[2][:_ROWS])
        name = column.name or (table.col_labels[index] if table.col_labels and index is not None else None)
        return {
            "name": name, "position": column.position, "role": column.role, "type": kind, "gaps": gaps,
            "suggested_type": column.suggested, "cells": cells, "is_gap": missing.tolist(),
        }  # fmt: skip

    return {"columns": list(map(described, columns[:_MOST_COLUMNS])), "count": len(description.columns) or n}
