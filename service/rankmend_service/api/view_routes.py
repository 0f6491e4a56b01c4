"""What a page needs besides jobs: previews, examples, and views of a result that fit on a screen."""

import shutil
from typing import Annotated, Literal

import numpy as np
from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response

from rankmend import Result
from rankmend_service import errors, views
from rankmend_service.api import view_schemas
from rankmend_service.api.dependencies import Running, StoredJob
from rankmend_service.api.job_routes import BODY_ERRORS, UPLOAD_BODY, reading_slots
from rankmend_service.api.problems import documented
from rankmend_service.api.result_routes import Part, json_response
from rankmend_service.api.storage_threads import using_storage
from rankmend_service.api.uploads import receive_upload
from rankmend_service.examples import EXAMPLES
from rankmend_service.execution.reading import preview_upload

router = APIRouter(prefix="/v1", tags=["views"])
_NEEDS_RESULT = documented(errors.NotFound, errors.Conflict)


@router.post("/previews", response_model=view_schemas.Preview, responses=BODY_ERRORS, openapi_extra=UPLOAD_BODY)
async def preview(request: Request, service: Running) -> Response:
    """How an upload would be read. It takes what `POST /v1/jobs` does, and keeps nothing."""
    upload = await receive_upload(request, service.spool.new())
    try:
        return json_response(
            await to_thread.run_sync(service.readers.call, preview_upload, upload, limiter=reading_slots)
        )
    finally:
        await to_thread.run_sync(shutil.rmtree, upload.folder, True)


@router.get("/examples")
def list_examples() -> list[view_schemas.Example]:
    """Generated data to try the service on."""
    return [
        view_schemas.Example(
            name=name, title=example.title, summary=example.summary, spec=example.spec,
            files={field: file_name for field, (file_name, _) in example.files.items()},
        )
        for name, example in ((name, make()) for name, make in EXAMPLES.items())
    ]  # fmt: skip


@router.get(
    "/examples/{name}/{field}",
    response_class=Response,
    responses=documented(errors.NotFound) | {200: {"content": {"application/octet-stream": {}}}},
)
def get_example_file(name: str, field: str) -> Response:
    if name not in EXAMPLES or field not in (files := EXAMPLES[name]().files):
        raise errors.NotFound("There is no such example file. /v1/examples lists them.")
    headers = {"Content-Disposition": f'attachment; filename="{files[field][0]}"'}
    return Response(files[field][1], media_type="application/octet-stream", headers=headers)


@router.get("/jobs/{id}/overview", response_model=view_schemas.Overview, responses=_NEEDS_RESULT)
async def get_overview(
    service: Running, job: StoredJob, size: Annotated[int, Query(ge=1, le=1000)] = 250, part: Part = None
) -> Response:
    """The observed and the recovered matrix, reduced to at most `size` blocks a side."""
    return await using_storage(
        lambda: json_response(views.overview(service.results.with_observations(job).as_real(part), size))
    )


@router.get("/jobs/{id}/line", response_model=view_schemas.Line, responses=_NEEDS_RESULT)
async def get_line(
    service: Running,
    job: StoredJob,
    axis: Literal["row", "col"] = "row",
    position: Annotated[int, Query(ge=0)] = 0,
    label: Annotated[str | None, Query(description="Names the line in place of `position`.")] = None,
    coverage: Annotated[float, Query(gt=0, lt=1)] = 0.9,
    part: Part = None,
) -> Response:
    """One row or column: its fit, its interval and the values observed in it."""
    side = int(axis == "col")
    return await using_storage(
        lambda: _line(service.results.with_observations(job).as_real(part), side, position, label, coverage)
    )


def _line(result: Result, side: int, position: int, label: str | None, coverage: float) -> Response:
    if label is not None:
        position = int(result.axes[side].locate(np.array([label], object))[0])
    if position >= result.shape[side]:
        raise errors.InvalidInput(f"There is no {result.axes[side].word} {position if label is None else label!r}.")
    return json_response(views.line(result, side, position, coverage))
