"""A mask or a weights table, lined up with the observations: by label where both have labels, else by position."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.labels import Axis
from rankmend.errors import InputError
from rankmend.io.formats.tables import Dense, Sparse, Table
from rankmend.io.inputs import values as rules
from rankmend.io.inputs.sources import blaming


@dataclass(frozen=True)
class Companion:
    # In the observations' order. A sparse one is sorted by cell, and holds 0 where it has no entry.
    table: Table
    observations: Table

    @classmethod
    def of(cls, table: Table, name: str, observations: Table) -> "Companion":
        with blaming(name):
            if len(table.shape) != 2:
                raise InputError(f"the shape is {table.shape}, but that of the observations is {observations.shape}.")
            table = _without_other_columns(table, observations)
            rows = _match("row", table.row_labels, observations.row_labels, table, observations, 0)
            cols = _match("column", table.col_labels, observations.col_labels, table, observations, 1)
            if isinstance(table, Dense):
                values = table.values if rows is None else table.values[np.argsort(rows)]
                return cls(Dense(values if cols is None else values[:, np.argsort(cols)]), observations)
            shape = observations.shape[0], observations.shape[1]
            rows, cols = (
                table.rows if rows is None else rows[table.rows],
                table.cols if cols is None else cols[table.cols],
            )
            keys = rows.astype(np.int64) * shape[1] + cols
            order = np.argsort(keys)
            if len(twice := order[1:][np.diff(keys[order]) == 0]):
                raise InputError(f"{observations.place(rows[twice[0]], cols[twice[0]])} is a duplicate. Give it once.")
            return cls(Sparse(shape, rows[order], cols[order], table.values[order]), observations)

    def _keys(self, rows: Array, cols: Array) -> Array:
        return rows.astype(np.int64) * self.table.shape[1] + cols

    def at(self, rows: Array, cols: Array) -> Array:
        return self._look_up(self.table.values, rows, cols)

    def _look_up(self, values: Array, rows: Array, cols: Array) -> Array:
        if isinstance(self.table, Dense):
            return values[rows, cols]
        keys, wanted = np.append(self._keys(self.table.rows, self.table.cols), -1), self._keys(rows, cols)
        found = np.searchsorted(keys[:-1], wanted)
        return np.append(values, values.dtype.type(0))[np.where(keys[found] == wanted, found, -1)]

    def flags(self, rows: Array, cols: Array, inverted: bool = False) -> Array:
        """As a mask: whether each of these cells is observed. It must not mark any other cell as observed.

        One that is `inverted` marks gaps, which add to those that the observations have.
        """
        table = self.table

        def cell(position: int) -> tuple[int, int]:
            if isinstance(table, Dense):
                return divmod(position, table.shape[1])
            return int(table.rows[position]), int(table.cols[position])

        observed = rules.mask_flags(table.values, lambda position: self.observations.place(*cell(position)))
        flags = self._look_up(observed, rows, cols)
        if inverted:
            return ~flags
        spare = observed.copy()
        if isinstance(table, Dense):
            spare[rows, cols] = False
        else:
            spare &= ~np.isin(self._keys(table.rows, table.cols), self._keys(rows, cols))
        if spare.any():
            raise rules.gap_under_mask(self.observations.place(*cell(int(np.argmax(spare)))))
        return flags


def _without_other_columns(table: Table, observations: Table) -> Table:
    """A mask made from the whole file has cells for its times and its text too, which are no part of the matrix."""
    if not (observations.source and observations.col_labels and table.col_labels and isinstance(table, Dense)):
        return table
    others = {field.name for field in observations.source.sheet.fields} - set(observations.col_labels)
    kept = [index for index, name in enumerate(table.col_labels) if name not in others]
    if len(kept) == len(table.col_labels):
        return table
    return replace(table, values=table.values[:, kept], col_labels=[table.col_labels[index] for index in kept])


def _match(
    word: str, own: list[str] | None, theirs: list[str] | None, table: Table, observations: Table, axis: int
) -> Array | None:
    """Where each of the table's lines goes, or None to match by position."""
    length = observations.shape[axis]
    if own is None or theirs is None or own == theirs:
        if table.shape[axis] != length:
            raise InputError(f"the shape is {table.shape}, but that of the observations is {observations.shape}.")
        return None
    places = Axis(word, length, theirs).locate(own)
    if (places == length).any():
        raise InputError(f"the observations have no {word} {own[int(np.argmax(places))]!r}. The labels must match.")
    uses = np.bincount(places, minlength=length)
    if uses.max() > 1:
        raise InputError(f"the {word} {theirs[int(np.argmax(uses))]!r} is a duplicate. Give it once.")
    if isinstance(table, Dense) and not uses.all():
        raise InputError(f"the {word} {theirs[int(np.argmin(uses))]!r} of the observations is lacking.")
    table.guesses["matched_by"] = "label"
    return places
