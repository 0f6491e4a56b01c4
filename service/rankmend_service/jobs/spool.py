"""Local folders that hold uploads until they have been read."""

import contextlib
import fcntl
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path


class Spool:
    """Each running service locks a folder of its own, so a folder that can be locked belongs to a dead one."""

    def __init__(self, root: Path) -> None:
        self.root = root.absolute()
        self.folder = self.root / uuid.uuid4().hex
        self.root.mkdir(parents=True, exist_ok=True)
        # Locking the root keeps a neighbour from taking the new folder for abandoned before it is locked.
        with _locked(self.root, wait=True):
            self.folder.mkdir()
            self._lock = os.open(self.folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX)

    def new(self) -> Path:
        """A folder for one request, not yet created. Its name is the job's id and its input's key."""
        return self.folder / uuid.uuid4().hex

    def abandoned(self) -> Iterator[list[str]]:
        """The keys of each dead service's unfinished uploads. Its folder is removed when the caller moves on."""
        with _locked(self.root, wait=True):
            for folder in self.root.iterdir():
                with _locked(folder, wait=False) as dead:
                    if dead:
                        yield [upload.name for upload in folder.iterdir()]
                        shutil.rmtree(folder, ignore_errors=True)

    def close(self) -> None:
        """A folder that still holds uploads is left for the next start, which removes their stored inputs too."""
        with contextlib.suppress(OSError):
            self.folder.rmdir()
        os.close(self._lock)


@contextlib.contextmanager
def _locked(folder: Path, wait: bool) -> Iterator[bool]:
    with contextlib.ExitStack() as stack:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except (BlockingIOError, FileNotFoundError):
            obtained = False
        else:
            obtained = True
        yield obtained
