"""Holds jobs in the queue while the storage is away."""

import contextlib
import logging
import time
from collections.abc import Callable

from rankmend_service.errands import Errand
from rankmend_service.logs import log

_PAUSE_SECONDS, _ANSWER_SECONDS = 1, 1


class StorageOutage:
    """Begins when a solver finds the storage away, and ends when it answers this service."""

    def __init__(self, reach: Callable[[], None]) -> None:
        self.reason: str | None = None
        self._reach, self._errand, self._tried = reach, Errand(self._end_if_reached), 0.0

    def begin(self, reason: str) -> None:
        # The pause matters when only a cluster's workers are cut off: the job is then tried again and again.
        self._tried = time.monotonic()
        if self.reason is None:
            log(reason, logging.WARNING)
        self.reason = reason

    def is_over(self) -> bool:
        if self.reason and time.monotonic() - self._tried > _PAUSE_SECONDS:
            self._tried = time.monotonic()
            with contextlib.suppress(OSError):
                self._errand.run(_ANSWER_SECONDS)
        return self.reason is None

    def _end_if_reached(self) -> None:
        self._reach()
        if self.reason:
            self.reason = None
            log("The storage answers again")
