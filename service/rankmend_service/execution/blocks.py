"""A completion's cells as blocks of rows and of columns that stay on Dask's workers.

A block is the result of a task that loads it from storage, so Dask rebuilds it elsewhere if its worker dies.
"""

import concurrent.futures
import contextlib
import itertools
import os
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import distributed
import numpy as np

from rankmend.arrays import Array
from rankmend.kernels.threads import single_threaded_blas
from rankmend.problems.blocks import CellBlock, LocalBlockSet, Work
from rankmend.saving import load_block, save_block
from rankmend.solvers.standard_cells import StandardCells
from rankmend_service.execution.orders import Order
from rankmend_service.execution.solving import Stopped, WorkersFailing
from rankmend_service.remote_files import Away
from rankmend_service.storage import open_storage, scratch_path

_TRIES = 8


def _load(storage_url: str, path: str) -> CellBlock:
    os.environ.setdefault("RANKMEND_THREADS", str(distributed.get_worker().state.nthreads))
    with open_storage(storage_url).reading(path) as file:
        return load_block(file)


def _sweep(block: CellBlock, work: Work, own: "_Parcel", shared: "_Parcel", hide: bool) -> "_Parcel":
    with single_threaded_blas():
        return _Parcel(block.run(work, own.content, shared.content, hide))


@dataclass(frozen=True)
class _Parcel:
    """Keeps Dask from looking inside lists and tuples for tasks."""

    content: Any


@dataclass
class _Placed:
    lines: slice
    path: str
    worker: str = ""
    future: Any = None


class Spreader:
    """Implements `BlockSet` for the last cells that it placed."""

    def __init__(self, client: Any, order: Order, partitions: int, stopped: Callable[[], bool]) -> None:
        self.client, self.order, self.partitions, self.stopped = client, order, partitions, stopped
        self.storage = open_storage(order.storage_url)
        self.folder = ""
        self.sides: list[list[_Placed]] = []

    def place(self, cells: StandardCells) -> StandardCells:
        assert isinstance(cells.block_set, LocalBlockSet)
        self.clear()
        self.folder = scratch_path(self.order.job_id, f"blocks-{uuid.uuid4().hex}")
        for side, whole in enumerate(cells.block_set.blocks):
            self.sides.append([])
            for first, last in whole.lines.split(self.partitions):
                path = f"{self.folder}/{side}-{first}"
                with self.storage.writing(path, durable=False) as file:
                    save_block(whole.part(first, last), file)
                self.sides[-1].append(_Placed(slice(first, last), path))
        self._assign()
        return replace(cells, block_set=self)

    def clear(self) -> None:
        self.sides = []
        if self.folder:
            with contextlib.suppress(Exception):
                self.storage.remove(self.folder)

    def _assign(self) -> None:
        """Give a living worker every block that has none, or that could not be loaded."""
        workers = sorted(self.client.nthreads())
        for blocks in self.sides:
            homeless = [block for block in blocks if block.worker not in workers or block.future.status == "error"]
            for block, worker in zip(homeless, itertools.cycle(workers), strict=False):
                block.worker = worker
                block.future = self._submit(block, _load, self.storage.url, block.path)

    def _submit(self, block: _Placed, function: Callable[..., Any], *arguments: Any) -> Any:
        return self.client.submit(function, *arguments, workers=[block.worker], allow_other_workers=True, pure=False)

    def run(
        self, side: int, work: Work, own: Sequence[Array], shared: Any, hide: bool
    ) -> tuple[Sequence[Array], Array]:
        for tries_left in reversed(range(_TRIES)):
            try:
                outcomes = self._try(self.sides[side], work, own, shared, hide)
                break
            except (OSError, distributed.KilledWorker, concurrent.futures.CancelledError, KeyError) as error:
                # What was sent to a worker died with it. The blocks did not, and a half-sweep can be repeated.
                if not tries_left:
                    if isinstance(error, Away):
                        raise
                    self.storage.reach()
                    raise WorkersFailing(type(error).__name__) from error
                time.sleep(0.5)
                self._assign()
        arrays, sums = zip(*outcomes, strict=True)
        return [np.concatenate(parts) for parts in zip(*arrays, strict=True)], np.sum(sums, axis=0)

    def _try(self, blocks: list[_Placed], work: Work, own: Sequence[Array], shared: Any, hide: bool) -> list[Any]:
        """Arguments go straight to each worker, the shared ones once, and not through the scheduler."""
        futures = {}
        here = distributed.get_worker().address
        # The other workers first: once this one is sweeping, it has less time for sending.
        for worker in sorted({block.worker for block in blocks}, key=here.__eq__):
            theirs = [block for block in blocks if block.worker == worker]
            parcels = [_Parcel(shared), *(_Parcel([array[block.lines] for array in own]) for block in theirs)]
            common, *parts = self.client.scatter(parcels, workers=[worker], direct=True, hash=False, timeout=1)
            for block, part in zip(theirs, parts, strict=True):
                futures[block.path] = self._submit(block, _sweep, block.future, work, part, common, hide)
        ordered = [futures[block.path] for block in blocks]
        while True:
            with contextlib.suppress(TimeoutError):
                distributed.wait(ordered, timeout=0.25)
                return [parcel.content for parcel in self.client.gather(ordered, direct=True)]
            if self.stopped():
                raise Stopped
