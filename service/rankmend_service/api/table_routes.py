"""The user's own table, mended; what changed in it; its faults, its columns, its totals and its report."""

import contextlib
from collections.abc import Callable, Iterator
from typing import IO, Annotated, Any, Literal

import anyio
from anyio import to_thread
from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse, StreamingResponse
from pydantic import ConfigDict, Field

from rankmend.faults.events import FaultKind
from rankmend.io.formats.writers.plain_table import PLAIN_WRITERS
from rankmend.io.mending.choices import Choices, Review, TableChoices
from rankmend.io.mending.methods_report import write_report
from rankmend.io.mending.reports import list_columns
from rankmend.io.mending.table import Kind
from rankmend.io.mending.totals import TotalChoices
from rankmend.spec import ColumnType, Role, Strict
from rankmend_service import errors
from rankmend_service.api.dependencies import Running, StoredJob
from rankmend_service.api.negotiation import choose_format
from rankmend_service.api.problems import documented
from rankmend_service.api.result_routes import TABLE_TYPES, Accept, download_headers, json_response, offering
from rankmend_service.api.schemas import Answer
from rankmend_service.api.storage_threads import using_storage
from rankmend_service.execution.mending import (
    ANSWER,
    ResultNeeded,
    changes_of,
    faults_of,
    totals_of,
    write_page,
    write_table,
)
from rankmend_service.execution.readers import READERS
from rankmend_service.jobs.workplaces import workplace_of

router = APIRouter(
    prefix="/v1/jobs/{id}", tags=["tables"], responses=documented(errors.NotFound, errors.Conflict, errors.TooLarge)
)
_PAGE, _CHUNK = 1000, 1 << 20
# Downloads wait for a process here, and not in the threads that answer other requests.
_writing_slots = anyio.CapacityLimiter(READERS)


class Change(Answer):
    row: str | int
    col: str | int
    kind: Literal["filled", "replaced"]
    was: float | None
    now: float | str
    lower: float | None
    """With `upper`, the interval. Text has none."""
    upper: float | None
    line: int | None
    """The line of the upload, the worksheet's row or the record, from 1."""
    reason: FaultKind | Literal["gap", "limit", "absent"]
    """The kind of fault that is repaired, or why there was no value. `absent` is a time that the file skips."""


class Changes(Answer):
    changes: list[Change]
    next: str | None
    count: int
    """On all pages together."""


class Fault(Answer):
    kind: FaultKind
    col: str | int | None
    """The series. A sensing job has none."""
    first: str | int
    """With `last`, the labels of the steps that it covers, both included."""
    last: str | int
    cells: int
    size: float | None
    """The departure, shift, factor or noise; for `stuck` and `range`, the value itself."""
    verdict: Literal["fail", "suspect"]
    """`observed=cleaned` repairs a fault that fails, and keeps a suspect."""
    id: int
    """For `accept` and `reject`."""


class Faults(Answer):
    faults: list[Fault]
    next: str | None
    count: int
    """On all pages together."""


class Column(Answer):
    name: str | int
    role: Role
    type: ColumnType
    gaps: int
    outliers: int
    mae: float | None
    """On held-out values, in the column's unit."""
    simple_mae: float | None
    """Interpolation's on the same values, or the median's where there is no order."""
    suggested_type: ColumnType | None
    """A type that only the user can confirm, in the spec's `columns`."""


class Columns(Answer):
    columns: list[Column]


class Total(Answer):
    period: str | None
    """Its first time. A table with no dates has none."""
    col: str | int
    """The series."""
    value: float | None
    lower: float | None
    upper: float | None
    filled: int
    count: int
    """The cells that it is made of, measured and filled."""
    unfilled: int
    """The cells that it leaves out: skipped questions, and gaps that could not be filled."""
    unit: str | None
    """In a panel, whose total it is."""


class Totals(Answer):
    totals: list[Total]
    next: str | None
    count: int
    """On all pages together."""


class PageQuery(Strict):
    limit: int | None = Field(None, ge=1, le=100_000)
    """By default 1,000 as JSON, and all as CSV."""
    cursor: int = Field(0, ge=0, lt=2**53)
    """`next` from the page before."""
    format: Literal["json", "csv"] | None = None

    def page(self, accept: str | None) -> tuple[int, int | None, bool]:
        """Where it starts, its length, and whether it is CSV."""
        as_csv = choose_format(self.format, accept, TABLE_TYPES) == "csv"
        return self.cursor, self.limit or (None if as_csv else _PAGE), as_csv


class ChangeQuery(PageQuery, Choices):
    model_config = ConfigDict(extra="ignore")
    coverage: float = Field(0.9, gt=0, lt=1)
    """The share of true values that the intervals should hold."""


class TotalQuery(PageQuery, TotalChoices, Review):
    pass


class FaultQuery(PageQuery, Review):
    order: Literal["id", "longest"] = "id"
    """The ids of a time series' faults follow the time, and those of other data put the worst first."""


def _prepare(service: Running, job: StoredJob, write: Callable[..., Kind], *arguments: Any) -> tuple[IO[bytes], Kind]:
    """The answer is made whole before any of it is sent, so that a fault can still be an error."""

    def attempt(with_result: bool) -> tuple[IO[bytes], Kind]:
        with workplace_of(job, service.records, service.spool, service.storage.url, with_result) as place:
            kind: Kind = service.writers.call(write, place, *arguments)
            return (place.folder / ANSWER).open("rb"), kind

    if write is write_page and job.status == "succeeded":
        with contextlib.suppress(ResultNeeded):
            return attempt(with_result=False)
    return attempt(with_result=True)


async def _answer(service: Running, job: StoredJob, name: str | None, *work: Any) -> Response:
    file, (media_type, extension) = await to_thread.run_sync(_prepare, service, job, *work, limiter=_writing_slots)

    def chunks() -> Iterator[bytes]:
        with file:
            file.seek(0)
            yield from iter(lambda: file.read(_CHUNK), b"")

    # The type goes as a header, or text would be declared UTF-8 whatever the upload's encoding.
    headers = {"Content-Type": media_type, "Content-Length": str(file.seek(0, 2))}
    headers |= download_headers(job, f"{name}.{extension}") if name else {}
    return StreamingResponse(chunks(), headers=headers)


_TABLES = offering("*/*", *(kind for kind, _ in PLAIN_WRITERS.values()))
# JSON has the upload's own structure, and no schema.
_TABLES[200]["content"]["application/json"] = {"schema": {}}


@router.get("/table", response_class=Response, responses=_TABLES)
async def get_table(service: Running, job: StoredJob, choices: Annotated[TableChoices, Query()]) -> Response:
    """The upload itself, mended."""
    return await _answer(service, job, "mended", write_table, choices)


@router.get("/changes", response_model=Changes, responses=offering("text/csv"))
async def get_changes(
    service: Running, job: StoredJob, query: Annotated[ChangeQuery, Query()], accept: Accept = None
) -> Response:
    """What `/table` changes under the same parameters, in the order of the file."""
    choices, page = Choices(**{name: getattr(query, name) for name in Choices.model_fields}), query.page(accept)
    return await _answer(
        service, job, "changes" if page[2] else None, write_page, *page, changes_of, choices, query.coverage
    )


def _review(query: Review) -> Review:
    return Review(accept=query.accept, reject=query.reject)


@router.get("/faults", response_model=Faults, responses=offering("text/csv"))
async def get_faults(
    service: Running, job: StoredJob, query: Annotated[FaultQuery, Query()], accept: Accept = None
) -> Response:
    """The runs of bad and suspect values, each with its kind, extent, size and verdict."""
    page, is_longest = query.page(accept), query.order == "longest"
    return await _answer(
        service, job, "faults" if page[2] else None, write_page, *page, faults_of, _review(query), is_longest
    )


@router.get("/totals", response_model=Totals, responses=offering("text/csv"))
async def get_totals(
    service: Running, job: StoredJob, query: Annotated[TotalQuery, Query()], accept: Accept = None
) -> Response:
    """Each series' sum or mean by period, with an interval that allows for the gaps."""
    choices, page = (
        TotalChoices(**{name: getattr(query, name) for name in TotalChoices.model_fields}),
        query.page(accept),
    )
    return await _answer(
        service, job, "totals" if page[2] else None, write_page, *page, totals_of, choices, _review(query)
    )


@router.get("/report", response_class=PlainTextResponse)
async def get_report(service: Running, job: StoredJob) -> Response:
    """For a methods section: what was missing, the models, the held-out error, the assumptions and the version."""
    headers = download_headers(job, "report.txt")
    return await using_storage(
        lambda: PlainTextResponse(write_report(service.results.with_observations(job)), headers=headers)
    )


@router.get("/columns", response_model=Columns)
async def get_columns(service: Running, job: StoredJob) -> Response:
    """Each column's role and type, its gaps and outliers, and how well it can be filled."""
    return await using_storage(lambda: json_response({"columns": list_columns(service.results.with_observations(job))}))
