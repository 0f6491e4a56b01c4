"""A large fit in memory, under a memory cap and on Dask: python -m benchmarks.cluster. Needs Linux and `dev`."""

import argparse
import contextlib
import json
import statistics
import tempfile
import threading
import time
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import scipy.sparse

from benchmarks import common
from tests.dask_cluster import DaskCluster
from tests.serving import Server

SPEC = {"rank": 10, "loss": "correntropy"}
# A job's cap: enough for the interpreter, and so many bytes for each value.
CAP_BYTES, CAP_BYTES_EACH = 300e6, 24


@contextlib.contextmanager
def peaks(processes):
    """The most that each process held in the block, in megabytes. `processes` gives their ids, which may change."""
    found, done = {}, threading.Event()

    def look():
        for process in processes():
            with contextlib.suppress(OSError, TypeError):
                found[process] = round(common.memory("VmHWM", process) / 1e6)

    def watch():
        while not done.wait(0.2):
            look()

    for process in processes():
        common.reset_peak(process)
    (watcher := threading.Thread(target=watch)).start()
    try:
        yield found
    finally:
        done.set()
        watcher.join()
        look()


def upload(server, path, spec):
    with path.open("rb") as file:
        form = {"data": {"spec": json.dumps(spec)}, "files": {"observations": file}}
        return server.http.post("/v1/jobs", **form, timeout=3600).raise_for_status().json()


def fit(server, path, spec, solvers, repeats, scheduler=None):
    """Seconds, sweeps, the peaks of the API, each solver and the scheduler, and megabytes a sweep."""

    def finished(job):
        while (job := server.wait(job))["status"] in ("queued", "running"):
            pass
        assert job["status"] == "succeeded", job["error"]
        return job

    server.solve(SPEC | {"partitions": 4}, observations=common.planted_cells(2000, 100_000, cols=2000)[0])
    others = [server.process.pid, *filter(None, [scheduler])]
    # Only the first fit's peaks count, since another worker may lead the next.
    with peaks(lambda: [*solvers(), *others]) as found:
        job = upload(server, path, spec)
        before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
        jobs = [finished(job)]
    sweeps = jobs[0]["result"]["iterations"]
    moved = (psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before) / sweeps / 1e6
    jobs += [finished(server.act(job, "rerun", spec=spec).json()) for _ in range(repeats - 1)]
    api, *rest = (found.pop(process) for process in others)
    fullest = ", ".join(map(str, sorted(found.values(), reverse=True)[: len(solvers()) if scheduler else 1]))
    seconds = statistics.median(each["result"]["solve_seconds"] for each in jobs)
    return [seconds, sweeps, api, fullest, *(rest or ["none"]), round(moved)]


def on_this_machine(folder, path, repeats, cap=None):
    with Server(folder, job_memory_bytes=cap) as server:
        return fit(server, path, SPEC, lambda: [child.pid for child in server.family()], repeats)


def on_dask(folder, path, repeats, workers, spec):
    with DaskCluster(folder.parent) as dask:
        dask.start_scheduler()
        for index in range(workers):
            dask.add_worker(str(index))
        with dask.client(workers), Server(folder, dask_address=dask.address) as server:
            processes = [worker.pid for worker in dask.workers.values()]
            return fit(server, path, spec, lambda: processes, repeats, dask.scheduler.pid)


def reading(folder, observed):
    """Each format's size, and what it takes to read and store it."""
    table = pa.table({"user": observed.row, "item": observed.col, "rating": observed.data})
    writers = {
        "npz": lambda file: scipy.sparse.save_npz(file, observed, compressed=False),
        "Parquet": lambda file: pyarrow.parquet.write_table(table, file),
        "CSV": lambda file: pyarrow.csv.write_csv(table, file),
    }
    for name, write in writers.items():
        with (path := folder / "table").open("wb") as file:
            write(file)
        with Server(folder / name, workers=0) as server:
            start, api = time.perf_counter(), server.process.pid
            with peaks(lambda: [api, *(child.pid for child in server.family())]) as found:  # noqa: B023
                upload(server, path, SPEC)
            seconds = time.perf_counter() - start
            yield [name, round(path.stat().st_size / 1e6), seconds, found.pop(api), max(found.values())]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=50_000_000)
    parser.add_argument("--workers", type=int, nargs="*", default=[2, 4])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    count, repeats = arguments.values, arguments.repeats
    observed, cap = common.planted_cells(count // 100, count)[0], int(CAP_BYTES + CAP_BYTES_EACH * count)
    with tempfile.TemporaryDirectory() as name:
        folder, path = Path(name), Path(name, "observed.npz")
        scipy.sparse.save_npz(path, observed, compressed=False)
        rows = [["In memory, all cores", *on_this_machine(folder / "whole", path, repeats)]]
        # A small problem splits only if it is told to.
        spec = SPEC if count >= 5_000_000 else SPEC | {"partitions": 4}
        for workers in arguments.workers:
            rows.append(
                [f"{workers} workers of one thread", *on_dask(folder / str(workers), path, repeats, workers, spec)]
            )
        rows.append([f"Under a cap of {cap / 1e6:.0f} MB", *on_this_machine(folder / "capped", path, 1, cap)])
        read = list(reading(folder, observed))
    header = ["Where", "Times in memory", "Seconds", "Sweeps", "API", "Solver or workers", "Scheduler"]
    rows = [[row[0], row[1] / rows[0][1], *row[1:]] for row in rows]
    print(common.machine(), "Peaks are in MB.", common.table([*header, "MB moved a sweep"], rows), sep="\n\n")
    print(common.table(["Upload", "MB", "Seconds until accepted", "API", "Reader"], read))


if __name__ == "__main__":
    main()
