"""Requests that last as long as a job: `Prefer: wait`, and the stream of events."""

import asyncio
import contextlib
import json
import time
from collections.abc import AsyncIterator

import sqlalchemy as sa
from anyio import to_thread
from fastapi.sse import format_sse_event

from rankmend_service.api import schemas
from rankmend_service.errors import NotFound
from rankmend_service.jobs.records import ACTIVE
from rankmend_service.jobs.tables import Row
from rankmend_service.service import Service

_POLL_SECONDS = 0.25
_KEEP_ALIVE_SECONDS = 15


async def _states(service: Service, owner: str, job_id: str, seconds: float) -> AsyncIterator[Row]:
    """The job now, and after each hint or poll, until it ends, the time is up or the service stops.

    If the database goes away meanwhile, the last state stands until it is back.
    """
    deadline, job = time.monotonic() + seconds, None
    with service.hints.listening(job_id) as changed:
        while True:
            changed.clear()
            try:
                job = await to_thread.run_sync(service.records.get, owner, job_id)
            except sa.exc.SQLAlchemyError:
                if job is None:
                    raise
            yield job
            left = deadline - time.monotonic()
            if job.status not in ACTIVE or left <= 0 or service.stopping:
                return
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(left, _POLL_SECONDS)):
                    await changed.wait()


async def wait_for(service: Service, owner: str, job_id: str, seconds: float) -> Row:
    async for job in _states(service, owner, job_id, seconds):
        last = job
    return last


async def wait_after_accepting(service: Service, job: Row, seconds: float) -> Row:
    """The job exists, so whatever goes wrong while waiting, the answer must still name it."""
    if seconds:
        with contextlib.suppress(Exception):
            return await wait_for(service, job.owner, job.id, seconds)
    return job


async def events(service: Service, job: Row) -> AsyncIterator[bytes]:
    """`trace` with the new entries, `progress` with the job whenever it changes, and `end` with the ended job."""
    shown, sent, claim, written = "", 0, job.claim, time.monotonic()
    try:
        async for state in _states(service, job.owner, job.id, float("inf")):
            text = schemas.Job.of(state, service).model_dump_json()
            if text == shown:
                if time.monotonic() - written > _KEEP_ALIVE_SECONDS:
                    written = time.monotonic()
                    yield format_sse_event(comment="waiting")
                continue
            shown, sent, claim = text, sent * (state.claim == claim), state.claim
            # What is missed now comes with the next state.
            with contextlib.suppress(sa.exc.SQLAlchemyError):
                for piece in await to_thread.run_sync(service.records.live_trace, job.id, sent):
                    sent = piece["iteration"][-1]
                    yield format_sse_event(event="trace", data_str=json.dumps(piece))
            yield format_sse_event(event="progress" if state.status in ACTIVE else "end", data_str=text)
    except NotFound:
        yield format_sse_event(event="deleted", data_str=json.dumps({"id": job.id}))
