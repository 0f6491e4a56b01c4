"""Speed and memory as ratios within one run: python -m benchmarks.targets. Needs Linux, `peers` and `dev`."""

import argparse
import tempfile
import time
from pathlib import Path

import cmfrec
import numpy as np
import pyarrow as pa
import pyarrow.csv
import scipy.sparse
import threadpoolctl

import rankmend
from benchmarks import common
from benchmarks.common import median_seconds, planted_cells
from benchmarks.papers.bench import sense, truncate
from rankmend.io.formats.detect import read_file
from rankmend.io.inputs.assembly import assemble
from rankmend.spec import InputSpec
from rankmend.warmup import warm_up
from tests.planted import GAPPY
from tests.serving import Server

SPEC = {"rank": 10, "loss": "correntropy"}


def planted(rows, scale):
    """100 values in each row."""
    return planted_cells(int(rows * scale), int(100 * rows * scale), cols=max(300, int(5000 * scale)))


def completion(scale):
    observed, (rows, cols, truth) = planted(20_000, scale)
    error = common.relative_error(rankmend.recover(observed, **SPEC).predict(rows, cols).values, truth)
    ours, matrix = median_seconds(lambda: rankmend.recover(observed, **SPEC)), scipy.sparse.coo_matrix(observed)
    settings = {"k": 10, "lambda_": 0.01, "niter": 10, "user_bias": False, "item_bias": False, "use_float": True}
    models = [
        cmfrec.CMF(use_cg=each, precompute_for_predictions=False, verbose=False, **settings) for each in (True, False)
    ]
    with threadpoolctl.threadpool_limits(1, "blas"):
        seconds = [median_seconds(lambda model=model: model.fit(matrix)) for model in models]
    peer, theirs = min(seconds), common.relative_error(models[np.argmin(seconds)].predict(rows, cols), truth)
    detail = f"{ours:.2f} s to an error of {error:.4f}, against {peer:.2f} s to {theirs:.2f} for its least squares"
    return [["2 million values, in times ten cmfrec sweeps", 0.3, ours / peer, detail]]


def timed_with_peak(rows, scale):
    """Seconds, the peak bytes of the fit and its input, and the peak bytes of the whole process."""
    observed, _ = planted(rows, scale)
    warm_up()
    common.reset_peak()
    before = common.memory("VmRSS")
    seconds = median_seconds(lambda: rankmend.recover(observed, **SPEC))
    peak, given = common.memory("VmHWM"), sum(part.nbytes for part in (observed.data, *observed.coords))
    return seconds, peak - before + given, peak


def growth(scale):
    (small, *_), (*_, whole), (large, peak, _) = (
        common.in_fresh_process(timed_with_peak, rows, scale) for rows in (10_000, 20_000, 100_000)
    )
    return [
        ["Peak MB for 2 million values", 1000, whole / 1e6, "the interpreter included"],
        ["10 million values, in times 1 million", 12, large / small, f"{large:.2f} s against {small:.2f} s"],
        ["Peak bytes for each of 10 million values", 64, peak / 1e7, "the caller's own 16 included"],
    ]


def sensing(scale):
    generator, side = np.random.default_rng(1), max(30, int(100 * scale))
    truth = truncate(generator.standard_normal((side, side)), 10)
    operator, exact = sense(truth, 50 * side, generator)
    observed, flat = exact + generator.standard_cauchy(len(exact)), truth.ravel().astype(np.float32)
    ours = median_seconds(lambda: rankmend.recover(observed, sensing=operator, rank=10, loss="huber"))
    read = median_seconds(lambda: operator.reshape(len(exact), -1) @ flat, 15)
    return [["Sensing, 100 × 100, p = 5000, in reads of the operator", 50, ours / read, f"{ours:.2f} s"]]


def reading(scale):
    observed, _ = planted(100_000, scale)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ratings.csv")
        pyarrow.csv.write_csv(
            pa.table({"user": observed.row, "item": observed.col, "rating": observed.data.round(3)}), path
        )
        peer = median_seconds(lambda: pyarrow.csv.read_csv(path))
        ours = median_seconds(lambda: read_file(path, "observations", InputSpec()))
        whole = median_seconds(lambda: assemble(path, None, None, None, InputSpec()))
    detail = f"{ours:.2f} s against {peer:.2f} s; {whole:.2f} s once checked and indexed"
    return [["A CSV of 10 million triplets, in times pyarrow's read", 3, ours / peer, detail]]


def service(compiling):
    with tempfile.TemporaryDirectory() as folder:
        starts, environment = [], {"NUMBA_CACHE_DIR": f"{folder}/kernels"} if compiling else {}
        for _ in range(2):
            started = time.perf_counter()
            with Server(folder, environment=environment) as server:
                starts.append(time.perf_counter() - started)
                first = median_seconds(lambda: server.solve({}, observations=GAPPY), 1)
                job = median_seconds(lambda: server.post({"rank": 1}, {"Prefer": "wait=9"}, observations=GAPPY), 41)
                empty = median_seconds(lambda: server.http.get("/healthz"), 41)
    return [
        ["A tiny job from upload to result, in empty requests", 50, job / empty, f"{1000 * job:.0f} ms"],
        [
            "Seconds of the very first start",
            20,
            starts[0],
            f"a restart takes {starts[1]:.1f} s, and its first job {first:.2f} s",
        ],
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a share of the sizes; the targets hold only at 1")
    scale = parser.parse_args().scale
    warm_up()
    rows = [row for part in (completion, growth, sensing, reading) for row in part(scale)] + service(scale == 1)
    print(common.machine(), common.table(["Work", "Target", "Measured", "Detail"], rows), sep="\n\n")


if __name__ == "__main__":
    main()
