"""Claims jobs, has them solved, and records how each attempt ended."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa

from rankmend_service.execution.orders import (
    PULSE,
    Crashed,
    Failed,
    FilesAway,
    Order,
    Outcome,
    Postponed,
    Runner,
    Solved,
    StorageAway,
    progress_of,
)
from rankmend_service.jobs.hints import Hints
from rankmend_service.jobs.leases import MOST_ATTEMPTS, Leases
from rankmend_service.jobs.outage import StorageOutage
from rankmend_service.jobs.tables import Row
from rankmend_service.logs import log, warn
from rankmend_service.metrics import Metrics
from rankmend_service.settings import Settings

_POLL_SECONDS = 0.25
_PUBLISH_TRIES = 5
# A job that has held the quick lane for so long was no small one, and gives it up if another is waiting.
_OVERSTAY_SECONDS = 10


class Supervisor:
    """One thread for each worker, one more for quick jobs only, and one that keeps the leases."""

    def __init__(
        self,
        settings: Settings,
        leases: Leases,
        new_runner: Callable[[], Runner],
        outage: StorageOutage,
        hints: Hints,
        metrics: Metrics,
        on_end: Callable[[str], None],
    ) -> None:
        self.settings, self.leases, self.hints, self.metrics, self.on_end = settings, leases, hints, metrics, on_end
        self.outage, self.stopping = outage, threading.Event()
        self._lock = threading.Lock()
        # By (id, claim): the job, and an event that is set when it must stop.
        self._running: dict[tuple[str, int], tuple[Row, threading.Event]] = {}
        self._overstayed: set[str] = set()
        lanes = [True] * bool(settings.lanes) + [False] * settings.lanes
        self._lanes = [_Lane(quick, new_runner()) for quick in lanes]
        self._threads = [threading.Thread(target=self._work, args=[lane], daemon=True) for lane in self._lanes]
        self._threads.append(threading.Thread(target=self._keep_leases, daemon=True))

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def obstacle(self) -> str | None:
        """Why jobs cannot run now, if they cannot."""
        return next(filter(None, (lane.runner.obstacle() for lane in self._lanes)), self.outage.reason)

    def wake(self, quick: bool) -> None:
        """Tell one idle lane of a new job. A busy lane looks for the next by itself."""
        for lane in self._lanes:
            if lane.idle and (quick or not lane.quick_only):
                lane.idle = False
                lane.wakes.put(True)
                return

    def interrupt(self, job_id: str | None = None) -> None:
        """Stop that job, or all, if they run here."""
        with self._lock:
            for job, stop in self._running.values():
                if job_id in (None, job.id):
                    stop.set()

    def stop(self) -> None:
        """Hand running jobs back to the queue without using up an attempt."""
        self.stopping.set()
        self.interrupt()
        for lane in self._lanes:
            lane.wakes.put(False)

    def join(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))

    def _work(self, lane: "_Lane") -> None:
        hinted = False
        while not self.stopping.is_set():
            try:
                lane.idle = True
                able = lane.runner.prepare() and self.outage.is_over() and not self.stopping.is_set()
                if able and (hinted or self.leases.any_waiting(lane.quick_only)):
                    lane.idle, hinted = False, False
                    if job := self.leases.claim(lane.quick_only):
                        self._attempt(job, lane)
                    continue
            except sa.exc.SQLAlchemyError as error:
                warn("The database did not answer", error)
                self.stopping.wait(1)
            except Exception as error:
                log("A worker failed", logging.ERROR, error)
                self.stopping.wait(1)
            try:
                hinted = lane.wakes.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                hinted = False
        lane.runner.close()

    def _attempt(self, job: Row, lane: "_Lane") -> None:
        stop = threading.Event()
        with self._lock:
            lane.taken = job.id, time.monotonic()
            self._running[job.id, job.claim] = job, stop
        if self.stopping.is_set():
            stop.set()
        try:
            log("Job started", job_id=job.id, attempt=job.attempts)
            if job.claim == 1:
                self.metrics.wait.observe(job.started_at - job.created_at)
            settings = self.settings
            order = Order(
                job.id, job.claim, job.spec, job.input, job.input_key, settings.storage, settings.checkpoint_seconds
            )
            outcome = lane.runner.run(order, lambda trace: self._report(job, trace), stop)
            if isinstance(outcome, StorageAway):
                self.outage.begin(outcome.reason)
            elif isinstance(outcome, Solved):
                self.outage.forget()
            self._settle(job, outcome, stop)
        finally:
            # From here on nothing renews the lease, so even a job that could not be settled comes back.
            with self._lock:
                del self._running[job.id, job.claim]
                self._overstayed.discard(job.id)
                lane.taken = None
            self.hints.changed(job.id)

    def _report(self, job: Row, news: dict[str, list[Any]]) -> None:
        trace = {name: values for name, values in news.items() if name != PULSE}
        try:
            self.leases.report(job, news[PULSE][0] if PULSE in news else progress_of(trace), trace)
        except sa.exc.SQLAlchemyError as error:
            warn("Progress was not recorded", error, job_id=job.id)

    def _settle(self, job: Row, outcome: Outcome, stop: threading.Event) -> None:
        """Record the outcome, waiting out a database that is away."""
        failures = 0
        while True:
            try:
                return self._record(job, outcome)
            except sa.exc.SQLAlchemyError as error:
                warn("The job's outcome was not recorded", error, job_id=job.id)
                failures += self._database_takes_writes(job)
                if failures >= _PUBLISH_TRIES and isinstance(outcome, Solved):
                    outcome = Failed(
                        "storage", "The database could not store the result; it may be full. Submit again."
                    )
                if stop.wait(0.5):
                    return None

    def _database_takes_writes(self, job: Row) -> bool:
        """During a failover it may answer reads alone, which is not the fault of the result."""
        try:
            self.leases.still_held([job], renew=True)
        except sa.exc.SQLAlchemyError:
            return False
        return True

    def _record(self, job: Row, outcome: Outcome) -> None:
        if isinstance(outcome, Crashed) and job.attempts >= MOST_ATTEMPTS:
            outcome = Failed("attempts_exhausted", f"All {MOST_ATTEMPTS} attempts failed. The last: {outcome.reason}")
        if isinstance(outcome, Solved):
            if self.leases.publish(job, outcome.summary, outcome.progress, outcome.content):
                self.hints.changed(job.id)
                self.metrics.succeeded.inc()
                self.metrics.solve.observe(outcome.summary["solve_seconds"])
                log("Job succeeded", job_id=job.id, seconds=round(outcome.summary["solve_seconds"], 3))
        elif isinstance(outcome, Failed):
            if self.leases.fail(job, outcome.code, outcome.message):
                self.metrics.failed.labels(outcome.code).inc()
                log(
                    "Job failed",
                    logging.WARNING,
                    job_id=job.id,
                    code=outcome.code,
                    reason=outcome.message,
                    **outcome.notes,
                )
        elif self.leases.requeue(
            job,
            isinstance(outcome, Postponed),
            outcome.reason if isinstance(outcome, FilesAway) else None,
            job.id in self._overstayed,
        ):
            self.metrics.lost.inc(isinstance(outcome, Crashed))
            reason = "It proved too long for the small jobs' lane." if job.id in self._overstayed else outcome.reason
            log("Job handed back", logging.WARNING, job_id=job.id, reason=reason)
            return
        self.on_end(job.id)

    def _keep_leases(self) -> None:
        renewed = reclaimed = 0.0
        # For all that a new service knows, the database has only just come back.
        away, slow = time.monotonic(), self.leases.seconds / 4
        while not self.stopping.wait(_POLL_SECONDS):
            now = time.monotonic()
            with self._lock:
                running = dict(self._running)
            try:
                renew = now - renewed > self.leases.seconds / 4
                held = self.leases.still_held([job for job, _ in running.values()], renew) if running else set()
                renewed = now if renew else renewed
                for key in running.keys() - held:
                    running[key][1].set()
                self._clear_quick_lane()
                # After an outage every lease may have run out, and their holders need a moment to renew them.
                if now - reclaimed > min(1, slow) and now - away > self.leases.seconds / 3:
                    reclaimed = now
                    self._reclaim(now + slow)
                # A database that hangs raises nothing.
                if time.monotonic() - now > slow:
                    away = time.monotonic()
            except Exception as error:
                away = time.monotonic()
                warn("Leases were not renewed", error)
                self.stopping.wait(0.5)

    def _clear_quick_lane(self) -> None:
        for lane in self._lanes:
            taken = lane.taken if lane.quick_only else None
            if taken and time.monotonic() - taken[1] > _OVERSTAY_SECONDS and self.leases.any_waiting(quick_only=True):
                self._overstayed.add(taken[0])
                self.interrupt(taken[0])

    def _reclaim(self, deadline: float) -> None:
        with self._lock:
            own = [job_id for job_id, _ in self._running]
        for job in self.leases.reclaim_expired(own, deadline):
            self.metrics.lost.inc()
            log("Job's lease ran out", logging.WARNING, job_id=job.id, status=job.status)
            if job.status == "failed":
                self.metrics.failed.labels(job.error["code"]).inc()
                self.on_end(job.id)
            self.hints.changed(job.id)


class _Lane:
    def __init__(self, quick_only: bool, runner: Runner) -> None:
        self.quick_only, self.runner, self.idle = quick_only, runner, False
        # The id of the job that it runs, and since when.
        self.taken: tuple[str, float] | None = None
        self.wakes: queue.SimpleQueue[bool] = queue.SimpleQueue()
