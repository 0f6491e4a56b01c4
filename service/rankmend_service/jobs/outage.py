"""Holds jobs in the queue while the storage is away."""

import contextlib
import logging
import time
from collections.abc import Callable

from rankmend_service.errands import Errand
from rankmend_service.logs import log

_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS, _ANSWER_SECONDS = 1, 15, 1


class StorageOutage:
    """Begins when a solver finds the storage away, and ends when it answers this service."""

    def __init__(self, reach: Callable[[], None]) -> None:
        self.reason: str | None = None
        self._reach, self._errand = reach, Errand(self._end_if_reached)
        self._next_try, self._pause = 0.0, _PAUSE_SECONDS

    def begin(self, reason: str) -> None:
        # Only a cluster's workers may be cut off. Then only a job can tell whether the outage is over, so
        # the pause grows with each one that comes back.
        self._next_try = max(self._next_try, time.monotonic() + self._pause)
        if self.reason is None:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
            log(reason, logging.WARNING)
        self.reason = reason

    def forget(self) -> None:
        """A job got its files, so the next outage is a new one."""
        self._pause = _PAUSE_SECONDS

    def is_over(self) -> bool:
        if self.reason and time.monotonic() > self._next_try:
            self._next_try = time.monotonic() + _PAUSE_SECONDS
            with contextlib.suppress(OSError):
                self._errand.run(_ANSWER_SECONDS)
        return self.reason is None

    def _end_if_reached(self) -> None:
        self._reach()
        if self.reason:
            self.reason = None
            log("The storage answers again")
