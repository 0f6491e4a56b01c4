"""Rankmend, untuned, beside its peers, tuned on the answers: python -m benchmarks.peers --data FOLDER [PROBLEM ...]

Needs Linux and the extra `peers`. A peer with a grid of settings is scored by its best.
"""

import argparse
import functools
import os
import sys
import time

import numpy as np

import rankmend
from benchmarks import common
from benchmarks.problems import PROBLEMS, score
from benchmarks.tools import TOOLS, run_grid
from rankmend.warmup import warm_up

# Tools that need an order along the rows or columns, and the problems that have one.
ORDERED = "Chlorine", "Hangzhou", "Photograph"
ONLY_FOR = {"Interpolation": ORDERED, "Forest in time": ORDERED, "Biharmonic": ("Photograph",)}


def with_peak(work):
    common.reset_peak()
    before = common.memory("VmRSS")
    return work(), (common.memory("VmHWM") - before) / 1e6


def ours(problem, folder):
    """As for `theirs`, and then the claimed error over the true one, and the share within the 90% intervals."""
    seen, hidden = PROBLEMS[problem](folder)
    cells = np.nonzero(~np.isnan(hidden))
    warm_up()
    started = time.perf_counter()
    result, peak = with_peak(lambda: rankmend.recover(seen))
    answer, truth = result.predict(*cells, 0.9), hidden[cells]
    seconds, errors = time.perf_counter() - started, answer.values - truth
    covered = np.mean((answer.lower <= truth) & (truth <= answer.upper))
    return score(problem, errors), seconds, seconds, peak, result.holdout.mae / np.abs(errors).mean(), covered


def theirs(problem, tool, folder):
    """The best setting's error and seconds, the whole grid's seconds, and its peak megabytes."""
    seen, hidden = PROBLEMS[problem](folder)
    runs, peak = with_peak(lambda: run_grid(tool, seen, hidden, functools.partial(score, problem)))
    return *min(runs), sum(seconds for _, seconds in runs), peak


def measure(problem, folder, apart, tools):
    yield apart(ours, problem, folder)
    for tool in tools:
        yield apart(theirs, problem, tool, folder) if problem.startswith(ONLY_FOR.get(tool, "")) else None


CELLS = {
    "RMSE": lambda run: f"{run[0]:.4g}",
    "Seconds: best setting / whole grid": lambda run: " / ".join(dict.fromkeys(f"{each:.3g}" for each in run[1:3])),
    "Peak MB past the interpreter's": lambda run: f"{run[3]:.0f}",
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "problems", nargs="*", default=PROBLEMS, help=f"any of {'; '.join(PROBLEMS)}".replace("%", "%%")
    )
    parser.add_argument("--data", required=True, help="holds the files that docs/methods/benchmarks.md lists")
    parser.add_argument("--tools", nargs="*", choices=TOOLS, default=list(TOOLS), help="besides Rankmend")
    parser.add_argument("--one-process", action="store_true", help="quicker, but the peaks of memory are too low")
    arguments, rows = parser.parse_args(), {}
    apart = (lambda function, *given: function(*given)) if arguments.one_process else common.in_fresh_process
    for problem in arguments.problems:
        print(f"Running {problem}", file=sys.stderr)
        with common.skipping(problem):
            rows[problem] = list(measure(problem, arguments.data, apart, arguments.tools))
    print(f"{common.machine()}; every tool may use {os.cpu_count()} threads.\n")
    for title, cell in CELLS.items():
        lines = [[problem, *(cell(run) if run else "" for run in runs)] for problem, runs in rows.items()]
        print(common.table([title, "Rankmend", *arguments.tools], lines))
    lines = [[problem, *(f"{each:.2f}" for each in runs[0][4:])] for problem, runs in rows.items()]
    print(common.table(["Rankmend", "Claimed / true MAE", "Covered"], lines))


if __name__ == "__main__":
    main()
