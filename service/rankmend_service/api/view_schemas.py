"""The answers that serve the page: previews, summaries of a result, and examples."""

from typing import Any

from rankmend.spec import ColumnType, Role
from rankmend_service.api.schemas import Answer, Grid, Input, Shape


class Corner(Answer):
    row_labels: list[str] | None
    col_labels: list[str] | None
    values: Grid


class ReadColumn(Answer):
    name: str | None
    position: int
    role: Role
    type: ColumnType
    suggested_type: ColumnType | None
    gaps: int
    cells: list[str]
    is_gap: list[bool]


class FirstRows(Answer):
    columns: list[ReadColumn]
    """The first hundred."""
    count: int


class Preview(Answer):
    input: Input
    corner: Corner
    """The first rows and columns, as they were read."""
    first_rows: FirstRows | None = None
    """The same as they were typed, with every column of the file. Null for what is no table."""
    picture: str | None = None
    """For an image, a small PNG as a data URL. Its gaps are transparent."""


class Overview(Answer):
    """Means over blocks of cells. Null where a block has no values; for sensing, only `recovered` is given."""

    shape: Shape
    row_names: list[str]
    col_names: list[str]
    """Those of each block's first line. With no labels, lines count from 1 here."""
    low: float
    high: float
    """With `low`, a colour scale that outliers do not stretch."""
    recovered: Grid
    observed: Grid | None
    outliers: Grid | None
    """The share of each block's values that are outliers."""
    gaps: Grid | None = None
    """The share of each block's cells that are gaps."""


class Points(Answer):
    positions: list[int]
    values: list[float]
    outlier: list[bool]


class Line(Answer):
    """A long line is thinned to 2,000 positions."""

    name: int | str
    position: int
    positions: list[int]
    names: list[int | str]
    fitted: list[float | None]
    lower: list[float | None]
    upper: list[float | None]
    observed: Points


class Example(Answer):
    name: str
    title: str
    summary: str
    spec: dict[str, Any]
    files: dict[str, str]
    """For each upload field, its file's name. The file is at /v1/examples/{name}/{field}."""
