"""A storage folder may hold other people's files, and may be a share that comes and goes."""

import contextlib
import hashlib
import os
import threading
import uuid

import pytest

from rankmend_service.jobs.records import NewJob
from rankmend_service.service import Service
from rankmend_service.settings import Settings
from rankmend_service.storage import open_storage
from tests.serving import until


@contextlib.contextmanager
def opened(folder):
    """A service whose janitor runs, and nothing else."""
    open_storage.cache_clear()
    service = Service(Settings(data_dir=folder, workers=0))
    janitor = threading.Thread(target=service.janitor.run)
    janitor.start()
    try:
        yield service
    finally:
        service.janitor.stopping.set()
        janitor.join()
        service.spool.close()
        service.database.close()


@pytest.fixture(autouse=True)
def quick_rounds(monkeypatch):
    monkeypatch.setattr("rankmend_service.jobs.janitor._ROUND_SECONDS", 0.02)


def old_file(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    os.utime(path, (0, 0))
    return path


def ended_job(service):
    key = uuid.uuid4().hex
    service.records.add(NewJob(key, "", {}, {}, key, False, None, None))
    service.records.cancel("", key)
    return old_file(service.storage.folder / "inputs" / key)


def test_other_peoples_files_are_left_alone(tmp_path):
    def files(name):
        places = f"storage/inputs/{name}", f"storage/scratch/{name}/checkpoint", f"uploads/{name}/body"
        return [old_file(tmp_path / place) for place in places]

    theirs, ours = files("survey") + files(hashlib.md5(b"survey").hexdigest()), files(uuid.uuid4().hex)
    with opened(tmp_path):
        until(lambda: not any(path.exists() for path in ours))
    assert all(path.exists() for path in theirs)


def test_a_deletion_waits_for_the_share(tmp_path):
    with opened(tmp_path) as service:
        stored = ended_job(service)
        share = (tmp_path / "storage").rename(tmp_path / "share")
        service.delete("", stored.name)
        share.rename(tmp_path / "storage")
        until(lambda: not stored.exists(), 5)


def test_a_share_with_only_ended_jobs_is_awaited_until_its_folder_is_made(tmp_path, caplog):
    with opened(tmp_path) as service:
        inputs = ended_job(service).parent
    inputs.parent.rename(tmp_path / "share")
    with opened(tmp_path) as service:
        until(lambda: any("Mount it" in record.fields["reason"] for record in caplog.records), 5)
        assert not inputs.parent.exists()
        inputs.mkdir(parents=True)
        service.janitor.create_storage()
        service.storage.check()


def test_a_folder_that_could_not_be_made_at_the_start_is_made_later(tmp_path):
    (tmp_path / "storage").touch()
    with opened(tmp_path):
        (tmp_path / "storage").unlink()
        until((tmp_path / "storage/inputs").is_dir, 5)
