"""Complex observations: a stack of frames becomes a table, and each value a pair of real ones."""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.problems.maps import as_pairs
from rankmend.errors import InputError
from rankmend.io.formats.tables import Dense, Sparse, Table
from rankmend.io.inputs import values as rules
from rankmend.io.inputs.companions import Companion
from rankmend.spec import InputSpec

# Measured values are hardly ever exactly zero, so this share of zeros was filled in.
_ZERO_FILLED = 0.05


def unstacked(table: Table, name: str, frame: tuple[int, int], frames: int = 1) -> Table:
    """With one row for each frame. A stack has its frames first, or last as MATLAB keeps them.

    A single frame stands for so many.
    """
    (h, w), shape = frame, table.shape
    if shape == frame and isinstance(table, Dense) and (h > 1 or name != "observations"):
        return Dense(np.tile(table.values.ravel(), (frames, 1)), guesses=table.guesses, warnings=table.warnings)
    if len(shape) == 2 and shape[1] == h * w:
        return table
    first, last = len(shape) == 3 and shape[1:] == frame, len(shape) == 3 and shape[:2] == frame
    if not isinstance(table, Dense) or not (first or last):
        raise InputError(
            f"{name}: the shape {shape} does not fit col_operator's frames of {h} × {w}. "
            f"Expected (frames, {h * w}), (frames, {h}, {w}) or ({h}, {w}, frames)."
        )
    last = last and (not first or table.guesses.get("format", "").startswith("matlab"))
    table.guesses["order"] = "(h, w, frames)" if last else "(frames, h, w)"
    return replace(table, values=(np.moveaxis(table.values, 2, 0) if last else table.values).reshape(-1, h * w))


def paired(tables: dict[str, Table], options: InputSpec) -> tuple[dict[str, Table], InputSpec]:
    """Real tables of twice the width, for `build_completion`. Gaps, the mask and the weights are settled here."""
    table = tables["observations"]
    if len(table.shape) != 2:
        raise InputError(f"observations: expected a matrix, but the shape is {table.shape}.")
    seen = ~rules.find_gaps(table.values, options)
    rows, cols = (table.rows[seen], table.cols[seen]) if isinstance(table, Sparse) else np.nonzero(seen)
    values, weights = table.values[seen].astype(np.complex128), np.ones(len(rows))

    def place(position: int) -> str:
        return table.place(int(rows[position]), int(cols[position]))

    if "mask" in tables:
        weights *= Companion.of(tables["mask"], "mask", table).flags(rows, cols)
    if "weights" in tables:
        weights = np.where(weights, Companion.of(tables["weights"], "weights", table).at(rows, cols), 0)
        rules.check_weights(weights, place)
    kept = weights > 0
    rows, cols, values, weights = rows[kept], cols[kept], values[kept], weights[kept]
    rules.check_finite(np.abs(values), place)
    if (zeros := np.mean(values == 0)) > _ZERO_FILLED:
        message = (
            f"{zeros:.0%} of the values are exactly 0, and were fitted. If they are gaps, set input.missing to [0]."
        )
        table.warnings.append(Notice("gap_marker", message))

    def doubled(numbers: Array) -> Sparse:
        places = np.repeat(rows, 2), (2 * cols[:, None] + np.arange(2)).ravel()
        return Sparse((table.shape[0], 2 * table.shape[1]), *places, numbers)

    real: dict[str, Table] = {"observations": doubled(as_pairs(values))}
    real |= {"weights": doubled(np.repeat(weights, 2))} if "weights" in tables else {}
    return real, InputSpec(duplicates=options.duplicates)
