"""What routes take from a request."""

import re
from typing import Annotated

from fastapi import Depends, Header, Path, Request

from rankmend_service.jobs.records import Row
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


def _job(service: Running, owner: Owner, job_id: JobId) -> Row:
    return service.records.get(owner, job_id)


StoredJob = Annotated[Row, Depends(_job)]
