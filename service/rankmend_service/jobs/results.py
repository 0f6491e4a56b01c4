"""Opens stored results, and keeps the last few open."""

import threading
from collections import OrderedDict
from dataclasses import replace

from rankmend import Result, load_result
from rankmend_service.errors import NotFound, reading_failure
from rankmend_service.jobs.records import Records, Row
from rankmend_service.storage import Storage

_MOST_BYTES, _MOST_RESULTS = 256 << 20, 32


class Results:
    def __init__(self, records: Records, storage: Storage) -> None:
        self.records, self.storage = records, storage
        self._lock = threading.Lock()
        self._open: OrderedDict[str, tuple[Result, int]] = OrderedDict()

    def of(self, job: Row) -> Result:
        """A result never changes, and `job` was just read with its owner's key, so a kept one is safe to use."""
        with self._lock:
            if job.id in self._open:
                self._open.move_to_end(job.id)
                return self._open[job.id][0]
        content = self.records.saved_result(job)
        result = load_result(content)
        with self._lock:
            self._open[job.id] = result, content.tell()
            while len(self._open) > 1 and (
                len(self._open) > _MOST_RESULTS or sum(size for _, size in self._open.values()) > _MOST_BYTES
            ):
                self._open.popitem(last=False)
        return result

    def with_observations(self, job: Row) -> Result:
        result = self.of(job)
        if result.kind != "completion":
            return result
        try:
            return replace(result, problem=self.storage.problem(job.input_key, mapped=True))
        except FileNotFoundError:
            raise NotFound("The job's input is no longer in storage. Ask for the fitted matrix.") from None
        except Exception as error:
            raise reading_failure(error) from error

    def forget(self, job_id: str) -> None:
        with self._lock:
            self._open.pop(job_id, None)
