"""Open feeds, send them rows, and list, refit and delete them."""

import datetime
from typing import Annotated, Any, Literal

import anyio
from anyio import to_thread
from fastapi import APIRouter, Path, Query, Request, Response
from pydantic import Field

from rankmend.feeds.answers import FeedChoices, answer
from rankmend.feeds.layout import Layout
from rankmend.io.feeds.saving import read_row
from rankmend.spec import Strict
from rankmend_service import errors
from rankmend_service.api import schemas
from rankmend_service.api.dependencies import IdempotencyKey, Owner, Running, Wait, WebhookUrl
from rankmend_service.api.job_routes import BODY_ERRORS, accepted, reading_slots
from rankmend_service.api.problems import documented
from rankmend_service.api.result_routes import offering
from rankmend_service.api.table_routes import Change, Fault
from rankmend_service.execution.feeding import Rows, answer_json
from rankmend_service.execution.readers import READERS
from rankmend_service.jobs.answers import webhook_fields
from rankmend_service.jobs.names import LONGEST, tidy
from rankmend_service.jobs.tables import Row

router = APIRouter(prefix="/v1/feeds", tags=["feeds"])
FeedId = Annotated[str, Path(alias="id")]
_MISSING = documented(errors.NoSuchFeed)
_CONFLICT = documented(errors.Conflict)
_ROW_BYTES = 2 << 20
# Only so many requests hold a feed's state at once, which bounds the API's memory.
_row_slots = anyio.CapacityLimiter(2 * READERS)
_TEXT_TYPES = "text/csv", "text/tab-separated-values", "text/plain", "application/csv"
_JSON_ROWS = {
    "type": "object",
    "required": ["rows"],
    "properties": {"rows": {"type": "array", "items": {"type": "object"}}},
}
_ROWS_BODY = {
    "requestBody": {
        "required": True,
        "content": {"text/csv": {"schema": {"type": "string"}}, "application/json": {"schema": _JSON_ROWS}},
    }
}


class FeedRequest(Strict):
    job: Annotated[str, Field(max_length=64)]
    """A job on a time series that has succeeded."""
    name: Annotated[str, Field(max_length=LONGEST)] | None = None
    """By default the job's."""


class Feed(schemas.Answer):
    id: str
    name: str | None
    job: str
    """The job that it was opened on, or the latest refit that it adopted. That job may since have been deleted."""
    refit: str | None
    """A refit that it is waiting for."""
    created_at: datetime.datetime
    updated_at: datetime.datetime
    rows: int
    """How many have been appended, not counting repeats."""
    last_time: str | None
    error: float | None
    """The mean absolute error, in each series' standard deviations, on recent values that were held out."""
    last_value_error: float | None
    """That of carrying the last value forward, on the same values."""
    coverage: float | None
    """The share of those values that their 90% intervals held."""
    columns: list[str]
    series: list[str]
    time_columns: list[str]
    webhook: schemas.Webhook | None = None
    """With the state of the message that was last tried."""

    @classmethod
    def of(cls, feed: Row) -> "Feed":
        more = {"created_at": feed.created_at, "updated_at": feed.updated_at, "webhook": webhook_fields(feed)}
        return cls(id=feed.id, name=feed.name, job=feed.job_id, refit=feed.refit_id, **more, **feed.summary)


class Feeds(schemas.Answer):
    feeds: list[Feed]
    next: str | None


class MendedRows(schemas.Answer):
    rows: list[dict[str, Any]]
    changes: list[Change]
    """A change's `line` is its row's place in `rows`, from 1."""
    faults: list[Fault]
    """Those that the rows belong to or brought to light. A fault keeps its `id` while it lasts and is named anew."""


class RowChoices(FeedChoices):
    format: Literal["json", "csv"] | None = None
    """By default that of the request."""


class RecentChoices(FeedChoices):
    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    last: Annotated[int, Field(ge=0, lt=2**53)] | None = None
    """The number of the last row to give, counted from 1. By default the latest."""


@router.post("", status_code=201, responses=BODY_ERRORS | _CONFLICT | documented(errors.NotFound))
async def create_feed(
    response: Response, service: Running, owner: Owner, webhook: WebhookUrl, body: FeedRequest
) -> Feed:
    """Continue a job's time series. The feed outlives the job. A `webhook` is told of each new fault."""
    job = await to_thread.run_sync(service.records.get, owner, body.job)
    feed = await to_thread.run_sync(service.feeds.open, job, tidy(body.name), webhook, limiter=reading_slots)
    response.headers["Location"] = f"{service.settings.prefix}/v1/feeds/{feed.id}"
    return Feed.of(feed)


@router.get("")
def list_feeds(
    service: Running,
    owner: Owner,
    cursor: Annotated[int | None, Query(ge=0, lt=2**53, description="`next` from the page before.")] = None,
    limit: Annotated[int, Query(ge=1, le=500)] = 50,
) -> Feeds:
    """This key's feeds, newest first."""
    rows = service.feeds.store.page(owner, cursor, limit + 1)
    return Feeds(
        feeds=list(map(Feed.of, rows[:limit])), next=str(rows[limit - 1].sequence) if len(rows) > limit else None
    )


@router.get("/{id}", responses=_MISSING)
def get_feed(service: Running, owner: Owner, feed_id: FeedId) -> Feed:
    return Feed.of(service.feeds.get(owner, feed_id))


@router.delete("/{id}", status_code=204, responses=_MISSING)
def delete_feed(service: Running, owner: Owner, feed_id: FeedId) -> None:
    """Remove the feed and all its rows."""
    service.feeds.store.delete(owner, feed_id)


@router.post(
    "/{id}/rows",
    response_model=MendedRows,
    responses=_MISSING | _CONFLICT | BODY_ERRORS | {200: offering("text/csv")[200]},
    openapi_extra=_ROWS_BODY,
)
async def append_rows(
    request: Request,
    service: Running,
    owner: Owner,
    feed_id: FeedId,
    choices: Annotated[RowChoices, Query()],
    key: IdempotencyKey = None,
) -> Response:
    """Mend each row from itself and earlier ones. All are stored before the answer, or none is.

    A repeat of a recent row gets the same answer. Any other row that is not later than the last gets 409.
    """
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if not (is_text := media_type in _TEXT_TYPES) and media_type != "application/json":
        raise errors.UnsupportedMediaType("Send the rows with `Content-Type: text/csv` or `application/json`.")
    content = bytearray()
    async for chunk in request.stream():
        if len(content := content + chunk) > _ROW_BYTES:
            raise errors.TooLarge(
                f"The rows are past the limit of {_ROW_BYTES:,} bytes. Send them in several requests."
            )
    rows = Rows(bytes(content), is_text, choices.format == "csv" if choices.format else is_text, choices.plain())
    reply = await to_thread.run_sync(service.feeds.append, owner, feed_id, rows, key, limiter=_row_slots)
    # The text is in the request's own encoding, so none is named.
    answer_type = (media_type if is_text else "text/csv") if rows.as_text else "application/json"
    return Response(reply.content, headers={"Content-Type": answer_type, "Rankmend-Rows": str(reply.count)})


@router.get("/{id}/rows", response_model=MendedRows, responses=_MISSING)
async def get_rows(
    service: Running, owner: Owner, feed_id: FeedId, choices: Annotated[RecentChoices, Query()]
) -> Response:
    """The latest rows, or earlier ones that are still kept, as they were answered."""

    def read() -> bytes:
        summary = (feed := service.feeds.store.get(owner, feed_id)).summary
        last = summary["rows"] if choices.last is None else min(choices.last, summary["rows"])
        rows = list(map(read_row, service.feeds.store.rows(feed, choices.limit, last)))
        layout = Layout(summary["columns"], summary["series"], summary["time_columns"], None, [], [])
        return answer_json(vars(answer(layout, rows, choices)))

    return Response(await to_thread.run_sync(read, limiter=_row_slots), media_type="application/json")


@router.post("/{id}/refit", status_code=202, responses=_MISSING | documented(errors.QueueFull, errors.TooLarge))
async def refit_feed(
    response: Response,
    service: Running,
    owner: Owner,
    feed_id: FeedId,
    wait: Wait,
    webhook: WebhookUrl,
    key: IdempotencyKey = None,
) -> schemas.Job:
    """An ordinary job on the feed's history and its rows since. The feed adopts it when it succeeds."""
    feed = await to_thread.run_sync(service.feeds.store.get, owner, feed_id)
    job = await to_thread.run_sync(service.feeds.refit, feed, key, webhook, limiter=reading_slots)
    return await accepted(service, job, wait, response)
