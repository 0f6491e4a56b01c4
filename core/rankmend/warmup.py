"""Compile the kernels, or load them from the cache on disk, before the first real fit needs them."""

import contextlib
import importlib
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Sensing
from rankmend.kernels.compiler import FINGERPRINT, KERNELS
from rankmend.kernels.posterior import update_lines
from rankmend.kernels.threads import core_count
from rankmend.recover import recover

# An empty file beside the kernels, which says that all of them have been compiled.
_COMPLETE = f"complete.{FINGERPRINT}.py{sys.version_info.major}{sys.version_info.minor}.nbi"
# The library imports only `scipy`, which loads each of these on first use. A small fit needs few of them.
_LAZY = "fft", "interpolate", "ndimage", "optimize", "signal", "sparse.csgraph", "sparse.linalg", "spatial"


def is_compiled() -> bool:
    """Whether a fit will find the kernels on disk. The largest kernel stands for all."""
    return any(_cached(f"posterior.update_lines.{FINGERPRINT}-*.nbi"))


def _cached(pattern: str) -> list[Path]:
    folder = update_lines.stats.cache_path
    return list(Path(folder).glob(pattern)) if folder else []


def _remove_outdated() -> None:
    for path in _cached("*.nb[ic]"):
        if FINGERPRINT not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def warm_up() -> None:
    _remove_outdated()
    for name in _LAZY:
        importlib.import_module(f"scipy.{name}")
    if _cached(_COMPLETE) and _load_all():
        # For what NumPy, SciPy and Arrow set up on first use.
        recover([[1, 2, 3], [2, None, 6], [3, 6, 9]])
        return
    _call_every_kernel()
    if folder := update_lines.stats.cache_path:
        with contextlib.suppress(OSError):
            Path(folder, _COMPLETE).touch()


def _load_all() -> bool:
    """Quicker than the fits. numba has no public list of what its cache holds, so this may fail."""
    try:
        for kernel in KERNELS:
            for signature, *_ in kernel._cache._cache_file._load_index():
                kernel.compile(signature)
    except (AttributeError, TypeError):
        return False
    return bool(update_lines.signatures)


def _call_every_kernel() -> None:
    """Small fits that between them call every kernel in every precision."""
    generator = np.random.default_rng(0)
    truth = np.outer(generator.standard_normal(24), generator.standard_normal(16))
    cells = np.column_stack([*np.nonzero(truth), truth.ravel()])
    recover(cells, input={"layout": "triplets"}).predict([0], [0], 0.9)
    with _picture_elsewhere():
        _fit_others(truth, generator)
    _fit_picture()


@contextlib.contextmanager
def _picture_elsewhere() -> Iterator[None]:
    """Its kernels take a third of the time, and a process compiles on one core. So another leaves them on disk."""
    with contextlib.ExitStack() as stack:
        if core_count() > 1 and is_compiled() and not _cached(_COMPLETE):
            command = [sys.executable, "-c", f"import {__name__}; {__name__}._fit_picture()"]
            with contextlib.suppress(OSError):
                stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        yield


def _fit_picture() -> None:
    recover(np.where(np.eye(32), np.nan, np.sin(np.hypot(*np.mgrid[:32, :32]) / 2)))


def _fit_others(truth: Array, generator: np.random.Generator) -> None:
    # Data this nearly exact is searched for more components in float64.
    faint = 1e-5 * np.outer(generator.standard_normal(24), generator.standard_normal(16))
    recover(truth + faint + 1e-9 * generator.standard_normal(truth.shape), max_iterations=30)
    # A log, with a gap.
    recover(np.where(np.arange(40) == 20, np.nan, np.sin(np.arange(40) / 4))[:, None])
    # Skewed records, with gaps.
    records = np.exp(generator.standard_normal((80, 1)) * 2 + generator.standard_normal((80, 3)))
    recover(np.where(generator.random(records.shape) < 0.1, np.nan, records))
    recover(np.where(generator.random((6, 5, 4)) < 0.2, np.nan, truth[:6, :5, None] * np.arange(1, 5)), rank=1)
    for precision in (np.float32, np.float64):
        sensing: Array = generator.standard_normal((30, 3, 3)).astype(precision)
        recover(np.einsum("kij,ij->k", sensing, truth[:3, :3]), sensing=sensing, rank=1)
        # Only a large operator is rounded in a fit.
        rounded = Sensing((3, 3), sensing.reshape(30, 9), np.arange(30), np.zeros(30)).with_rounded((0, sensing.size))
        rounded.adjoint(rounded.measure(np.eye(3), np.eye(3)))
