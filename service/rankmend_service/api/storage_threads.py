"""Threads for requests that use the storage, so that one that hangs holds up no other kind of request."""

from collections.abc import Callable
from typing import TypeVar

import anyio
from anyio import to_thread

from rankmend_service.errors import Unavailable

_Answer = TypeVar("_Answer")
_slots = anyio.CapacityLimiter(16)
_WAIT_SECONDS = 30


async def using_storage(work: Callable[[], _Answer]) -> _Answer:
    # This limits only the wait for a thread. Work that has begun is not cancelled.
    with anyio.move_on_after(_WAIT_SECONDS):
        return await to_thread.run_sync(work, limiter=_slots)
    raise Unavailable("Too many requests are waiting for the service's storage. Try again later.")
