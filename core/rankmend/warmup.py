"""Compile the kernels, or load them from the cache on disk, before the first real fit needs them."""

import contextlib
from pathlib import Path

import numpy as np

from rankmend.arrays import Array
from rankmend.kernels.compiler import FINGERPRINT
from rankmend.kernels.posterior import update_lines
from rankmend.recover import recover


def is_compiled() -> bool:
    """Whether `warm_up` will find the kernels on disk. The largest kernel stands for all."""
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
    """Run small fits that between them call every kernel in every precision."""
    _remove_outdated()
    generator = np.random.default_rng(0)
    truth = np.outer(generator.standard_normal(24), generator.standard_normal(16))
    cells = np.column_stack([*np.nonzero(truth), truth.ravel()])
    recover(cells, input={"layout": "triplets"}).predict([0], [0], 0.9)
    # Data this nearly exact is searched for more components in float64.
    faint = 1e-5 * np.outer(generator.standard_normal(24), generator.standard_normal(16))
    recover(truth + faint + 1e-9 * generator.standard_normal(truth.shape), max_iterations=30)
    # A log, with a gap.
    recover(np.where(np.arange(40) == 20, np.nan, np.sin(np.arange(40) / 4))[:, None])
    # Skewed records, with gaps.
    records = np.exp(generator.standard_normal((80, 1)) * 2 + generator.standard_normal((80, 3)))
    recover(np.where(generator.random(records.shape) < 0.1, np.nan, records))
    # A picture, with a gap.
    shades = np.sin(np.hypot(*np.mgrid[:32, :32]) / 2)
    recover(np.where(np.eye(32), np.nan, shades))
    for precision in (np.float32, np.float64):
        sensing: Array = generator.standard_normal((30, 3, 3)).astype(precision)
        recover(np.einsum("kij,ij->k", sensing, truth[:3, :3]), sensing=sensing, rank=1)
