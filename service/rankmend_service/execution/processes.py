"""Warm child processes that can be killed at any moment and never outlive the service."""

import contextlib
import importlib
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil

from rankmend_service import logs
from rankmend_service.execution.launcher import PRELOAD, launch
from rankmend_service.execution.memory import keep_freed_memory
from rankmend_service.settings import StartMethod

_CHECK_SECONDS = 0.05
# A child that has grown past this is replaced after its task, to give the memory back.
_RETIRE_BYTES = 1 << 30
_UNKNOWN_END = "ended"
# One child starts at a time, so that only the first compiles the kernels.
_starting = threading.Lock()


class ChildUnavailable(Exception):
    """No process could be started, so the task was not even tried."""


class ChildDied(Exception):
    @property
    def crashed(self) -> bool:
        """Whether it is known to have brought its end on itself."""
        return str(self) not in ("was killed by SIGKILL", _UNKNOWN_END)


class ChildTooLarge(Exception):
    pass


class ChildStopped(Exception):
    pass


class Child:
    def __init__(self, memory_bytes: int | None, start_method: StartMethod = "auto") -> None:
        self.memory_bytes, self.start_method = memory_bytes, start_method
        self._process: Any = None

    @property
    def alive(self) -> bool:
        # The fork server reports exits, and may be dead itself; the child's own pipe cannot be wrong.
        try:
            return self._process is not None and not self._pipe.poll()
        except OSError:
            return False

    def start(self) -> None:
        """Blocks until the child has the kernels, which the very first time includes compiling."""
        self.close()
        try:
            with _starting:
                self._pipe, far_end = multiprocessing.Pipe()
                self._stop = multiprocessing.Pipe(duplex=False)
                with far_end:
                    process = launch(
                        self.start_method, _serve, far_end, self._stop[0], logs.style_in_use(), self.memory_bytes
                    )
                self._watch, self._process = psutil.Process(process.pid), process
                self._pipe.recv()
        except (EOFError, OSError, psutil.Error) as error:
            self.close()
            raise ChildUnavailable(f"{type(error).__name__}: {error}") from error

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        report: Callable[[Any], None] | None = None,
        stop: threading.Event | None = None,
        grace: float = 0.3,
    ) -> Any:
        """Run a function in the child. With `report`, it also gets functions to send a report and to ask if to stop.

        When `stop` is set the child is asked to stop, and killed after `grace` seconds.
        """
        if not self.alive:
            self.start()
        deadline, checked = None, time.monotonic()
        try:
            self._pipe.send((function, arguments, report is not None))
            while True:
                if self._pipe.poll(_CHECK_SECONDS):
                    kind, value = self._pipe.recv()
                    if kind != "report":
                        break
                    if report and deadline is None:
                        report(value)
                if stop and stop.is_set() and deadline is None:
                    deadline = time.monotonic() + grace
                    self._stop[1].send(None)
                if deadline and time.monotonic() > deadline:
                    raise ChildStopped
                if self.memory_bytes and time.monotonic() - checked >= _CHECK_SECONDS:
                    checked = time.monotonic()
                    if self._memory() > self.memory_bytes:
                        raise ChildTooLarge
        except (EOFError, OSError, psutil.Error):
            raise ChildDied(self._cause_of_death()) from None
        except BaseException:
            self.close()
            raise
        if deadline or self._memory() > min(_RETIRE_BYTES, self.memory_bytes or _RETIRE_BYTES):
            self.close()
        if kind == "error":
            raise value
        return value

    def _memory(self) -> int:
        """Resident memory, less mapped files, which the system can take back."""
        try:
            memory = self._watch.memory_info()
        except (psutil.Error, OSError):
            return 0
        return int(memory.rss - getattr(memory, "shared", 0))

    def _cause_of_death(self) -> str:
        process = self._process
        if process:
            process.join(0.2)
        code = process.exitcode if process else None
        self.close()
        # 255 is what multiprocessing says when the fork server is no longer there to tell.
        if code in (None, 255):
            return _UNKNOWN_END
        return f"was killed by {signal.Signals(-code).name}" if code and code < 0 else "exited"

    def close(self) -> None:
        if self._process is not None:
            with contextlib.suppress(psutil.Error, OSError):
                self._watch.kill()
            self._process.join(1)
            for end in (self._pipe, *self._stop):
                end.close()
            self._process = None


def _serve(pipe: Any, stop: Any, log_style: str, memory_bytes: int | None) -> None:
    logs.configure(log_style)
    # A terminal or an init system signals the whole group, and the service must get to hand jobs back first.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # When memory runs out, the kernel should take this process and not the service.
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("800")
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # A forked child has it already.
    importlib.import_module(PRELOAD)
    keep_freed_memory(memory_bytes)
    with contextlib.suppress(EOFError, OSError):
        pipe.send("ready")
        while True:
            pipe.send(_perform(pipe, stop, *pipe.recv()))


def _perform(pipe: Any, stop: Any, function: Callable[..., Any], arguments: Any, reports: bool) -> tuple[str, Any]:
    extras = (lambda value: pipe.send(("report", value)), stop.poll) if reports else ()
    try:
        return "value", function(*arguments, *extras)
    except Exception as error:
        return "error", error


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    multiprocessing.connection.wait([parent.sentinel])
    os._exit(1)
