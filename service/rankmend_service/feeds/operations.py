"""What users do to feeds. A child process does the work, and its outcome is committed before it is answered."""

import contextlib
import shutil
import threading
import weakref

from rankmend import InputError
from rankmend.feeds.feed import RECENT_ROWS
from rankmend.io.feeds.refit import rows_kept
from rankmend_service.errors import Conflict, NotFound, TooLarge, Unavailable
from rankmend_service.execution import feeding
from rankmend_service.execution.mending import Workplace
from rankmend_service.execution.readers import Readers
from rankmend_service.execution.reading import Upload
from rankmend_service.feeds.store import FeedStore
from rankmend_service.jobs.intake import Intake
from rankmend_service.jobs.records import ACTIVE
from rankmend_service.jobs.spool import Spool
from rankmend_service.jobs.tables import Row
from rankmend_service.jobs.workplaces import workplace_of
from rankmend_service.logs import log, warn

# Each failed try means that another replica has committed, so all of them make progress.
_TRIES = 30
_APPEND_SECONDS, _ROUND_SECONDS = 300, 1


class Feeds:
    def __init__(self, store: FeedStore, intake: Intake, spool: Spool, workers: Readers) -> None:
        """Rows have `workers` of their own, so that they never wait behind an upload."""
        self.store, self.intake, self.spool, self.workers = store, intake, spool, workers
        self._locks: weakref.WeakValueDictionary[str, threading.Semaphore] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    def _turn(self, feed_id: str) -> threading.Semaphore:
        """Within one replica, requests to a feed wait for each other instead of racing."""
        with self._lock:
            return self._locks.setdefault(feed_id, threading.Semaphore())

    def _workplace(self, job: Row) -> contextlib.AbstractContextManager[Workplace]:
        return workplace_of(job, self.intake.records, self.spool, self.intake.storage.url)

    def open(self, job: Row, name: str | None, webhook: str | None) -> Row:
        self.store.check_room(job.owner)
        with self._workplace(job) as place:
            update, history = self.intake.readers.call(feeding.open_feed, place)
        feed = self.store.add(job, name or job.name, update, history, webhook)
        log("Feed opened", feed_id=feed.id, job_id=job.id, owner=job.owner)
        return feed

    def append(self, owner: str, feed_id: str, rows: feeding.Rows, key: str | None) -> feeding.Reply:
        """Rows with no time are known as a repeat by their request's `key`."""
        with self._turn(feed_id):
            for _ in range(_TRIES):
                feed, stored = self.store.with_state(owner, feed_id)
                first = self.store.first_with_key(feed, key) if key and not feed.summary["time_columns"] else None
                reply: feeding.Reply
                try:
                    update, reply = self.workers.call(
                        feeding.append, stored, None, rows, first, seconds=_APPEND_SECONDS
                    )
                except feeding.RecentRowsNeeded:
                    recent = list(self.store.rows(feed, RECENT_ROWS))
                    update, reply = self.workers.call(
                        feeding.append, stored, recent, rows, first, seconds=_APPEND_SECONDS
                    )
                if update is None or self.store.commit(feed, update, key):
                    return reply
        raise Unavailable("Too many other requests are writing to this feed. Nothing was stored; try again.")

    def refit(self, feed: Row, key: str | None, webhook: str | None = None) -> Row:
        self.intake.records.check_room(feed.owner, key)
        # The rows may have grown since the first try, so the request is known by its key alone.
        if earlier := self.intake.records.repeated(feed.owner, key, None):
            return earlier
        folder, count = self.spool.new(), min(feed.summary["rows"], rows_kept(len(feed.summary["series"])))
        try:
            folder.mkdir()
            (folder / feeding.HISTORY).write_bytes(self.store.history(feed))
            with (folder / feeding.ROWS).open("wb") as file:
                file.writelines(row + b"\n" for row in self.store.rows(feed, count))
            self.intake.readers.call(feeding.write_refit, folder, count)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        name = f"Refit of {feed.name or feed.id[:8]}"
        job = self.intake.submit(feed.owner, Upload(folder, ["spec", "observations"]), key, name, webhook)
        self.store.await_refit(feed, job.id)
        return job

    def get(self, owner: str, feed_id: str) -> Row:
        """Whoever has seen a refit succeed finds it adopted here."""
        if (feed := self.store.get(owner, feed_id)).refit_id:
            with contextlib.suppress(Unavailable):
                self._adopt(owner, feed_id)
            return self.store.get(owner, feed_id)
        return feed

    def adopt_refits(self, stopping: threading.Event) -> None:
        while not stopping.wait(_ROUND_SECONDS):
            try:
                for feed in self.store.with_ended_refits():
                    self._adopt(feed.owner, feed.id)
            except Exception as error:
                warn("Adopting refits failed and will be tried again", error)
                stopping.wait(5 * _ROUND_SECONDS)

    def _adopt(self, owner: str, feed_id: str) -> None:
        """A refit that failed, or whose job has gone, leaves the feed as it is."""
        with self._turn(feed_id):
            feed, stored = self.store.with_state(owner, feed_id)
            try:
                if not feed.refit_id or (job := self.intake.records.get(owner, feed.refit_id)).status in ACTIVE:
                    return
                with self._workplace(job) as place:
                    update = self.workers.call(feeding.adopt_refit, stored, place, feed.refit_rows)
            except (NotFound, Conflict, TooLarge, InputError) as error:
                warn("A feed goes on without its refit", error, feed_id=feed_id)
                self.store.forget_refit(feed)
                return
            if self.store.commit(feed, update, job_id=job.id, refit_id=None):
                log("Refit adopted", feed_id=feed_id, job_id=job.id)
