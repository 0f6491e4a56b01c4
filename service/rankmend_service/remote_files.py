"""Files in remote storage that fail as local ones do, with OSError, and not with their client library's own errors."""

import contextlib
import errno
import io
from collections.abc import Iterator
from typing import Any

_NETWORK_FAULTS = {errno.ESTALE, errno.ENOTCONN, errno.ENETDOWN, errno.ENETUNREACH, errno.EHOSTDOWN, errno.EHOSTUNREACH}
# S3 and its imitators send these with a status that otherwise blames the request.
_PASSING_CODES = {"RequestTimeout", "SlowDown", "Throttling", "ThrottlingException", "RequestLimitExceeded"}


class Away(OSError):
    """The storage gave no verdict on the file, so the same call may succeed later."""


def is_outage(error: OSError) -> bool:
    if isinstance(error, Away | ConnectionError | TimeoutError) or error.errno in _NETWORK_FAULTS:
        return True
    # s3fs keeps botocore's error, which has the server's answer, as the cause.
    answer = getattr(error.__cause__, "response", None)
    if not isinstance(answer, dict):
        return False
    status = answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)
    passing = status in (408, 429) or answer.get("Error", {}).get("Code") in _PASSING_CODES
    return passing or (status >= 500 and error.errno != errno.ENOSYS)


def reason_of(error: OSError) -> str:
    return error.strerror or type(error).__name__


@contextlib.contextmanager
def os_errors() -> Iterator[None]:
    try:
        yield
    except (Away, MemoryError):
        raise
    except OSError as error:
        if is_outage(error):
            raise Away(errno.EIO, reason_of(error)) from error
        raise
    except Exception as error:
        # The reason is shown to users, and the error's own text may hold addresses.
        raise Away(errno.EIO, type(error).__name__) from error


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
