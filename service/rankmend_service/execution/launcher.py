"""Start child processes: from a fork server where forking is safe, and else each as a new interpreter.

The fork server has imported the library and loaded its kernels, so a child takes milliseconds and not seconds. The
library starts no OpenMP threads, which is what makes that safe on Linux. macOS's own libraries do not survive a fork,
and Windows has none.
"""

import contextlib
import multiprocessing
import multiprocessing.forkserver
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import psutil

from rankmend_service.settings import StartMethod

PRELOAD = "rankmend_service.preload"


@contextlib.contextmanager
def _safe_import_path() -> Iterator[None]:
    """Python starts its helpers with -c, which would put the working folder first on their import path.

    Only the environment can tell them not to. It is put back, or a program that hosts the service would hand the
    setting to its own subprocesses.
    """
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = before


def _context(method: StartMethod) -> Any:
    if method == "spawn" or sys.platform != "linux":
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([PRELOAD])
    return context


def start_fork_server(method: StartMethod = "auto") -> None:
    """Optional. Called early, it lets the server load while the caller does."""
    if _context(method).get_start_method() == "forkserver":
        with _safe_import_path():
            multiprocessing.forkserver.ensure_running()


def launch(method: StartMethod, target: Callable[..., None], *arguments: Any) -> Any:
    """The started process. Not for two threads at once."""
    context = _context(method)
    if context.get_start_method() == "forkserver":
        _retire_if_unreachable()
    process = context.Process(target=target, args=arguments, daemon=True)
    with _safe_import_path():
        process.start()
    return process


def _retire_if_unreachable() -> None:
    """A cleaner of temporary files may take the server's socket. multiprocessing replaces only a dead server.

    Its children carry on. There is no public way to its address, its process or its folder.
    """
    server: Any = multiprocessing.forkserver._forkserver  # type: ignore[attr-defined]
    if server._forkserver_address and not os.path.exists(server._forkserver_address):
        with contextlib.suppress(psutil.NoSuchProcess):
            psutil.Process(server._forkserver_pid).kill()
        # Leaves the exit for multiprocessing to collect.
        os.waitid(os.P_PID, server._forkserver_pid, os.WEXITED | os.WNOWAIT)
        # A new folder, because anyone could since have taken the old one's name.
        multiprocessing.current_process()._config.pop("tempdir", None)  # type: ignore[attr-defined]
        tempfile.tempdir = None
