"""Solve one job. This runs in a solver process or on a Dask worker."""

import contextlib
import io
import shutil
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import replace

from rankmend import InputError, Result, SolverError, Spec, save_result
from rankmend.common import limits
from rankmend.data.problems.crew import Crew
from rankmend.estimates.factors import Factors
from rankmend.io.saving import load_factors, save_factors
from rankmend.lowrank.monitor import Pulse, Trace
from rankmend.pipeline import fit
from rankmend.transforms import FitRequest
from rankmend_service.execution.orders import (
    PULSE,
    STOPPED,
    Crashed,
    Failed,
    FilesAway,
    Order,
    Outcome,
    Report,
    Solved,
    StorageAway,
    progress_of,
)
from rankmend_service.execution.splitting import cells_of
from rankmend_service.remote_files import is_outage, reason_of
from rankmend_service.storage import Storage, checkpoint_path, open_storage

_REPORT_SECONDS, _LAST_CHECKPOINT_SECONDS = 0.2, 1
_STORAGE_TRIES, _RETRY_SECONDS = 3, 0.2
OUT_OF_MEMORY = Failed(
    "out_of_memory", "The fit needs more memory than a job may use. Give a lower rank, or less data."
)


class Stopped(Exception):
    """Ends a fit that was told to stop."""


class WorkersFailing(Exception):
    """Ends a split fit whose sweeps fail again and again, though the storage answers."""


class _Watcher:
    """Between iterations: stops when told to, reports progress, and saves a checkpoint now and then."""

    def __init__(self, order: Order, storage: Storage, report: Report, stopped: Callable[[], bool]) -> None:
        self.order, self.storage, self.report, self.stopped = order, storage, report, stopped
        self.reported = self.saved = time.monotonic()
        self.trace, self.sent = Trace(), 0
        self._writer: threading.Thread | None = None

    def check(self) -> None:
        if self.stopped():
            raise Stopped

    def __call__(self, trace: Trace, factors: Callable[[], Factors]) -> None:
        self.check()
        now, self.trace = time.monotonic(), trace if len(trace) else self.trace
        if now - self.reported > _REPORT_SECONDS and len(self.trace):
            news = self.trace.columns(self.sent) if len(self.trace) > self.sent else {}
            if isinstance(trace, Pulse):
                news[PULSE] = [trace.progress(progress_of(self.trace.columns(len(self.trace) - 1)))]
            if news:
                self.report(news)
            self.reported, self.sent = now, len(self.trace)
        if not len(trace):
            return
        if now - self.saved > self.order.checkpoint_seconds and not (self._writer and self._writer.is_alive()):
            # A checkpoint only saves time, so one that fails must not cost the job, nor one that hangs hold it up.
            with contextlib.suppress(Exception):
                save_factors(factors(), content := io.BytesIO(), trace)
                writer = threading.Thread(target=self._write, args=[content], daemon=True)
                writer.start()
                self._writer = writer
            self.saved = time.monotonic()

    def _write(self, content: io.BytesIO) -> None:
        with contextlib.suppress(Exception), self.storage.writing(checkpoint_path(self.order.job_id)) as file:
            content.seek(0)
            shutil.copyfileobj(content, file, 1 << 24)

    def close(self) -> None:
        """A checkpoint that lands after the job's scratch is removed stays until the janitor's next round."""
        if self._writer:
            self._writer.join(_LAST_CHECKPOINT_SECONDS)


def run_order(order: Order, report: Report, stopped: Callable[[], bool], crew: Crew | None = None) -> Outcome:
    """A `crew` works on a completion's blocks."""
    for tried in range(_STORAGE_TRIES):
        time.sleep(tried * _RETRY_SECONDS)
        try:
            return _outcome(order, report, stopped, crew)
        except OSError as error:
            is_passing, reason = is_outage(error), reason_of(error)
        try:
            open_storage(order.storage_url).reach()
        except OSError as error:
            return StorageAway(f"The storage cannot be reached ({reason_of(error)}). Jobs wait for it.")
        if is_passing:
            return FilesAway(f"The storage fails on this job's files ({reason}). The job waits for it.")
    # The storage answers, and refuses this file each time, so waiting would hold up the queue for ever.
    return Crashed(f"The job's files could not be read or written ({reason}).")


def _outcome(order: Order, report: Report, stopped: Callable[[], bool], crew: Crew | None) -> Outcome:
    try:
        result = _solve(order, report, stopped, crew)
        content = io.BytesIO()
        save_result(result, content)
        progress = progress_of(result.trace.columns(len(result.trace) - 1)) if len(result.trace) else None
        progress = progress and progress | {"seconds": result.solve_seconds}
        return Solved(result.summary(), progress, content.getvalue())
    except Stopped:
        return STOPPED
    except WorkersFailing as error:
        return Crashed(f"The cluster's workers keep failing ({error}).")
    except MemoryError:
        return OUT_OF_MEMORY
    except (InputError, SolverError) as error:
        return Failed("solver_failed", str(error))
    except FileNotFoundError:
        return Failed("input_missing", "The job's input is not in the storage that the solver sees. Upload it again.")
    except OSError:
        raise
    except Exception as error:
        message = f"The solver failed unexpectedly ({type(error).__name__}). The service's log has the details."
        return Failed("solver_failed", message, {"exception": traceback.format_exc()})


def _solve(order: Order, report: Report, stopped: Callable[[], bool], crew: Crew | None) -> Result:
    storage = open_storage(order.storage_url)
    start, history = None, None
    # A checkpoint that is damaged is as good as none.
    with contextlib.suppress(FileNotFoundError, ValueError), storage.reading(checkpoint_path(order.job_id)) as file:
        start, history = load_factors(file)
    spec = Spec.model_validate(order.spec)
    if order.memory_bytes:
        limits.allow_memory(order.memory_bytes)
    watcher = _Watcher(order, storage, report, stopped)
    with contextlib.closing(watcher), cells_of(order, crew, watcher.check) as (problem, place):
        request = FitRequest(spec, order.input, start, history, watcher)
        return Result.of(fit(problem, replace(request, place=place) if place else request))
