"""What routes take from a request."""

import contextlib
import re
from typing import Annotated

import httpx
from fastapi import Depends, Header, Path, Query, Request

from rankmend_service.errors import InvalidInput
from rankmend_service.jobs.tables import Row
from rankmend_service.service import Service

_LONGEST_WAIT = 300
_WAIT = re.compile(r'(?:^|[,;\s])wait\s*=\s*"?([0-9]{1,9}(?:\.[0-9]+)?)', re.IGNORECASE)


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _owner(request: Request) -> str:
    return str(request.scope["owner"])


async def _wait(
    prefer: Annotated[str, Header(description="`wait=N` holds the answer until the job ends or N seconds pass.")] = "",
) -> float:
    return min(float(found[1]), _LONGEST_WAIT) if (found := _WAIT.search(prefer)) else 0


Running = Annotated[Service, Depends(_service)]
Owner = Annotated[str, Depends(_owner)]
Wait = Annotated[float, Depends(_wait)]
JobId = Annotated[str, Path(alias="id")]
IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key", max_length=255, pattern=r"^[ -~]+$",
        description="Repeating a request with the same key returns the first job and makes no other.",
    ),
]  # fmt: skip


async def _webhook(
    service: Running,
    webhook: Annotated[
        str | None, Query(max_length=2000, description="An address for signed messages, on a host that is allowed.")
    ] = None,
) -> str | None:
    if webhook is None:
        return None
    with contextlib.suppress(httpx.InvalidURL, ValueError):
        if service.settings.allows_webhook(url := httpx.URL(webhook)) and not url.userinfo:
            return str(url)
    raise InvalidInput(
        "webhook: expected an http or https address with no user name, whose host and port the service's operator has "
        "listed in RANKMEND_WEBHOOK_HOSTS."
    )


WebhookUrl = Annotated[str | None, Depends(_webhook)]


def _job(service: Running, owner: Owner, job_id: JobId) -> Row:
    return service.records.get(owner, job_id)


StoredJob = Annotated[Row, Depends(_job)]
