"""Jobs, feeds and webhooks while processes are killed and the storage is away: python -m benchmarks.soak.

It needs Linux and `dev`. It stays on loopback, kills only the service that it started and that service's children, and
stops by itself.
"""

import argparse
import collections
import contextlib
import json
import random
import sys
import tempfile
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import sqlalchemy as sa

from benchmarks import common
from rankmend_service import Client, errors
from rankmend_service.jobs.database import Database
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.tables import jobs, result_chunks
from tests.logs import station
from tests.planted import GAPPY, TABLE, error, low_rank, observe, sense
from tests.s3 import S3
from tests.serving import Receiver, Server, until

MOST_SECONDS = 1200
FEEDS, _PAST, _MOST_ROWS = 3, 300, 10_000
LARGER = low_rank((80, 60), 2)
SENSING, MEASURED = sense(TABLE, 80)


def one_job(client, index, webhook):
    """How the job ended. Each has its own answer, so a mix-up would show."""
    k = index + 1.0
    kind = {0: "larger", 1: "sensing", 2: "cancelled"}.get(index % 10, "tiny")
    truth = k * (LARGER if kind == "larger" else TABLE)
    if kind == "sensing":
        job = client.submit(k * MEASURED, sensing=SENSING, rank=1, webhook=webhook)
    else:
        job = client.submit(observe(truth)[0] if kind == "larger" else k * GAPPY, webhook=webhook)
    if kind == "cancelled":
        client.cancel(job["id"])
    try:
        return "right" if error(client.result(job["id"]).matrix(), truth) < 1e-4 else "WRONG"
    except errors.JobFailed as failure:
        return failure.job["error"]["code"] if failure.job["error"] else "cancelled"


def one_feed(client, done, index):
    """How many rows were sent one by one, and how many of them the feed lost, doubled or answered otherwise."""
    log = station(_PAST + _MOST_ROWS, seed=index)
    log = log.mask(np.random.default_rng(index).random(log.shape) < 0.1)
    job = client.submit(log[:_PAST])["id"]
    feed, unbroken, answers = client.open_feed(job), client.open_feed(job), []
    while len(answers) < _MOST_ROWS and not (answers and done.wait(0.1)):
        answers.append(feed.append(log[_PAST + len(answers) :][:1]))
    expected = unbroken.append(log[_PAST:][: len(answers)])
    return len(answers), abs(feed.rows - len(answers)) + int((pd.concat(answers) != expected).any(axis=1).sum())


def harass(server, done, kills, memories):
    """Every few seconds a child dies, and at every eighth turn the service itself."""
    chance, deadline = random.Random(0), time.monotonic() + MOST_SECONDS
    while not done.wait(chance.uniform(1, 4)):
        if time.monotonic() > deadline:
            return server.kill()
        memories.append(common.memory("VmRSS", server.process.pid) / 1e6)
        if kills.total() % 8 == 7:
            server.process.kill()
            server.process.wait()
            server.start()
            kills["service"] += 1
        else:
            with contextlib.suppress(psutil.NoSuchProcess):
                chance.choice(server.family()).kill()
            kills["child"] += 1
    return None


@contextlib.contextmanager
def unmounted(folder):
    aside = folder.rename(folder.with_name("unmounted"))
    try:
        yield
    finally:
        aside.rename(folder)


def interrupt_storage(away, done, outages):
    """Regardless of the kills, so some fall inside an outage."""
    chance = random.Random(1)
    while not done.wait(chance.uniform(5, 12)):
        outages.append(chance.uniform(0.2, 6))
        with away():
            done.wait(outages[-1])


def soak(server, database, count, s3, receiver):
    # The receiver fails one call in seven.
    receiver.answers["/"] = [500 if call % 7 == 3 else 204 for call in range(count)] + [204]
    done, kills, memories, started = threading.Event(), collections.Counter(), [], time.perf_counter()
    away, outages = s3.relay.cut if s3 else lambda: unmounted(server.data / "storage"), []
    faults = [
        threading.Thread(target=harass, args=(server, done, kills, memories)),
        threading.Thread(target=interrupt_storage, args=(away, done, outages)),
    ]
    for fault in faults:
        fault.start()
    try:
        with Client(server.url, patience=180) as client, ThreadPoolExecutor(16 + FEEDS) as pool:
            feeds = [pool.submit(one_feed, client, done, index) for index in range(FEEDS)]
            try:
                endings = collections.Counter(
                    pool.map(lambda index: one_job(client, index, receiver.url("/")), range(count))
                )
            finally:
                done.set()
            sent, wrong = np.sum([each.result() for each in feeds], axis=0).tolist()
    finally:
        done.set()
        for fault in faults:
            fault.join()
    seconds = time.perf_counter() - started
    # Two of the janitor's rounds.
    time.sleep(12)
    until(lambda: not Outbox(database).count(), 300, "the last message")
    taken = [
        (headers["webhook-id"], json.loads(body)["data"]) for headers, body, status in receiver.at("/") if status == 204
    ]
    told = {(job["id"], job["status"]) for _, job in taken}
    files = len(server.files()) + (len(s3.stored()) + len(s3.unfinished()) if s3 else 0)
    entries = [json.loads(line) for line in server.log().splitlines() if line.startswith("{")]
    published = collections.Counter(entry["job_id"] for entry in entries if entry["message"] == "Job succeeded")
    waited = sum(entry["message"] == "Job handed back" and "storage" in entry["reason"] for entry in entries)
    with database.reading() as connection:
        statuses = collections.Counter(connection.execute(sa.select(jobs.c.status)).scalars())
        ended = set(map(tuple, connection.execute(sa.select(jobs.c.id, jobs.c.status).where(jobs.c.webhook_url > ""))))
        results = connection.execute(sa.select(sa.func.count()).where(result_chunks.c.position == 0)).scalar_one()
    lost, twice = (
        statuses["queued"] + statuses["running"] + abs(count + FEEDS - statuses.total()),
        sum(n > 1 for n in published.values()),
    )
    thirds = [f"{np.mean(part):.0f}" for part in np.array_split(memories, 3)] if len(memories) > 2 else []
    rows = [
        ["Jobs, seconds", f"{count}, {seconds:.0f}"],
        ["Kills", dict(kills)],
        ["Storage outages, seconds, jobs handed back", f"{len(outages)}, {sum(outages):.0f}, {waited}"],
        ["Endings", dict(endings)],
        ["Lost or duplicated, published twice", f"{lost}, {twice}"],
        ["Rows sent to feeds; lost, doubled or answered otherwise", f"{sent}; {wrong}"],
        [
            "Messages; lost or wrong, delivered twice",
            f"{len(dict(taken))}; {len(ended ^ told)}, {len(taken) - len(dict(taken))}",
        ],
        ["Files left for no job", files - statuses.total()],
        ["The service's MB in each third of the run", ", ".join(thirds)],
    ]
    is_sound = (
        not (lost or twice or wrong)
        and ended == told
        and len(dict(taken)) == count
        and endings.keys() <= {"right", "cancelled"}
    )
    return rows, is_sound and results == statuses["succeeded"]


def status_speed(server, database):
    """Milliseconds for a job and for a filtered page, before and after the table grows to 100,000 jobs."""
    with database.reading() as connection:
        model = dict(connection.execute(sa.select(jobs).where(jobs.c.status == "succeeded").limit(1)).one()._mapping)
        wanted = 100_000 - connection.execute(sa.select(sa.func.count()).select_from(jobs)).scalar_one()
    paths = f"/v1/jobs/{model['id']}", "/v1/jobs?status=cancelled"

    def timings():
        return ", ".join(
            f"{1000 * common.median_seconds(lambda path=path: server.http.get(path), 101):.1f}" for path in paths
        )

    before = timings()
    del model["sequence"]
    with database.writing() as connection:
        connection.execute(
            jobs.insert(), [model | {"id": uuid.uuid4().hex, "idempotency_key": None} for _ in range(wanted)]
        )
    return [["ms for a job, for a page", before], ["The same with 100,000 jobs stored", timings()]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2000)
    parser.add_argument("--storage", choices=["folder", "s3"], default="folder")
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        s3 = stack.enter_context(S3()) if arguments.storage == "s3" else None
        settings = {"storage_url": s3.url, "environment": s3.environment} if s3 else {}
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        receiver = stack.enter_context(Receiver())
        server = stack.enter_context(Server(folder, lease_seconds=3, **settings, **receiver.settings))
        database = Database(f"sqlite:///{server.data}/rankmend.db")
        rows, sound = soak(server, database, arguments.jobs, s3, receiver)
        print(common.machine(), common.table(["Soak", ""], rows + status_speed(server, database)), sep="\n\n")
    sys.exit(not sound)


if __name__ == "__main__":
    main()
