"""A result as the page shows it: a window of cells, one series, the shared patterns, a picture."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response
from pydantic import Field

from rankmend_service import errors
from rankmend_service.api.dependencies import Running, StoredJob
from rankmend_service.api.negotiation import window
from rankmend_service.api.problems import documented
from rankmend_service.api.result_routes import Part, Span, json_response, offering
from rankmend_service.api.schemas import Answer, Shape
from rankmend_service.api.storage_threads import using_storage
from rankmend_service.views import pictures, places, series

router = APIRouter(prefix="/v1/jobs/{id}", tags=["views"], responses=documented(errors.NotFound, errors.Conflict))
Position = Annotated[int, Query(ge=0, lt=2**31)]
Place = Annotated[float | None, Query(allow_inf_nan=False, description="On the series' own axis.")]
Unit = Literal["seconds", "steps", "lines"]
_MOST_CELLS = 20_000


class Cells(Answer):
    """The matrix's columns, and the text columns that are filled, in the file's order.

    Lines with no label are named by their number from 1, here and in a series.
    """

    shape: Shape
    row_names: list[str]
    col_names: list[str]
    col_positions: list[int | None]
    """Each column's in the matrix. Null for text."""
    cells: list[list[list[str | float | None]]]
    """`[kind, was, now, lower, upper]`, as far as it has them. The kinds are measured, filled, outlier, empty, limit
    and, in sensing, estimated. The interval is 90%."""


class NextChange(Answer):
    cell: Shape | None


class Series(Answer):
    """The lists have an entry for each point, in time order."""

    name: str
    position: int
    count: int
    """The number of series."""
    along: Literal["rows", "columns"]
    unit: Unit
    """What `x` counts: seconds since 1970, steps of time, or lines in no order."""
    extent: list[float]
    is_value: bool
    thinned: bool
    x: list[float]
    lines: list[int]
    names: list[str]
    kinds: list[str]
    """Those of a cell; or `stuck`; or `suspect`; or `skipped`, for a time that has no line and whose line is -1."""
    was: list[float | None]
    now: list[float | None]
    lower: list[float | None]
    upper: list[float | None]
    gaps: int | None
    outliers: int | None
    mae: float | None
    simple_mae: float | None


class SeriesError(Answer):
    name: str
    position: int
    gaps: int
    outliers: int
    mae: float | None
    simple_mae: float | None


class SeriesErrors(Answer):
    along: Literal["rows", "columns"]
    series: list[SeriesError]
    """Empty where all values share one scale, as ratings do, and past 10,000 series."""


class Outage(Answer):
    first: str
    last: str
    """With `first`, the labels of its ends. For a time that has no line, such as `after 12:00`."""
    steps: int
    series: list[str]
    """The first three of the `series_count` that miss these very steps."""
    series_count: int
    cell: Shape
    """Where it begins in `/cells`."""
    position: int
    span: list[float]
    """With `position`, what `/series` needs to show it."""


class Outages(Answer):
    outages: list[Outage]
    count: int


class Located(Answer):
    cell: list[int | None]
    """A row and a column of `/cells`. One that was not asked for is null."""


class Pattern(Answer):
    share: float
    """Of the low-rank part's variance."""
    values: list[float]
    with_: list[str] = Field(alias="with")
    against: list[str]


class Patterns(Answer):
    unit: Unit
    x: list[float]
    names: list[str]
    patterns: list[Pattern]


@router.get("/cells", response_model=Cells, responses=documented(errors.TooLarge))
async def get_cells(
    service: Running, job: StoredJob, rows: Span = "0:100", cols: Span = "0:100", part: Part = None
) -> Response:
    """A window of the mended table, with what was done to each cell."""

    def answer() -> Any:
        table = service.results.table(job, part)
        spans = window("rows", rows, table.result.shape[0]), window("cols", cols, len(table.columns))
        if len(spans[0]) * len(spans[1]) > _MOST_CELLS:
            raise errors.TooLarge(f"The window is past the limit of {_MOST_CELLS:,} cells. Ask for a smaller one.")
        return json_response(table.window(*spans))

    return await using_storage(answer)


@router.get("/next-change")
async def get_next_change(
    service: Running,
    job: StoredJob,
    row: Position = 0,
    col: Annotated[int, Query(ge=-1, lt=2**31)] = -1,
    backwards: bool = False,
) -> NextChange:
    """The first fill or outlier after that cell of `/cells`, in reading order."""

    def answer() -> NextChange:
        table = service.results.table(job, None)
        cell = table.next_change(row, min(col, len(table.columns)), backwards)
        return NextChange(cell=list(cell) if cell else None)

    return await using_storage(answer)


@router.get("/series", response_model=Series)
async def get_series(
    service: Running,
    job: StoredJob,
    position: Position | None = None,
    label: str | None = None,
    start: Place = None,
    stop: Place = None,
    part: Part = None,
    fault: Annotated[int | None, Query(ge=0, lt=2**31, description="Shows that fault, in place of all these.")] = None,
    even: Annotated[bool, Query(description="Thins it alike for every run on the upload.")] = False,
) -> Response:
    """One series along time, by position or label; by default the first with gaps. A long one is thinned."""

    def answer() -> Any:
        table = service.results.table(job, part)
        if fault is not None:
            return json_response(series.series(table, *series.around_fault(table, fault)))
        return json_response(series.series(table, series.locate(table, position, label), start, stop, even))

    return await using_storage(answer)


@router.get("/series-errors", response_model=SeriesErrors)
async def get_series_errors(service: Running, job: StoredJob) -> Response:
    """Each series' held-out error, whichever way the file is laid out."""
    return await using_storage(lambda: json_response(series.errors_of_series(service.results.table(job, None))))


@router.get("/outages", response_model=Outages)
async def get_outages(service: Running, job: StoredJob, limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> Response:
    """A time series' runs of two or more gaps, longest first. Times that the file skips count."""
    return await using_storage(lambda: json_response(places.outages(service.results.table(job, None), limit)))


@router.get("/locate")
async def locate_cell(
    service: Running,
    job: StoredJob,
    text: Annotated[str | None, Query(max_length=200, description="A label, an ISO time or a number from 1.")] = None,
    fault: Annotated[int | None, Query(ge=0, lt=2**31, description="Its first cell.")] = None,
    col: Annotated[int, Query(ge=0, lt=2**31, description="A column of the matrix.")] = 0,
) -> Located:
    """Where one of these is in `/cells`."""

    def answer() -> Any:
        table = service.results.table(job, None)
        if text is not None:
            return places.cell_of_text(table, text)
        return [None, table.place_of(col)] if fault is None else places.cell_of_fault(table, fault)

    return Located(cell=await using_storage(answer))


@router.get("/patterns", response_model=Patterns)
async def get_patterns(service: Running, job: StoredJob) -> Response:
    """The strongest patterns that the series share, and which follow each most."""
    return await using_storage(lambda: json_response(series.patterns(service.results.table(job, None))))


@router.get("/picture", response_class=Response, responses=offering("image/png"))
async def get_picture(
    service: Running,
    job: StoredJob,
    view: Literal["before", "kept", "cleaned"] = "kept",
    frame: Position = 0,
    part: Part = None,
) -> Response:
    """A picture, a cube's slice or a film's frame, in 8 bits and at most 2,000 pixels a side. Gaps are transparent."""

    def answer() -> Response:
        content = pictures.picture(service.results.table(job, part), view == "before", view == "cleaned", frame)
        return Response(content, media_type="image/png")

    return await using_storage(answer)
