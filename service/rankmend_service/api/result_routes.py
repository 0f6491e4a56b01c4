"""What a job's result offers."""

import functools
import io
import itertools
import re
from typing import Annotated, Any, Literal
from urllib.parse import quote

from anyio import to_thread
from fastapi import APIRouter, Header, Query, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from rankmend.io.formats.writers import WRITERS, Window
from rankmend.io.formats.writers.csv_matrix import csv_line
from rankmend.io.mending.choices import Choices, Ids
from rankmend.io.mending.grid import with_choices
from rankmend.io.saving import VERSION, format_of, save_factors_npz, save_result
from rankmend.modalities.operators.estimate import Component
from rankmend.result import Observed
from rankmend_service import errors
from rankmend_service.api import schemas
from rankmend_service.api.dependencies import Running, StoredJob
from rankmend_service.api.job_routes import BODY_ERRORS, reading_slots
from rankmend_service.api.negotiation import WINDOW_PATTERN, choose_format, window
from rankmend_service.api.problems import documented
from rankmend_service.api.storage_threads import using_storage
from rankmend_service.execution import folding

router = APIRouter(prefix="/v1/jobs/{id}", tags=["results"], responses=documented(errors.NotFound, errors.Conflict))
Accept = Annotated[str | None, Header(include_in_schema=False)]
Span = Annotated[str | None, Query(pattern=WINDOW_PATTERN, description="`a:b`, 0-based, without b.", examples=["0:10"])]
Part = Annotated[Component | None, Query(description="Of a complex matrix. By default `abs`, or in npy the whole.")]
AsForTable = Annotated[int | None, Query(ge=0, lt=2**31, description="As for `/table`, with `kept` or `cleaned`.")]
TableFormat = Literal["json", "csv"] | None
TABLE_TYPES = {"json": "application/json", "csv": "text/csv"}
# Any other ending is part of the name, as in "House 2025.03".
_EXTENSIONS = re.compile(
    r"(\.([ct]sv|txt|dat|data|log|xls[xmb]?|ods|jsonl?|parquet|np[yz]|mat|mtx|h5|hdf5?|nc4?|dta|z?sav|xpt|sas7bdat"
    r"|png|jpe?g|tiff?|gz|zip))+$",
    re.IGNORECASE,
)


def offering(*media_types: str) -> dict[int | str, dict[str, Any]]:
    others = {each: {"schema": {"type": "string", "format": "binary"}} for each in media_types if "json" not in each}
    return {200: {"content": others}, **documented(errors.NotAcceptable)}


def json_response(content: Any) -> Response:
    """For long lists of numbers, which need no validating."""
    return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")


def download_headers(job: StoredJob, name: str) -> dict[str, str]:
    """Such as "readings-mended.csv". The job's name goes percent-encoded, beside a plain one (RFC 6266)."""
    disposition = f'attachment; filename="{job.id[:8]}-{name}"'
    if job.name:
        stem = re.sub(r'[/\\:*?"<>|]', "_", _EXTENSIONS.sub("", job.name))
        disposition += f"; filename*=UTF-8''{quote(f'{stem}-{name}', safe='')}"
    return {"Content-Disposition": disposition}


def _csv(job: StoredJob, name: str, header: list[str], rows: Any) -> Response:
    content = b"".join(map(csv_line, [header, *rows]))
    return Response(content, media_type="text/csv", headers=download_headers(job, f"{name}.csv"))


@router.get(
    "/matrix", response_model=schemas.Matrix, responses=offering(*(each.media_type for each in WRITERS.values()))
)
async def get_matrix(
    service: Running,
    job: StoredJob,
    format: Literal["json", "npy", "csv", "png", "xlsx", "tsv", "parquet"] | None = None,
    rows: Span = None,
    cols: Span = None,
    observed: Annotated[Observed, Query(description="What observed cells hold: see `Result.matrix`.")] = "fitted",
    part: Part = None,
    accepted: Annotated[Ids, Query(alias="accept", description="As for `/table`.")] = None,
    rejected: Annotated[Ids, Query(alias="reject", description="As for `/table`.")] = None,
    max_gap: AsForTable = None,
    draw: AsForTable = None,
    accept: Accept = None,
) -> Response:
    """The recovered matrix. `kept` fills the gaps only; `cleaned` fills the gaps and replaces the outliers."""
    name = choose_format(format, accept, {name: writer.media_type for name, writer in WRITERS.items()})
    choices = Choices(accept=accepted, reject=rejected, max_gap=max_gap, draw=draw)
    answer = functools.partial(_matrix, service, job, name, rows, cols, observed, part, choices)
    response: Response = await (to_thread.run_sync(answer) if observed == "fitted" else using_storage(answer))
    if name == "json" and not format:
        del response.headers["Content-Disposition"]
    return response


def _matrix(
    service: Running,
    job: StoredJob,
    name: str,
    rows: Span,
    cols: Span,
    observed: Observed,
    part: Part,
    choices: Choices,
) -> Response:
    result = service.results.of(job) if observed == "fitted" else service.results.with_observations(job)
    part = part or ("abs" if result.is_complex and name != "npy" else None)
    result = choices.applied_to(result.as_real(part) if part else result)
    chosen = Window(result, window("rows", rows, result.shape[0]), window("cols", cols, result.shape[1]), observed)
    stream = WRITERS[name].write(with_choices(chosen, choices.max_gap, choices.draw))
    # Once the first bytes are out it is too late for an error, so the first block is made before them.
    head = list(itertools.islice(stream, 2))
    headers = download_headers(job, f"matrix-{part}.{name}" if part else f"matrix.{name}")
    return StreamingResponse(itertools.chain(head, stream), headers=headers, media_type=WRITERS[name].media_type)


@router.get("/factors", response_class=Response, responses=offering("application/x-npz"))
def get_factors(service: Running, job: StoredJob) -> Response:
    """An npz. The matrix, before bounds, is `left @ right.T + row_offsets[:, None] + col_offsets`."""
    content = io.BytesIO()
    save_factors_npz(service.results.of(job), content)
    return Response(content.getbuffer(), media_type="application/x-npz", headers=download_headers(job, "factors.npz"))


@router.get("/result", response_class=Response, responses=offering("application/octet-stream"))
def get_result(
    service: Running,
    job: StoredJob,
    version: Annotated[int, Query(ge=1, description="The newest saved format that the caller can open.")] = 1,
) -> Response:
    """The whole result in one file, which `rankmend.load_result` opens."""
    if version >= VERSION or version >= format_of(service.results.of(job)):
        content = service.records.saved_result(job)
    else:
        save_result(service.results.of(job), content := io.BytesIO(), version)
    return Response(
        content.getbuffer(), media_type="application/octet-stream", headers=download_headers(job, "result.rankmend")
    )


@router.get("/trace", response_model=schemas.Trace, responses=offering("text/csv"))
def get_trace(service: Running, job: StoredJob, format: TableFormat = None, accept: Accept = None) -> Response:
    """The convergence trace, also while the job runs."""
    name = choose_format(format, accept, TABLE_TYPES)
    pieces = [] if job.status == "succeeded" else service.records.live_trace(job.id)
    if not pieces and (job := service.records.get(job.owner, job.id)).status == "succeeded":
        pieces = [service.results.of(job).trace.columns()]
    trace = {column: [value for piece in pieces for value in piece[column]] for column in schemas.Trace.model_fields}
    return (
        json_response(trace) if name == "json" else _csv(job, "trace", list(trace), zip(*trace.values(), strict=True))
    )


@router.get("/outliers", response_model=schemas.Outliers, responses=offering("text/csv"))
def get_outliers(
    service: Running,
    job: StoredJob,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
    cursor: Annotated[int, Query(ge=0, lt=2**53, description="`next` from the page before.")] = 0,
    format: TableFormat = None,
    accept: Accept = None,
) -> Response:
    """The values that the fit cannot explain, worst first."""
    name, result = choose_format(format, accept, TABLE_TYPES), service.results.of(job)
    listed = result.list_outliers(cursor, cursor + limit)
    if name == "csv":
        return _csv(job, "outliers", result.outlier_fields, (each.values() for each in listed))
    following = str(cursor + limit) if cursor + limit < len(result.outliers) else None
    return json_response({"outliers": listed, "next": following})


@router.post("/predict", response_model=schemas.Prediction, responses=BODY_ERRORS)
def predict(service: Running, job: StoredJob, body: schemas.PredictRequest) -> Response:
    """Single cells, with intervals if `coverage` is given. Those assume that gaps are like the observed cells."""
    prediction = service.results.of(job).as_real(body.part).predict(body.rows, body.cols, body.coverage)
    return json_response({name: values.tolist() for name, values in vars(prediction).items() if values is not None})


@router.post("/fold-in", response_model=schemas.FoldIn, responses=BODY_ERRORS)
async def fold_in(service: Running, job: StoredJob, body: schemas.FoldInRequest) -> Response:
    """Fit new rows against this job's columns, without refitting. For rows that come one by one, open a feed."""

    def work() -> Any:
        try:
            return service.readers.call(folding.fold_in, job.id, None, body.observations)
        except folding.ResultNeeded:
            saved = service.records.saved_result(job).getvalue()
            return service.readers.call(folding.fold_in, job.id, saved, body.observations)

    return Response(await to_thread.run_sync(work, limiter=reading_slots), media_type="application/json")
