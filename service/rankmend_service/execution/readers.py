"""A few warm processes that do the work of requests, each under a cap of memory and time."""

import queue
import threading
import time
from collections.abc import Callable
from typing import Any

from rankmend_service.errors import InvalidInput, TooLarge, Unavailable
from rankmend_service.execution.processes import Child, ChildDied, ChildStopped, ChildTooLarge, ChildUnavailable
from rankmend_service.execution.reading import Upload, store_upload
from rankmend_service.logs import warn
from rankmend_service.settings import StartMethod

READERS = 4
# A damaged file can send a native parser round in circles.
_MOST_SECONDS = 900
# A large upload gets one more second for every so many bytes.
_SLOWEST_BYTES = 2_000_000


class Readers:
    def __init__(self, memory_bytes: int | None, start_method: StartMethod) -> None:
        self._children = [Child(memory_bytes, start_method) for _ in range(READERS)]
        # Last in, first out: the others are not even started until uploads overlap.
        self._idle: queue.LifoQueue[Child] = queue.LifoQueue()
        for child in self._children:
            self._idle.put(child)
        self.warm = False

    def warm_up(self) -> None:
        self.call(int)
        self.warm = True

    def store(self, upload: Upload, storage_url: str) -> tuple[dict[str, Any], dict[str, Any], int]:
        seconds = _MOST_SECONDS + sum((upload.folder / name).stat().st_size for name in upload.fields) // _SLOWEST_BYTES
        spec, report, size = self.call(store_upload, upload, storage_url, seconds=seconds)
        return spec, report, size

    def call(self, function: Callable[..., Any], *arguments: Any, seconds: int = _MOST_SECONDS) -> Any:
        child = self._idle.get()
        try:
            return child.call(function, *arguments, stop=_Timeout(seconds), grace=0)
        except (ChildTooLarge, MemoryError):
            raise TooLarge("The request takes more memory than the limit for one job. Send less data.") from None
        except ChildUnavailable as error:
            self.warm = False
            warn("A reader process did not start", error)
            raise Unavailable("No process can be started to read the data. Try again later.") from None
        except ChildStopped:
            raise InvalidInput(f"The data could not be read in {seconds} s. It may be damaged or too large.") from None
        except ChildDied as death:
            if not death.crashed:
                raise Unavailable("The process reading the data was killed, perhaps for lack of memory.") from None
            raise InvalidInput(f"The file is damaged: the process reading it {death}. Save it again.") from None
        finally:
            self._idle.put(child)

    def close(self) -> None:
        for child in self._children:
            child.close()


class _Timeout(threading.Event):
    """An event that counts as set once its time is up."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._deadline = time.monotonic() + seconds

    def is_set(self) -> bool:
        return time.monotonic() > self._deadline
