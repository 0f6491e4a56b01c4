"""The choices for mending, applied to a window of the whole matrix."""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, cell_keys
from rankmend.data.problems import Completion
from rankmend.errors import InputError
from rankmend.io.formats.writers import Window
from rankmend.io.mending.changes import on_grid, run_lengths
from rankmend.io.mending.choices import Choices
from rankmend.io.mending.fills import Fills


def with_choices(window: Window, max_gap: int | None, draw: int | None) -> Window:
    """Its gaps hold that draw, and those in runs longer than `max_gap` stay empty."""
    if max_gap is None and draw is None:
        return window
    if window.observed == "fitted" or not isinstance(problem := window.result.problem, Completion):
        raise InputError("max_gap and draw are about a table's gaps. Give `observed` as kept or cleaned too.")
    fills = Fills(window.result, problem, Choices(observed=window.observed, draw=draw), rounded=False)
    lengths = run_lengths(problem)

    def edit(block: Array, top: int) -> None:
        rows, cols = np.indices(block.shape) + np.array([top, window.cols.start])[:, None, None]
        gaps = ~fills.is_measured(cell_keys(rows, cols)) & ~np.isnan(block)
        rows, cols = rows[gaps], cols[gaps]
        values = block[gaps] if draw is None else fills.values(rows, cols)
        if max_gap is not None:
            values[lengths(*on_grid(problem.description, rows, cols)) > max_gap] = np.nan
        block[gaps] = values

    return replace(window, edit=edit)
