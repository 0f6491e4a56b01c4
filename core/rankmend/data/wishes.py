"""Apply `spec.columns` to a table that has been described. A rerun may change types and bounds, so this comes late."""

from rankmend.data.description import Column, Description
from rankmend.errors import InputError
from rankmend.spec import ColumnSpec, ColumnType, Spec


def columns_of(description: Description, width: int) -> tuple[Column, ...]:
    """A bare matrix's columns are its own, and their types have not been guessed."""
    return description.columns or tuple(Column(None, index, "value", "real", index) for index in range(width))


def wishes_for(description: Description, spec: Spec, width: int) -> list[tuple[Column, ColumnSpec]]:
    columns, found = columns_of(description, width) if spec.columns else (), []
    for key, wish in spec.columns.items():
        named = (each for names in ("name", "heading", "position") for each in columns if key == _text(each, names))
        if (column := next(named, None)) is None:
            raise InputError(f"spec.columns: there is no column {key[:60]!r}.")
        found.append((column, wish))
    return found


def _text(column: Column, name: str) -> str | None:
    return None if getattr(column, name) is None else str(getattr(column, name))


def column_types(description: Description, spec: Spec, width: int, guessed: bool) -> dict[int, ColumnType | None]:
    """By the matrix's column: the types given, and those `guessed` if asked for. None for one that is no value."""
    kinds: dict[int, ColumnType | None] = {
        column.index: column.type if column.role == "value" else None
        for column in description.columns
        if column.index is not None and (guessed or column.role != "value")
    }
    for column, wish in wishes_for(description, spec, width):
        if column.index is not None and column.role == "value" and wish.type:
            kinds[column.index] = wish.type
    return kinds
