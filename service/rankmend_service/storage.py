"""Durable storage for inputs and checkpoints: a folder, or anything else that fsspec opens.

Every failure is an OSError. FileNotFoundError means that the storage is there and the file is not.
"""

import contextlib
import errno
import functools
import math
import os
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

import fsspec
import numpy as np
from fsspec.implementations.local import LocalFileSystem

from rankmend.common.arrays import Array
from rankmend.data.problems import Problem
from rankmend.io.saving import load_problem
from rankmend_service.remote_files import Away, RemoteFile, os_errors

INPUTS, SCRATCH = "inputs", "scratch"
_PROBE_SECONDS = 600
# A random UUID. The folders may hold other people's files too, so cleaning up touches only names made of one.
_KEY = "[0-9a-f]{12}4[0-9a-f]{3}[89ab][0-9a-f]{15}"


def is_key(name: str) -> bool:
    return re.fullmatch(_KEY, name) is not None


def is_input_name(name: str) -> bool:
    """That of an input or a readiness probe, whole or half written."""
    return re.fullmatch(rf"(probe-)?{_KEY}(\.[0-9a-f]{{8}}\.partial)?", name) is not None


def input_path(key: str) -> str:
    return f"{INPUTS}/{key}"


def scratch_path(job_id: str, name: str = "") -> str:
    """What a job needs only until it ends."""
    return f"{SCRATCH}/{job_id}/{name}".rstrip("/")


def checkpoint_path(job_id: str) -> str:
    return scratch_path(job_id, "checkpoint")


@dataclass(frozen=True)
class Unfinished:
    """A large file that was being sent to S3 in parts. No listing shows them, and they are paid for."""

    path: str
    began: float
    upload_id: str


class Storage:
    def __init__(self, url: str) -> None:
        self.url = url
        if url.startswith(("s3://", "s3a://")):
            from rankmend_service.s3 import BoundedS3

            self.files, root = BoundedS3(use_listings_cache=False), url.partition("://")[2]
        elif "://" in url:
            self.files, root = fsspec.core.url_to_fs(url, use_listings_cache=False)
        else:
            # Not parsed, since a folder's name may hold anything.
            self.files, root = LocalFileSystem(), Path(url).absolute().as_posix()
        self.root = str(root).rstrip("/")
        self.folder = Path(self.root) if isinstance(self.files, LocalFileSystem) else None
        self._is_s3, self._created = "s3" in self.files.protocol, False
        self._probe, self._probed = input_path(f"probe-{uuid.uuid4().hex}"), -math.inf

    def create(self, awaited: Callable[[], bool]) -> None:
        """A folder that has vanished, or is `awaited` by jobs, is a share that is not mounted, and is not made."""
        if self.folder and not self._created:
            inputs = self.folder / INPUTS
            if not inputs.is_dir() and awaited():
                raise Away(errno.ENODEV, f"jobs have files in {inputs}. Mount it or, if they are lost, make it")
            inputs.mkdir(parents=True, exist_ok=True)
            self._created = True

    def reach(self) -> None:
        """Raises if the storage is away. It writes nothing."""
        try:
            if self.folder:
                os.scandir(self.folder / INPUTS).close()
            elif self._is_s3:
                self._call_s3("list_objects_v2", Prefix=self._key(f"{INPUTS}/"), MaxKeys=1)
            else:
                with os_errors():
                    self.files.exists(self._full(INPUTS))
        except FileNotFoundError as error:
            raise Away(errno.ENODEV, "its folder or bucket is missing") from error

    def _key(self, path: str) -> str:
        return self._full(path).partition("/")[2]

    def _call_s3(self, operation: str, **arguments: Any) -> Any:
        with os_errors():
            return self.files.call_s3(operation, Bucket=self.root.partition("/")[0], **arguments)

    def _full(self, path: str) -> str:
        return f"{self.root}/{path}"

    @contextlib.contextmanager
    def writing(self, path: str, durable: bool = True) -> Iterator[IO[bytes]]:
        """The file appears whole when the block ends, or not at all. If `durable`, it also survives a power cut."""
        if self.folder is None:
            with os_errors():
                remote = RemoteFile(self.files.open(self._full(path), "wb"))
            try:
                yield cast(IO[bytes], remote)
                remote.commit()
            except BaseException:
                remote.discard()
                raise
            return
        self.reach()
        target = self.folder / path
        for parent in reversed(Path(path).parents[:-1]):
            (self.folder / parent).mkdir(exist_ok=True)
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

    def _on_existing(self, call: Callable[[], Any]) -> Any:
        """Tells a file that is missing from a storage that is."""
        with os_errors():
            try:
                return call()
            except FileNotFoundError:
                self.reach()
                if not self.folder:
                    raise
            # The share may have come back in between.
            try:
                return call()
            except FileNotFoundError:
                self.reach()
                raise

    def reading(self, path: str) -> IO[bytes]:
        if folder := self.folder:
            return cast(IO[bytes], self._on_existing(lambda: (folder / path).open("rb")))
        return cast(IO[bytes], RemoteFile(self._on_existing(lambda: self.files.open(self._full(path), "rb"))))

    def read_into(self, path: str, offset: int, target: Array) -> int:
        """A file that is open would read far ahead, over a network."""
        if self.folder:
            with self.reading(path) as file:
                file.seek(offset)
                return int(file.readinto(target.data))  # type: ignore[attr-defined]
        content = self._on_existing(
            lambda: self.files.cat_file(self._full(path), start=offset, end=offset + len(target))
        )
        target[: len(content)] = np.frombuffer(content, np.uint8)
        return len(content)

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
        """A file, if it exists. fsspec's `rm` would take the path for a glob, and on S3 a refusal for success."""
        with contextlib.suppress(FileNotFoundError):
            self._on_existing(lambda: self.files.rm_file(self._full(path)))

    def remove_folder(self, path: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            if folder := self.folder:
                self._on_existing(lambda: shutil.rmtree(folder / path))
                return
            for name in self._on_existing(lambda: self.files.find(self._full(path))):
                self.remove(name.removeprefix(f"{self.root}/"))

    def names(self, folder: str) -> list[str]:
        try:
            paths = self._on_existing(lambda: self.files.ls(self._full(folder), detail=False))
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths]

    def modified(self, path: str) -> float:
        with os_errors():
            return float(self.files.modified(self._full(path)).timestamp())

    def unfinished(self, prefix: str) -> list[Unfinished]:
        """The first thousand. None are seen if the credentials may not list them, or the server cannot."""
        if not self._is_s3:
            return []
        try:
            uploads = self._call_s3("list_multipart_uploads", Prefix=self._key(prefix)).get("Uploads", [])
        except OSError as error:
            if isinstance(error, PermissionError) or error.errno == errno.ENOSYS:
                return []
            raise
        return [
            Unfinished(each["Key"].removeprefix(self._key("")), each["Initiated"].timestamp(), each["UploadId"])
            for each in uploads
        ]

    def abort(self, upload: Unfinished) -> None:
        with contextlib.suppress(FileNotFoundError, PermissionError):
            self._call_s3("abort_multipart_upload", Key=self._key(upload.path), UploadId=upload.upload_id)

    def check(self) -> None:
        """Raises if an input could not be stored now. A remote storage, where each write is paid for, is mostly only
        asked whether it is there.
        """
        last, self._probed = self._probed, -math.inf
        if not self.folder and time.monotonic() - last < _PROBE_SECONDS:
            self.reach()
            self._probed = last
            return
        with self.writing(self._probe) as file:
            file.write(bytes(4096))
        # Jobs can run on a storage that refuses deletions. The janitor warns of those.
        with contextlib.suppress(PermissionError):
            self.remove(self._probe)
        self._probed = time.monotonic()


open_storage = functools.cache(Storage)


@dataclass(frozen=True)
class StorageFiles:
    """The storage as the `Files` of a fit in blocks. What that writes is of no use after a power cut."""

    url: str

    def read_into(self, path: str, offset: int, target: Array) -> int:
        return open_storage(self.url).read_into(path, offset, target)

    def writing(self, path: str) -> contextlib.AbstractContextManager[IO[bytes]]:
        return open_storage(self.url).writing(path, durable=False)
