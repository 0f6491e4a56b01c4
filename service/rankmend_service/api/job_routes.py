"""Create, read, list, cancel and delete jobs."""

import functools
from typing import Annotated, Any

import anyio
from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from rankmend_service import errors
from rankmend_service.api import schemas, tickets, waiting
from rankmend_service.api.dependencies import IdempotencyKey, JobId, Owner, Running, StoredJob, Wait, WebhookUrl
from rankmend_service.api.guard import key_digest
from rankmend_service.api.problems import documented
from rankmend_service.api.storage_threads import using_storage
from rankmend_service.api.uploads import receive_upload
from rankmend_service.execution.readers import READERS
from rankmend_service.execution.reading import DATA_FIELDS
from rankmend_service.jobs.names import LONGEST, tidy
from rankmend_service.jobs.tables import Row

router = APIRouter(prefix="/v1/jobs", tags=["jobs"])
MISSING = documented(errors.NotFound)
BODY_ERRORS = documented(errors.BadRequest, errors.TooLarge, errors.UnsupportedMediaType)
# Uploads wait for a reader here, and not in the threads that answer other requests.
reading_slots = anyio.CapacityLimiter(2 * READERS)

_FILE = {"type": "string", "format": "binary", "contentMediaType": "application/octet-stream"}
_SPEC_TEXT = {"type": "string", "description": "A Spec, as JSON.", "examples": ['{"rank": 5}']}
_FORM = {
    "type": "object",
    "required": ["observations"],
    "properties": {"spec": _SPEC_TEXT} | dict.fromkeys(DATA_FIELDS, _FILE),
}
_EVENT = {"type": "object", "properties": {"event": {"type": "string"}, "data": {"type": "string"}}}
UPLOAD_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {
            "multipart/form-data": {"schema": _FORM},
            "application/json": {"schema": {"$ref": "#/components/schemas/JsonUpload"}},
        },
    }
}


async def accepted(service: Running, job: Row, wait: float, response: Response) -> schemas.Job:
    answer = schemas.Job.of(await waiting.wait_after_accepting(service, job, wait), service)
    response.headers["Location"] = answer.links["self"]
    return answer


@router.post("", status_code=202, responses=BODY_ERRORS | documented(errors.QueueFull), openapi_extra=UPLOAD_BODY)
async def create_job(
    request: Request,
    response: Response,
    service: Running,
    owner: Owner,
    wait: Wait,
    webhook: WebhookUrl,
    key: IdempotencyKey = None,
    name: Annotated[str | None, Query(max_length=LONGEST, description="By default the file's.")] = None,
) -> schemas.Job:
    """Upload observations. Once this answers 202, the job will end in a result or a clear error."""
    await to_thread.run_sync(service.records.check_room, owner, key)
    upload = await receive_upload(request, service.spool.new())
    job = await to_thread.run_sync(service.intake.submit, owner, upload, key, name, webhook, limiter=reading_slots)
    return await accepted(service, job, wait, response)


@router.get("")
def list_jobs(
    service: Running,
    owner: Owner,
    status: schemas.Status | None = None,
    cursor: Annotated[int | None, Query(ge=0, lt=2**53, description="`next` from the page before.")] = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
    search: Annotated[str | None, Query(max_length=LONGEST, description="Words that the name must hold.")] = None,
    input_key: Annotated[str | None, Query(pattern=r"^[0-9a-f]{32}$", description="Only runs on this input.")] = None,
) -> schemas.Jobs:
    """This key's jobs, newest first."""
    rows = service.records.page(owner, status, cursor, limit + 1, search, input_key)
    following = str(rows[limit - 1].sequence) if len(rows) > limit else None
    return schemas.Jobs(jobs=[schemas.Job.of(row, service) for row in rows[:limit]], next=following)


@router.get("/{id}", responses=MISSING)
async def get_job(service: Running, owner: Owner, job_id: JobId, wait: Wait) -> schemas.Job:
    return schemas.Job.of(await waiting.wait_for(service, owner, job_id, wait), service)


@router.patch("/{id}", responses=MISSING | BODY_ERRORS)
def rename_job(service: Running, owner: Owner, job_id: JobId, body: schemas.JobChange) -> schemas.Job:
    return schemas.Job.of(service.records.rename(owner, job_id, tidy(body.name)), service)


@router.post("/{id}/tickets", responses=MISSING | BODY_ERRORS)
def create_ticket(service: Running, job: StoredJob, body: schemas.TicketRequest) -> schemas.Ticket:
    """A link that a browser can download on its own."""
    path, query = f"/v1/jobs/{job.id}/{body.path}", body.query
    if keys := [key for name, key in service.settings.keys if name == job.owner]:
        query = tickets.issue(key_digest(keys[0]), path, query)
    return schemas.Ticket(url=f"{service.settings.prefix}{path}?{query}")


@router.get(
    "/{id}/events",
    response_class=StreamingResponse,
    responses=MISSING | {200: {"content": {"text/event-stream": {"itemSchema": _EVENT}}}},
)
async def stream_events(service: Running, job: StoredJob) -> StreamingResponse:
    """Server-sent events until the job ends: `trace` (new entries), `progress` (the job), then `end` or `deleted`."""
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(waiting.events(service, job), headers=headers, media_type="text/event-stream")


@router.post("/{id}/cancel", responses=MISSING)
def cancel_job(service: Running, owner: Owner, job_id: JobId) -> schemas.Job:
    """Stop the job. One that has already ended is returned as it is."""
    return schemas.Job.of(service.cancel(owner, job_id), service)


@router.delete("/{id}", status_code=204, responses=MISSING)
def delete_job(service: Running, owner: Owner, job_id: JobId) -> None:
    """Stop the job if need be, and remove it and its data."""
    service.delete(owner, job_id)


@router.post(
    "/{id}/rerun", status_code=202, responses=MISSING | BODY_ERRORS | documented(errors.Conflict, errors.QueueFull)
)
async def rerun_job(
    response: Response,
    service: Running,
    parent: StoredJob,
    wait: Wait,
    webhook: WebhookUrl,
    body: schemas.RerunRequest | None = None,
    key: IdempotencyKey = None,
) -> schemas.Job:
    """A new job on the same input with another spec."""
    body = body or schemas.RerunRequest()
    rerun = functools.partial(service.intake.rerun, parent, body.spec, body.warm_start, key, webhook)
    job = await (using_storage(rerun) if body.warm_start else to_thread.run_sync(rerun))
    return await accepted(service, job, wait, response)
