"""Opens stored results, and keeps the last few open."""

import threading
from collections import OrderedDict
from dataclasses import replace

from rankmend import Result, load_result
from rankmend.data.problems import Problem
from rankmend.modalities.operators.estimate import Component
from rankmend_service.errors import NotFound, reading_failure
from rankmend_service.jobs.records import Records
from rankmend_service.jobs.tables import Row
from rankmend_service.storage import Storage
from rankmend_service.views.cells import MendedTable

_MOST_BYTES, _MOST_RESULTS, _MOST_TABLES = 256 << 20, 32, 3


class Results:
    def __init__(self, records: Records, storage: Storage) -> None:
        self.records, self.storage = records, storage
        self._lock = threading.Lock()
        self._open: OrderedDict[str, tuple[Result, int]] = OrderedDict()
        self._tables: OrderedDict[str, MendedTable] = OrderedDict()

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
        return replace(result, problem=self.observations(job)) if result.kind == "completion" else result

    def observations(self, job: Row) -> Problem:
        try:
            return self.storage.problem(job.input_key, mapped=True)
        except FileNotFoundError:
            raise NotFound("The job's input is no longer in storage. Ask for the fitted matrix.") from None
        except Exception as error:
            raise reading_failure(error) from error

    def table(self, job: Row, part: Component | None) -> MendedTable:
        """Kept with its observations, since a page that scrolls asks for many windows."""
        if job.input["kind"] != "completion" or part:
            return MendedTable(self.with_observations(job).as_real(part))
        with self._lock:
            table = self._tables.get(job.id)
        table = table or MendedTable(self.with_observations(job))
        with self._lock:
            self._tables[job.id] = table
            self._tables.move_to_end(job.id)
            while len(self._tables) > _MOST_TABLES:
                self._tables.popitem(last=False)
        return table

    def forget(self, job_id: str) -> None:
        with self._lock:
            self._open.pop(job_id, None)
            self._tables.pop(job_id, None)
