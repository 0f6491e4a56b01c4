"""One and two one-thread Dask workers against the local solver: python -m benchmarks.cluster. Needs Linux and `dev`."""

import argparse
import tempfile

import psutil

from benchmarks import common
from tests.dask_cluster import DaskCluster
from tests.serving import Server

SPEC = {"rank": 10, "loss": "correntropy"}


def solve(server, observed, spec, processes):
    """Seconds, sweeps, each process's peak megabytes, and megabytes on loopback for each sweep."""
    server.solve(spec, observations=common.planted_cells(200, 20_000, cols=200)[0])
    job = server.submit(spec, observations=observed)
    for process in processes:
        common.reset_peak(process)
    before = psutil.net_io_counters(pernic=True)["lo"].bytes_sent
    result = server.wait(job, 300)["result"]
    moved = (psutil.net_io_counters(pernic=True)["lo"].bytes_sent - before) / result["iterations"]
    peaks = sorted((common.memory("VmHWM", process) for process in processes), reverse=True)
    return [
        result["solve_seconds"],
        result["iterations"],
        ", ".join(f"{peak / 1e6:.0f}" for peak in peaks[:2]),
        moved / 1e6,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=10_000_000)
    count = parser.parse_args().values
    observed, rows = common.planted_cells(count // 100, count)[0], []
    with tempfile.TemporaryDirectory() as folder:
        with Server(f"{folder}/local") as server:
            seconds, sweeps, peaks, _ = solve(server, observed, SPEC, [child.pid for child in server.family()])
            rows.append(["Local, all cores", seconds, sweeps, peaks.split(",")[0], "none"])
        for workers in (1, 2):
            with DaskCluster(folder) as dask:
                dask.start_scheduler()
                for index in range(workers):
                    dask.add_worker(str(index))
                with dask.client(workers), Server(f"{folder}/{workers}", dask_address=dask.address) as server:
                    processes = [worker.pid for worker in dask.workers.values()]
                    rows.append(
                        [f"Dask workers: {workers}", *solve(server, observed, SPEC | {"partitions": 2}, processes)]
                    )
    header = ["Where", "Seconds", "Sweeps", "Peak MB of each process", "MB moved a sweep", "Times local"]
    print(common.machine(), common.table(header, [[*row, row[1] / rows[0][1]] for row in rows]), sep="\n\n")


if __name__ == "__main__":
    main()
