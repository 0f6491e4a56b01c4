"""Local folders that hold uploads until they have been read."""

import contextlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

import filelock

from rankmend_service.storage import is_key


class Spool:
    """Each running service locks a folder of its own, so a folder that can be locked belongs to a dead one."""

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.folder, self._locks = self.root / uuid.uuid4().hex, self.root.with_name("locks")
        self._locks.mkdir(parents=True, exist_ok=True)
        # The lock comes first, so that no neighbour takes the new folder for abandoned.
        self._lock = self._lock_of(self.folder)
        self._lock.acquire()
        self.folder.mkdir(parents=True)

    def _lock_of(self, folder: Path) -> filelock.BaseFileLock:
        return filelock.FileLock(self._locks / folder.name, timeout=0, thread_local=False)

    def new(self) -> Path:
        """A folder for one request, not yet created. Its name is the job's id and its input's key."""
        return self.folder / uuid.uuid4().hex

    def abandoned(self) -> Iterator[list[str]]:
        """The keys of each dead service's unfinished uploads. Its folder is removed when the caller moves on."""
        for folder in {path for path in self.root.iterdir() if is_key(path.name) and path.is_dir()} - {self.folder}:
            with contextlib.suppress(filelock.Timeout):
                with self._lock_of(folder):
                    yield [upload.name for upload in folder.glob("*") if is_key(upload.name)]
                    shutil.rmtree(folder, ignore_errors=True)
                self._remove_lock(folder)

    def close(self) -> None:
        """A folder that still holds uploads is left for the next start, which removes their stored inputs too."""
        with contextlib.suppress(OSError):
            self.folder.rmdir()
        self._lock.release()
        self._remove_lock(self.folder)

    def _remove_lock(self, folder: Path) -> None:
        with contextlib.suppress(OSError):
            (self._locks / folder.name).unlink()
