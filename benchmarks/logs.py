"""Logs with real shapes of gaps, beside their peers: python -m benchmarks.logs --data FOLDER

Needs Linux and the extra `peers`. Each fit has an empty spec, and robust PCA is scored by its best setting.
"""

import argparse
import functools

import numpy as np

import rankmend
from benchmarks import common
from benchmarks.log_problems import PATTERNS, PROBLEMS, score, split
from benchmarks.tools import run_grid, with_interpolation
from rankmend.warmup import warm_up

PEERS = "Forest", "Forest in time", "Robust PCA"


def measure(problem, folder, peers):
    seen, hidden = PROBLEMS[problem](folder)
    cells, result = np.nonzero(~np.isnan(hidden)), rankmend.recover(seen)
    ours, truth = result.predict(*cells, 0.9), hidden[cells]
    fills = [ours.values, *(with_interpolation(seen, cells, False, how, 1) for how in ("linear", "cubic"))]
    errors = [score(problem, fill - truth) for fill in fills]
    errors += [min(run_grid(peer, seen, hidden, functools.partial(score, problem)))[0] for peer in peers]
    claimed = result.holdout.mae / np.abs(ours.values - truth).mean()
    covered = np.mean((ours.lower <= truth) & (truth <= ours.upper))
    return [
        problem,
        *(f"{each:.4g}" for each in errors),
        f"{claimed:.2f}",
        f"{covered:.2f}",
        f"{result.solve_seconds:.1f}",
    ]


def growth(copies, folder):
    """The weather log, repeated with its stations turned, and 15% outages."""
    meteo = np.loadtxt(common.data_file(folder, "meteo.txt"))
    truth = np.concatenate([np.roll(meteo, turn, axis=1) for turn in range(copies)])
    seen = split(truth, np.tile(PATTERNS["outages"](meteo.shape), (copies, 1)))[0]
    warm_up()
    common.reset_peak()
    before, result = common.memory("VmRSS"), rankmend.recover(seen)
    return [f"{seen.size:,}", f"{result.solve_seconds:.1f}", f"{(common.memory('VmHWM') - before) / seen.nbytes:.0f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="holds the files that docs/methods/benchmarks.md lists")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS, help="besides interpolation")
    parser.add_argument("--copies", type=int, nargs="*", default=[1, 10, 40], help="the lengths of the growing log")
    arguments, rows = parser.parse_args(), []
    warm_up()
    for problem in PROBLEMS:
        with common.skipping(problem):
            rows.append(measure(problem, arguments.data, arguments.peers))
    header = ["MAE", "Rankmend", "Linear", "Spline", *arguments.peers, "Claimed / true MAE", "Covered", "Seconds"]
    print(common.machine(), common.table(header, rows), sep="\n\n", flush=True)
    with common.skipping("Growth"):
        rows = [common.in_fresh_process(growth, copies, arguments.data) for copies in arguments.copies]
        print(common.table(["Cells", "Seconds", "Peak memory, in tables"], rows))


if __name__ == "__main__":
    main()
