"""Removes what no job needs: deleted jobs' files, the leftovers of crashes, and jobs past their retention."""

import contextlib
import shutil
import threading
import time
from collections.abc import Collection
from pathlib import Path

from rankmend_service.errands import Errand
from rankmend_service.jobs.records import ACTIVE, Records
from rankmend_service.jobs.spool import Spool
from rankmend_service.logs import log, warn
from rankmend_service.storage import INPUTS, SCRATCH, Storage, input_path, is_input_name, is_key, scratch_path

_BATCH = 500
_ROUND_SECONDS, _SWEEP_SECONDS = 5, 3600
# A file that no job uses may belong to an upload in progress on another replica, so it must be this old.
_ORPHAN_SECONDS = 24 * 3600
# How long a request waits for files to go. The next round removes what it did not wait for.
_PATIENCE_SECONDS = 3


class Janitor:
    def __init__(self, records: Records, storage: Storage, spool: Spool, retention_seconds: float | None) -> None:
        self.records, self.storage, self.spool, self.retention_seconds = records, storage, spool, retention_seconds
        self.stopping = threading.Event()
        self._unclaimed: set[str] = set()
        self._doubtful: set[Path] = set()
        self._swept = -float("inf")
        self._discarding = Errand(self._remove_discarded)

    def run(self) -> None:
        in_storage = self._remove_leftovers, self._remove_discarded, self._sweep_scratch, self._sweep_inputs
        while not self.stopping.is_set():
            for chore in (self._expire, self.records.database.shrink, self.create_storage, *in_storage):
                try:
                    chore()
                except Exception as error:
                    warn("Cleaning up failed and will be tried again", error)
            self.stopping.wait(min(_ROUND_SECONDS, self.retention_seconds or _ROUND_SECONDS))

    def create_storage(self) -> None:
        self.storage.create(awaited=self.records.has_files)

    def _expire(self) -> None:
        while self.retention_seconds and (count := self.records.delete_older(self.retention_seconds, _BATCH)):
            log("Old jobs deleted", count=count)

    def _remove_leftovers(self) -> None:
        for keys in self.spool.abandoned():
            self._remove_unused(keys)
        for folder in self._doubtful.copy():
            self.remove_upload(folder)

    def remove_upload(self, folder: Path) -> None:
        """One that seems not to have become a job. A commit that failed may yet have happened, so the database decides.

        While that or the storage is away, the folder stays, emptied, for a later round or a later start to find.
        """
        shutil.rmtree(folder, ignore_errors=True)
        try:
            self._remove_unused([folder.name])
            self._doubtful.discard(folder)
        except Exception:
            with contextlib.suppress(OSError):
                folder.mkdir()
            self._doubtful.add(folder)

    def _remove_unused(self, keys: Collection[str]) -> None:
        """The inputs, whole or half written, of uploads that never became jobs."""
        if unused := set(keys) - self.records.used_inputs(keys):
            for name in self.storage.names(INPUTS):
                if is_input_name(name) and name.partition(".")[0] in unused:
                    self.storage.remove(input_path(name))
            for key in unused:
                for upload in self.storage.unfinished(input_path(key)):
                    if upload.path == input_path(key):
                        self.storage.abort(upload)

    def remove_discarded(self) -> None:
        self._discarding.run(_PATIENCE_SECONDS)

    def _remove_discarded(self) -> None:
        """Once no job uses an input none ever will, because a rerun needs a job that does."""
        while discarded := self.records.discarded(_BATCH):
            keys = {each.input_key for each in discarded}
            for key in keys - self.records.used_inputs(keys):
                self.storage.remove(input_path(key))
            for each in discarded:
                self.storage.remove(scratch_path(each.job_id))
            self.records.forget_discarded([each.job_id for each in discarded])

    def remove_scratch(self, job_id: str) -> None:
        """At a job's end. Whatever this misses, the next round finds."""
        with contextlib.suppress(Exception):
            if self.records.statuses([job_id]).get(job_id) not in ACTIVE:
                self.storage.remove(scratch_path(job_id))

    def _sweep_scratch(self) -> None:
        """A rerun's start is written just before its job, so scratch with no job gets one round's grace."""
        unfinished = [(upload.path.split("/")[1], upload) for upload in self.storage.unfinished(f"{SCRATCH}/")]
        stored = list(filter(is_key, self.storage.names(SCRATCH)))
        names = [*stored[:_BATCH], *(name for name, _ in unfinished if is_key(name))]
        statuses = self.records.statuses(names) if names else {}
        ended = {name for name in names if statuses.get(name) not in ACTIVE} & (statuses.keys() | self._unclaimed)
        for name in ended:
            self.storage.remove(scratch_path(name))
        for name, upload in unfinished:
            if name in ended:
                self.storage.abort(upload)
        self._unclaimed = set(names) - statuses.keys()

    def _sweep_inputs(self) -> None:
        if time.monotonic() - self._swept < _SWEEP_SECONDS:
            return
        for upload in self.storage.unfinished(f"{INPUTS}/"):
            if is_input_name(upload.path.partition("/")[2]) and time.time() - upload.began > _ORPHAN_SECONDS:
                self.storage.abort(upload)
        names = list(filter(is_input_name, self.storage.names(INPUTS)))
        for start in range(0, len(names), _BATCH):
            batch = names[start : start + _BATCH]
            for name in set(batch) - self.records.used_inputs(batch):
                with contextlib.suppress(FileNotFoundError):
                    if time.time() - self.storage.modified(input_path(name)) > _ORPHAN_SECONDS:
                        self.storage.remove(input_path(name))
                        log("Removed a stored input that no job uses", name=name)
        self._swept = time.monotonic()
