"""Calls to something that may hang, made so that the callers need not."""

import threading
from collections.abc import Callable
from concurrent.futures import Future


class Errand:
    """Runs an action in the background, once at a time. However many callers wait, it takes two threads at most."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action
        self._lock, self._running = threading.Lock(), threading.Lock()
        self._next: Future[None] | None = None

    def run(self, seconds: float) -> None:
        """Wait for a run that begins after this call. Raises what it raised, or TimeoutError."""
        with self._lock:
            if (future := self._next) is None:
                future = Future()
                threading.Thread(target=self._perform, args=[future], daemon=True).start()
                self._next = future
        future.result(seconds)

    def _perform(self, future: Future[None]) -> None:
        with self._running:
            with self._lock:
                self._next = None
            try:
                self._action()
            except Exception as error:
                future.set_exception(error)
            else:
                future.set_result(None)
