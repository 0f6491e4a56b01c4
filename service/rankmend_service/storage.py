"""Durable storage for inputs and checkpoints: a folder, or anything else that fsspec opens."""

import contextlib
import functools
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import fsspec
from fsspec.implementations.local import LocalFileSystem

from rankmend.problems import Problem
from rankmend.saving import load_problem

INPUTS, SCRATCH = "inputs", "scratch"


def input_path(key: str) -> str:
    return f"{INPUTS}/{key}"


def scratch_path(job_id: str, name: str = "") -> str:
    """What a job needs only until it ends."""
    return f"{SCRATCH}/{job_id}/{name}".rstrip("/")


def checkpoint_path(job_id: str) -> str:
    return scratch_path(job_id, "checkpoint")


class Storage:
    def __init__(self, url: str) -> None:
        self.url = url
        self.files, root = fsspec.core.url_to_fs(url, use_listings_cache=False)
        self.root = str(root).rstrip("/")
        self.folder = Path(self.root) if isinstance(self.files, LocalFileSystem) else None

    def _full(self, path: str) -> str:
        return f"{self.root}/{path}"

    @contextlib.contextmanager
    def writing(self, path: str, durable: bool = True) -> Iterator[IO[bytes]]:
        """The file appears whole when the block ends, or not at all. If `durable`, it also survives a power cut."""
        if self.folder is None:
            remote = self.files.open(self._full(path), "wb")
            try:
                yield remote
            except BaseException:
                remote.discard()
                remote.closed = True
                raise
            remote.close()
            return
        target = self.folder / path
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f"{target.name}.{uuid.uuid4().hex[:8]}.partial")
        try:
            with partial.open("wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            partial.replace(target)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise
        # Windows cannot open a folder.
        if durable and os.name == "posix":
            folder = os.open(target.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def reading(self, path: str) -> IO[bytes]:
        return (self.folder / path).open("rb") if self.folder else self.files.open(self._full(path), "rb")

    def problem(self, key: str, mapped: bool = False) -> Problem:
        """A `mapped` one takes memory only for the parts in use, and the system can take that back."""
        # Windows cannot remove a file that is mapped.
        mapped = mapped and os.name == "posix"
        with self.reading(input_path(key)) as file:
            if not mapped or self.folder:
                return load_problem(file, self.folder / input_path(key) if mapped and self.folder else None)
            with tempfile.NamedTemporaryFile() as copy:
                shutil.copyfileobj(file, copy, 1 << 24)
                copy.seek(0)
                return load_problem(copy.file, Path(copy.name))

    def remove(self, path: str) -> None:
        """A file or a folder, if it exists."""
        with contextlib.suppress(FileNotFoundError):
            self.files.rm(self._full(path), recursive=True)

    def names(self, folder: str) -> list[str]:
        try:
            return [path.rstrip("/").rpartition("/")[2] for path in self.files.ls(self._full(folder), detail=False)]
        except FileNotFoundError:
            return []

    def modified(self, path: str) -> float:
        return float(self.files.modified(self._full(path)).timestamp())

    def check(self) -> None:
        """Raises if an input could not be stored now."""
        probe = input_path(f"probe-{uuid.uuid4().hex}")
        with self.writing(probe) as file:
            file.write(bytes(4096))
        self.remove(probe)


open_storage = functools.cache(Storage)
