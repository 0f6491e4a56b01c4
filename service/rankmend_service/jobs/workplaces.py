"""Hand a job's result to a child process, through a folder that is removed afterwards."""

import contextlib
import shutil
from collections.abc import Iterator

from rankmend_service.errors import reading_failure
from rankmend_service.execution.mending import RESULT, Workplace
from rankmend_service.jobs.records import Records, Row
from rankmend_service.jobs.spool import Spool


@contextlib.contextmanager
def workplace_of(job: Row, records: Records, spool: Spool, storage_url: str) -> Iterator[Workplace]:
    content, place = records.saved_result(job), Workplace(spool.new(), storage_url, job.input_key)
    try:
        place.folder.mkdir()
        (place.folder / RESULT).write_bytes(content.getbuffer())
        del content
        yield place
    except OSError as error:
        raise reading_failure(error) from error
    finally:
        shutil.rmtree(place.folder, ignore_errors=True)
