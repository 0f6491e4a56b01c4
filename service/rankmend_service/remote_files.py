"""Files in remote storage that fail as local ones do, with OSError, and not with their client library's own errors."""

import contextlib
import errno
import io
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def os_errors() -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError):
        raise
    except Exception as error:
        # The reason is shown to users, and the error's own text may hold addresses.
        raise OSError(errno.EIO, type(error).__name__) from error


class RemoteFile(io.BufferedIOBase):
    """Wraps an fsspec file. One that is being written is stored by `commit`, and never by closing."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def readable(self) -> bool:
        return bool(self._file.readable())

    def writable(self) -> bool:
        return bool(self._file.writable())

    def seekable(self) -> bool:
        return bool(self._file.seekable())

    def tell(self) -> int:
        return int(self._file.tell())

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return int(self._file.seek(offset, whence))

    def read(self, size: int | None = -1) -> bytes:
        with os_errors():
            return bytes(self._file.read(-1 if size is None else size))

    read1 = read

    def write(self, content: Any) -> int:
        with os_errors():
            return int(self._file.write(content))

    def commit(self) -> None:
        with os_errors():
            self._file.close()

    def discard(self) -> None:
        """If the storage is away the parts that were sent stay, for the janitor."""
        with contextlib.suppress(Exception):
            self._file.discard()
        # Or collecting it would store what it has.
        with contextlib.suppress(AttributeError):
            self._file.closed = True

    def close(self) -> None:
        if not self.closed and not self._file.closed and self.readable():
            self._file.close()
        super().close()
