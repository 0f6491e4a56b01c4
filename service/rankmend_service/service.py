"""The running service: its parts, put together, started and stopped."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable

import sqlalchemy as sa

from rankmend.common import host
from rankmend.warmup import is_compiled
from rankmend_service.errands import Errand
from rankmend_service.errors import ServiceError
from rankmend_service.execution.local import LocalRunner
from rankmend_service.execution.memory import default_job_bytes
from rankmend_service.execution.orders import Runner
from rankmend_service.execution.readers import Readers
from rankmend_service.feeds.operations import Feeds
from rankmend_service.feeds.store import FeedStore
from rankmend_service.jobs.courier import Courier
from rankmend_service.jobs.database import Database
from rankmend_service.jobs.hints import Hints
from rankmend_service.jobs.intake import Intake
from rankmend_service.jobs.janitor import Janitor
from rankmend_service.jobs.leases import Leases
from rankmend_service.jobs.location import locate_database
from rankmend_service.jobs.outage import StorageOutage
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.records import Records
from rankmend_service.jobs.results import Results
from rankmend_service.jobs.shares import Shares
from rankmend_service.jobs.spool import Spool
from rankmend_service.jobs.supervisor import Supervisor
from rankmend_service.jobs.tables import Row, discards
from rankmend_service.logs import log, warn
from rankmend_service.metrics import Metrics
from rankmend_service.settings import Settings
from rankmend_service.storage import open_storage

_CHECK_SECONDS = 5


class Service:
    def __init__(self, settings: Settings) -> None:
        """Opens and migrates the database."""
        self.settings = settings
        self.storage = open_storage(settings.storage)
        settings.data_dir.mkdir(parents=True, exist_ok=True)
        self.database = Database(locate_database(settings), settings.lease_seconds)
        self.database.migrate()
        self.spool = Spool(settings.data_dir / "uploads")
        self.hints, self.metrics = Hints(), Metrics()
        self.outbox = Outbox(self.database, settings.prefix)
        shares = Shares(settings.queue_share, int(settings.max_stored_bytes or 0))
        self.records = Records(self.database, shares, self.outbox)
        self.janitor = Janitor(self.records, self.storage, self.spool, settings.retention_seconds)
        # If this fails, the janitor and the readiness check say so and try again.
        with contextlib.suppress(OSError):
            self.janitor.create_storage()
        self.results = Results(self.records, self.storage)
        chosen = settings.job_memory_bytes
        self.job_memory_bytes = default_job_bytes(host.memory_bytes()) if chosen is None else int(chosen)
        self.readers = Readers(self.job_memory_bytes, settings.start_method)
        # Downloads have processes of their own, so that they never hold up an upload.
        self.writers = Readers(self.job_memory_bytes, settings.start_method)
        leases = Leases(self.database, settings.lease_seconds, self.outbox)
        new_runner: Callable[[], Runner] = functools.partial(LocalRunner, self.job_memory_bytes, settings.start_method)
        if settings.dask_address:
            from rankmend_service.execution.cluster import Cluster

            cluster = Cluster(settings.dask_address)
            new_runner = lambda: cluster  # noqa: E731  One connection serves every lane.
        outage = StorageOutage(self.storage.reach)
        self.supervisor = Supervisor(
            settings, leases, new_runner, outage, self.hints, self.metrics, self.janitor.remove_scratch
        )
        self.intake = Intake(
            self.records, self.storage, self.readers, self.results, self.supervisor, self.janitor, self.metrics
        )
        feed_workers = Readers(self.job_memory_bytes, settings.start_method)
        self.feeds = Feeds(
            FeedStore(self.database, settings.max_feeds, self.outbox), self.intake, self.spool, feed_workers
        )
        checks = {"database": self._check_database, "storage": self._check_storage, "upload folder": self._check_spool}
        # A dependency that hangs must not collect a request thread from each probe.
        self._checks = {name: Errand(check) for name, check in checks.items()}

    @property
    def stopping(self) -> bool:
        return self.supervisor.stopping.is_set()

    def start(self, address: str) -> None:
        threading.Thread(target=self.janitor.run, daemon=True).start()
        threading.Thread(target=self._keep_readers_warm, args=[address], daemon=True).start()
        threading.Thread(target=self.feeds.adopt_refits, args=[self.supervisor.stopping], daemon=True).start()
        courier = Courier(self.settings, self.outbox, self.metrics)
        threading.Thread(target=courier.run, args=[self.supervisor.stopping], daemon=True).start()
        self.supervisor.start()

    def _keep_readers_warm(self, address: str) -> None:
        """An unready service gets no uploads, so none would show that readers can start again."""
        started = time.monotonic()
        if not is_compiled():
            log("Compiling the solver for this machine. This happens once and takes up to a minute")
        while not self.stopping:
            if not self.readers.warm:
                with contextlib.suppress(ServiceError):
                    self.readers.warm_up()
                    log(f"Rankmend is ready at {address}", seconds=round(time.monotonic() - started, 1))
            self.supervisor.stopping.wait(1)

    def close(self) -> None:
        self.supervisor.stop()
        self.janitor.stopping.set()
        self.supervisor.join(3)
        self.readers.close()
        self.writers.close()
        self.feeds.workers.close()
        self.spool.close()
        self.database.close()

    def obstacle(self) -> str | None:
        """Why the service could not take and run a job now, if it could not."""
        if self.stopping or not self.readers.warm:
            return "The service is stopping." if self.stopping else "The solver processes are starting."
        for name, check in self._checks.items():
            try:
                check.run(_CHECK_SECONDS)
            except Exception as error:
                warn(f"The {name} failed its check", error)
                return f"The {name} cannot be written to. The service's log has the reason."
        return self.supervisor.obstacle()

    def _check_database(self) -> None:
        with self.database.writing() as connection:
            probe = self.spool.new().name
            connection.execute(discards.insert().values(job_id=probe, input_key=probe))
            connection.execute(sa.delete(discards).where(discards.c.job_id == probe))

    def _check_storage(self) -> None:
        self.janitor.create_storage()
        self.storage.check()

    def _check_spool(self) -> None:
        probe = self.spool.folder / "probe"
        probe.mkdir(exist_ok=True)
        with contextlib.suppress(FileNotFoundError):
            probe.rmdir()

    def cancel(self, owner: str, job_id: str) -> Row:
        job = self.records.cancel(owner, job_id)
        if job.status == "cancelled":
            self._let_go(job_id)
            log("Job cancelled", job_id=job_id)
        return job

    def delete(self, owner: str, job_id: str) -> None:
        self.records.delete(owner, job_id)
        self._let_go(job_id)
        self.results.forget(job_id)
        log("Job deleted", job_id=job_id)
        try:
            self.janitor.remove_discarded()
        except Exception as error:
            warn("The job's files will be removed later", error, job_id=job_id)

    def _let_go(self, job_id: str) -> None:
        self.supervisor.interrupt(job_id)
        self.hints.changed(job_id)
