"""New rows of any kind travel as records, here or to a service, and are turned back into what they were."""

import datetime
import decimal
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import narwhals
import numpy as np

from rankmend.data.labels import as_label
from rankmend.errors import InputError

Records = list[dict[str, Any]]
Restore = Callable[[Records], Any]


def carry(rows: Any, columns: Sequence[str], series: Sequence[str], times: Sequence[str]) -> tuple[Records, Restore]:
    """The names are a feed's: those of all its columns, of its series and of its times."""
    if isinstance(rows, Mapping):
        return [_record(rows)], lambda mended: _like(rows, mended[0], series)
    if narwhals.dependencies.is_pandas_dataframe(rows):
        return _carry_pandas(rows, series, times)
    if narwhals.dependencies.is_into_dataframe(rows):
        return _carry_frame(narwhals.from_native(rows, eager_only=True), series, times)
    if isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
        return list(map(_record, rows)), lambda mended: [
            _like(*pair, series) for pair in zip(rows, mended, strict=True)
        ]
    table = np.ma.filled(rows.astype(float), np.nan) if np.ma.isMaskedArray(rows) else np.array(rows, object)
    if table.ndim not in (1, 2) or table.shape[-1] != len(columns):
        raise InputError(f"rows: expected a DataFrame, dictionaries, or lists of the feed's {len(columns)} columns.")

    def restore(mended: Records) -> Any:
        cells = [list(each.values()) for each in mended]
        if not isinstance(rows, np.ndarray):
            return cells if table.ndim == 2 else cells[0]
        is_numeric = not any(isinstance(cell, str) for row in cells for cell in row)
        return np.array(cells if table.ndim == 2 else cells[0], float if is_numeric else object)

    return [_record(dict(zip(columns, row, strict=True))) for row in np.atleast_2d(table)], restore


def _record(row: Mapping[Any, Any]) -> dict[str, Any]:
    return {as_label(name): _plain(cell) for name, cell in row.items()}


def _plain(cell: Any) -> Any:
    """As JSON can hold it. A number in single precision keeps its short spelling."""
    if isinstance(cell, np.floating):
        cell = float(str(cell))
    elif isinstance(cell, np.datetime64):
        cell = str(cell)
    elif isinstance(cell, np.generic):
        cell = cell.item()
    if type(cell).__name__ in ("NAType", "NaTType") or (isinstance(cell, float) and cell != cell):
        return None
    if isinstance(cell, datetime.date):
        return str(cell)
    if isinstance(cell, datetime.timedelta):
        return f"PT{cell.total_seconds():.6f}S"
    if isinstance(cell, decimal.Decimal):
        return float(cell)
    return cell if isinstance(cell, str | int | float | list | dict | None) else str(cell)


def _like(row: Mapping[Any, Any], mended: dict[str, Any], series: Sequence[str]) -> dict[Any, Any]:
    keys = {as_label(key): key for key in row}
    return {
        keys.get(name, name): row[keys[name]] if name in keys and name not in series else cell
        for name, cell in mended.items()
    }


def _new_columns(records: Records, mended: Records, series: Sequence[str]) -> dict[str, list[Any]]:
    """Those that differ from what was sent."""
    names = [name for name in (mended[0] if mended else ()) if name in series or name not in records[0]]
    columns = {name: [row[name] for row in mended] for name in names}
    return {
        name: cells
        for name, cells in columns.items()
        if name not in records[0] or cells != [row[name] for row in records]
    }


def _carry_pandas(frame: Any, series: Sequence[str], times: Sequence[str]) -> tuple[Records, Restore]:
    """Times that are not among the columns are taken from the index."""
    cells = {as_label(name): frame.iloc[:, place].array for place, name in enumerate(frame.columns)}
    if len(cells) < frame.shape[1]:
        raise InputError("rows: two columns have the same name.")
    levels = list(map(as_label, frame.index.names))
    for name in (each for each in times if each not in cells):
        # Plain row numbers would pass for times that go back with every frame.
        if name in levels or (len(levels) == 1 and (frame.index.dtype.kind not in "iu" or name == "time")):
            cells[name] = frame.index.get_level_values(levels.index(name) if name in levels else 0)
    records = [_record(dict(zip(cells, row, strict=True))) for row in zip(*cells.values(), strict=True)]

    def restore(mended: Records) -> Any:
        copy = frame.copy()
        order = list(mended[0]) if mended else []
        for name, column in _new_columns(records, mended, series).items():
            names = list(map(as_label, copy.columns))
            values = np.array(column, object if any(isinstance(cell, str) for cell in column) else float)
            if name in names:
                old = copy.dtypes.iloc[place := names.index(name)]
                copy.isetitem(place, values)
                if old.kind == "f" or (old.kind in "iub" and None not in column and not (values % 1).any()):
                    copy.isetitem(place, copy.iloc[:, place].astype(old))
            else:
                before = [names.index(each) for each in order[: order.index(name)] if each in names]
                copy.insert(before[-1] + 1 if before else 0, name, values if name in series else column)
        return copy

    return records, restore


def _carry_frame(frame: Any, series: Sequence[str], times: Sequence[str]) -> tuple[Records, Restore]:
    records = list(map(_record, frame.rows(named=True)))

    def restore(mended: Records) -> Any:
        new = [
            narwhals.new_series(name, cells, narwhals.Float64 if name in series else None, backend=frame.implementation)
            for name, cells in _new_columns(records, mended, series).items()
        ]
        return (frame.with_columns(new).select(list(mended[0])) if new else frame).to_native()

    return records, restore
