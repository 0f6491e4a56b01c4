"""Run jobs on a Dask cluster. This is the service's side; `on_worker` is the workers'."""

import concurrent.futures
import contextlib
import importlib.metadata
import logging
import queue
import threading
import time
from typing import Any

import distributed

from rankmend_service.execution.on_worker import TOPIC, run_on_worker
from rankmend_service.execution.orders import STOPPED, Crashed, Order, Outcome, Postponed, Report
from rankmend_service.logs import log

_CHECK_SECONDS, _CONNECT_SECONDS = 2, 3


class Cluster:
    """While the cluster is unreachable, empty or of another version, no job is claimed, so jobs wait."""

    def __init__(self, address: str) -> None:
        self.address, self.version = address, importlib.metadata.version("rankmend")
        self._client: Any = None
        self._obstacle: str | None = "Connecting to the Dask scheduler."
        self._lock, self._checked = threading.Lock(), -float("inf")
        self._reports: dict[str, queue.SimpleQueue[Any]] = {}

    def obstacle(self) -> str | None:
        return self._obstacle

    def prepare(self) -> bool:
        if time.monotonic() - self._checked > _CHECK_SECONDS and self._lock.acquire(blocking=False):
            try:
                if (obstacle := self._inspect()) != self._obstacle:
                    log(obstacle or "The Dask cluster is ready", logging.WARNING if obstacle else logging.INFO)
                self._obstacle, self._checked = obstacle, time.monotonic()
            finally:
                self._lock.release()
        return self._obstacle is None

    def _inspect(self) -> str | None:
        try:
            if self._client is None or self._client.status != "running":
                self.close()
                self._client = distributed.Client(self.address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            return f"The Dask scheduler at {self.address} cannot be reached ({type(error).__name__}). Jobs wait for it."
        for package in ("rankmend", "distributed"):
            try:
                versions = self._client.run(importlib.metadata.version, package, on_error="return", callback_timeout=10)
            except Exception:
                # A worker that is busy compiling answers late. What was known before still stands.
                return self._obstacle
            ours = importlib.metadata.version(package)
            for worker, theirs in versions.items():
                if theirs != ours and not isinstance(theirs, OSError):
                    found = f"{package} {theirs}" if isinstance(theirs, str) else f"no {package}"
                    return f"The Dask worker {worker} has {found}; this service has {ours}. Jobs wait for a match."
        return None if versions else f"The Dask scheduler at {self.address} has no workers. Jobs wait for one."

    def _on_event(self, event: tuple[float, Any]) -> None:
        key, trace = event[1]
        if reports := self._reports.get(key):
            reports.put({name: list(values) for name, values in trace.items()})

    def run(self, order: Order, report: Report, stop: threading.Event) -> Outcome:
        key, client = f"rankmend-{order.job_id}-{order.claim}", self._client
        reports, future = self._reports.setdefault(key, queue.SimpleQueue()), None
        try:
            # For each job, because a client that reconnects by itself does not tell the new scheduler of its topics.
            client.subscribe_topic(TOPIC, self._on_event)
            future = client.submit(run_on_worker, order, self.version, key=key)
            future.add_done_callback(lambda _: reports.put(None))
            while not future.done() and client.status == "running":
                if stop.is_set():
                    return STOPPED
                with contextlib.suppress(queue.Empty):
                    if trace := reports.get(timeout=0.05):
                        report(trace)
            outcome: Outcome = future.result(timeout=60 if future.done() else 0.1)
            return outcome
        except distributed.KilledWorker:
            return Crashed("Each Dask worker that took the job died. It may have run out of memory.")
        except (Exception, concurrent.futures.CancelledError) as error:
            if future is not None and future.status == "error":
                return Crashed(f"The Dask task failed ({type(error).__name__}).")
            self._obstacle, self._checked = "The connection to the Dask scheduler was lost.", time.monotonic()
            return Postponed(self._obstacle)
        finally:
            del self._reports[key]
            # The task sees this between iterations, as it does when this service dies.
            with contextlib.suppress(Exception):
                future.release()  # type: ignore[union-attr]

    def close(self) -> None:
        client, self._client = self._client, None
        if client:
            with contextlib.suppress(Exception):
                client.close(timeout=1)
