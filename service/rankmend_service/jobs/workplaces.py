"""Hand a job's result to a child process, through a folder that is removed afterwards."""

import contextlib
import shutil
from collections.abc import Iterator

from rankmend_service.errors import reading_failure
from rankmend_service.execution.mending import RESULT, Workplace
from rankmend_service.jobs.records import Records
from rankmend_service.jobs.spool import Spool
from rankmend_service.jobs.tables import Row


@contextlib.contextmanager
def workplace_of(
    job: Row, records: Records, spool: Spool, storage_url: str, with_result: bool = True
) -> Iterator[Workplace]:
    content = records.saved_result(job) if with_result else None
    place = Workplace(spool.new(), storage_url, job.input_key, job.id, job.input["observed"])
    try:
        place.folder.mkdir()
        if content:
            (place.folder / RESULT).write_bytes(content.getbuffer())
        del content
        yield place
    except OSError as error:
        raise reading_failure(error) from error
    finally:
        shutil.rmtree(place.folder, ignore_errors=True)
