"""In-process wake-ups for requests that wait on a job. Polling behind them sees what other replicas do."""

import asyncio
import contextlib
import threading
from collections.abc import Iterator


class Hints:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._listeners: dict[str, set[tuple[asyncio.AbstractEventLoop, asyncio.Event]]] = {}

    @contextlib.contextmanager
    def listening(self, job_id: str) -> Iterator[asyncio.Event]:
        listener = asyncio.get_running_loop(), asyncio.Event()
        with self._lock:
            self._listeners.setdefault(job_id, set()).add(listener)
        try:
            yield listener[1]
        finally:
            with self._lock:
                self._listeners[job_id].discard(listener)
                if not self._listeners[job_id]:
                    del self._listeners[job_id]

    def changed(self, job_id: str) -> None:
        """May be called from any thread."""
        with self._lock:
            for loop, event in self._listeners.get(job_id, ()):
                with contextlib.suppress(RuntimeError):
                    loop.call_soon_threadsafe(event.set)
