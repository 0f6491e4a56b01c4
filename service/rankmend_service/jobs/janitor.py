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
from rankmend_service.jobs.tables import Row
from rankmend_service.logs import log, warn
from rankmend_service.storage import INPUTS, SCRATCH, Storage, input_path, is_input_name, is_key, scratch_path

_BATCH = 500
_ROUND_SECONDS, _REFUSED_SECONDS, _SWEEP_SECONDS = 5, 60, 3600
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
        self._swept, self._scratch_due = -float("inf"), 0.0
        self._latest_end: float | None = None
        # By a deleted job's id: when to try again to remove its files.
        self._refused: dict[str, float] = {}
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
        """Once no job uses an input none ever will, because a rerun needs a job that does.

        A job whose files cannot be removed stays on the list, and is passed over for a while.
        """
        now, after = time.monotonic(), ""
        self._refused = {job_id: until for job_id, until in self._refused.copy().items() if until > now}
        while discarded := self.records.discarded(after, _BATCH):
            after, used = discarded[-1].job_id, self.records.used_inputs({each.input_key for each in discarded})
            if gone := [each.job_id for each in discarded if self._remove_files(each, each.input_key not in used)]:
                self.records.forget_discarded(gone)

    def _remove_files(self, discarded: Row, with_input: bool) -> bool:
        if discarded.job_id in self._refused:
            return False
        try:
            if with_input:
                self.storage.remove(input_path(discarded.input_key))
            self.storage.remove_folder(scratch_path(discarded.job_id))
        except OSError as error:
            # If the whole storage is away, this raises, and the next round tries again.
            self.storage.reach()
            self._refused[discarded.job_id] = time.monotonic() + _REFUSED_SECONDS
            warn("A deleted job's files could not be removed, and will be tried again", error, job_id=discarded.job_id)
            return False
        return True

    def remove_scratch(self, job_id: str) -> None:
        """At a job's end. Whatever this misses, the next round finds."""
        with contextlib.suppress(Exception):
            if self.records.statuses([job_id]).get(job_id) not in ACTIVE:
                self.storage.remove_folder(scratch_path(job_id))

    def _sweep_scratch(self) -> None:
        """A rerun's start is written just before its job, so scratch with no job gets one round's grace.

        Listing a remote storage is paid for. It is done after a job has ended anywhere, while there are leftovers, and
        else hourly.
        """
        if (latest := self.records.latest_end()) != self._latest_end:
            self._latest_end, self._scratch_due = latest, 0
        if not self.storage.folder and time.monotonic() < self._scratch_due:
            return
        unfinished = [(upload.path.split("/")[1], upload) for upload in self.storage.unfinished(f"{SCRATCH}/")]
        stored = list(filter(is_key, self.storage.names(SCRATCH)))
        names = [*stored[:_BATCH], *(name for name, _ in unfinished if is_key(name))]
        statuses = self.records.statuses(names) if names else {}
        ended = {name for name in names if statuses.get(name) not in ACTIVE} & (statuses.keys() | self._unclaimed)
        for name in ended:
            self.storage.remove_folder(scratch_path(name))
        for name, upload in unfinished:
            if name in ended:
                self.storage.abort(upload)
        self._unclaimed = set(names) - statuses.keys()
        self._scratch_due = 0 if ended or self._unclaimed else time.monotonic() + _SWEEP_SECONDS

    def _sweep_inputs(self) -> None:
        if time.monotonic() - self._swept < _SWEEP_SECONDS:
            return
        # If this sweep fails, the next is tried sooner, but not in every round.
        self._swept = time.monotonic() - _SWEEP_SECONDS + _REFUSED_SECONDS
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
