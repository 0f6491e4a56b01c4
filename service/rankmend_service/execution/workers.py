"""Dask's workers as the crew of one fit, led from one of them."""

import concurrent.futures
import contextlib
import math
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import distributed

from rankmend.data.problems.crew import Errand, Shelf
from rankmend.kernels.threads import single_threaded_blas
from rankmend_service.execution.solving import Stopped, WorkersFailing
from rankmend_service.remote_files import Away
from rankmend_service.storage import Storage

_TRIES, _RETRY_SECONDS = 8, 0.5
# Of a worker's memory limit. Dask pauses a worker at 0.8, and the factors and the block at hand need room too.
_SHELF_SHARE = 0.4


@dataclass(frozen=True)
class _Parcel:
    """Keeps Dask from looking inside a list for tasks."""

    content: list[Any]


def use_own_threads() -> None:
    os.environ.setdefault("RANKMEND_THREADS", str(distributed.get_worker().state.nthreads))


def _new_shelf() -> Shelf:
    return Shelf(_SHELF_SHARE * (distributed.get_worker().memory_manager.memory_limit or math.inf))


def _run_errands(shelf: Shelf, errands: _Parcel) -> _Parcel:
    use_own_threads()
    with single_threaded_blas():
        return _Parcel([errand(shelf) for errand in errands.content])


class Workers:
    """A `Crew`. Each other worker's shelf is a task's result, so Dask frees it when this object or its worker goes."""

    def __init__(self, client: Any, storage: Storage, stopped: Callable[[], bool]) -> None:
        self.client, self.storage, self.stopped = client, storage, stopped
        self.here, self.shelf = distributed.get_worker().address, _new_shelf()
        self.homes = self.living = self._living()
        self.shelves: dict[str, Any] = {}

    @property
    def size(self) -> int:
        return len(self.homes)

    def close(self) -> None:
        self.shelf.blocks.clear()
        self.shelves.clear()

    def run(self, numbers: range, errand: Callable[[int], Errand]) -> list[Any]:
        for tries_left in reversed(range(_TRIES)):
            try:
                outcomes = self._try(numbers, errand)
                break
            except (OSError, distributed.KilledWorker, concurrent.futures.CancelledError, KeyError) as error:
                # What a worker held died with it. The storage has all that is needed to make it again.
                if not tries_left:
                    if isinstance(error, Away | FileNotFoundError):
                        raise
                    self.storage.reach()
                    raise WorkersFailing(type(error).__name__) from error
                time.sleep(_RETRY_SECONDS)
                self.living = self._living()
                self.shelves = {name: shelf for name, shelf in self.shelves.items() if shelf.status == "finished"}
        return [outcomes[number] for number in numbers]

    def _living(self) -> list[str]:
        """This one last, since it has the most else to do."""
        return [*sorted(self.client.nthreads().keys() - {self.here}), self.here]

    def _home(self, number: int) -> str:
        turn, place = divmod(number, len(self.homes))
        return self.homes[place] if self.homes[place] in self.living else self.living[turn % len(self.living)]

    def _try(self, numbers: range, errand: Callable[[int], Errand]) -> dict[int, Any]:
        shares: dict[str, list[int]] = {}
        for number in numbers:
            shares.setdefault(self._home(number), []).append(number)
        own, outcomes = shares.pop(self.here, []), {}
        # Threads wait on the network while this one works on its own blocks.
        errands = {worker: _Parcel([errand(number) for number in theirs]) for worker, theirs in shares.items()}
        with concurrent.futures.ThreadPoolExecutor(max(len(shares), 1)) as pool:
            waits = {worker: pool.submit(self._delegate, worker, errands.pop(worker)) for worker in shares}
            for number in own:
                self._check()
                outcomes[number] = errand(number)(self.shelf)
            for worker, wait in waits.items():
                outcomes |= dict(zip(shares[worker], wait.result(), strict=True))
        return outcomes

    def _delegate(self, worker: str, errands: _Parcel) -> list[Any]:
        """One parcel holds what its errands share only once, and goes straight to the worker."""
        there: dict[str, Any] = {"workers": [worker], "allow_other_workers": True, "pure": False}
        (sent,) = self.client.scatter([errands], workers=[worker], direct=True, hash=False, timeout=1)
        if worker not in self.shelves:
            self.shelves[worker] = self.client.submit(_new_shelf, **there)
        future = self.client.submit(_run_errands, self.shelves[worker], sent, **there)
        while True:
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=0.25)
                return list(self.client.gather(future, direct=True).content)
            self._check()

    def _check(self) -> None:
        if self.stopped():
            raise Stopped
