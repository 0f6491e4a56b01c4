"""Error, claimed error and coverage in every modality: python -m benchmarks.accuracy [WORD ...] --data FOLDER

Run it with `--save before.json` ahead of a change, and with `--against before.json` after it. Words choose the groups
or cases whose names hold one. Needs the extra `peers`.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np

import rankmend
from benchmarks import common
from benchmarks.cases import CASES
from rankmend.warmup import warm_up

FIGURES = {
    "error": "Scaled MAE",
    "claimed": "Claimed / true MAE",
    "covered": "Covered",
    "interval": "Interval score",
    "seconds": "Processor seconds",
}


def measure(seen, hidden, arguments=None):
    """The error and Winkler's score of the 90% intervals are in standard deviations of each cell's column."""
    started = time.process_time()
    result = rankmend.recover(seen, **arguments or {})
    seconds, cells = time.process_time() - started, np.nonzero(~np.isnan(hidden))
    answer, truth, slack = result.predict_at(*cells, 0.9), hidden[cells], 1e-9 * np.abs(hidden[cells])
    errors, deviations = np.abs(answer.values - truth), np.nanstd(np.where(np.isnan(hidden), seen, hidden), axis=0)
    units, local = np.maximum(deviations, 1e-3 * np.nanmedian(deviations))[cells[1]], result.choices.get("local", {})
    outside = np.abs(truth - np.clip(truth, answer.lower, answer.upper))
    return {
        "model": local["kind"] if local.get("used") else "low rank",
        "error": float(np.mean(errors / units)),
        "claimed": float(result.holdout.mae / errors.mean()) if result.holdout else np.nan,
        "covered": float(np.mean(outside <= slack)),
        "interval": float(np.mean((answer.upper - answer.lower + 20 * outside) / units)),
        "seconds": seconds,
    }


def summary(figures):
    """Geometric means; for the claim and the coverage, their mean distances from what they should be."""
    errors, claimed, covered, intervals, seconds = np.array([[each[key] for key in FIGURES] for each in figures]).T
    return {
        "model": "",
        "error": float(np.exp(np.log(errors).mean())),
        "claimed": float(np.exp(np.nanmean(np.abs(np.log(claimed))))),
        "covered": float(np.abs(covered - 0.9).mean()),
        "interval": float(np.exp(np.log(intervals).mean())),
        "seconds": float(np.exp(np.log(seconds).mean())),
    }


def row(name, now, before):
    def cell(key):
        return f"{now[key]:.3g}" + (f" ({before[key]:.3g})" if before else "")

    change = [f"{now['error'] / before['error'] - 1:+.1%}"] if before else []
    return [name, now["model"], *map(cell, FIGURES), *change]


def main(groups=CASES):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--data", help="holds the files that docs/methods/benchmarks.md lists")
    parser.add_argument("--save", type=Path, help="write the figures to this JSON file")
    parser.add_argument("--against", type=Path, help="show those of such a file in brackets")
    arguments, figures = parser.parse_args(), {}
    earlier = json.loads(arguments.against.read_text()) if arguments.against else {}
    warm_up()
    print(common.machine(), "The last row gives geometric means, and how far off the claim and the coverage are.\n")
    for group, cases in groups.items():
        for name, case in cases.items():
            if any(word in f"{group} {name}" for word in arguments.words or [""]):
                with common.skipping(name):
                    figures[name] = measure(*case(arguments.data))
        if names := [name for name in cases if name in figures]:
            both = [name for name in names if name in earlier] or names
            means = [summary([each[name] for name in both]) if both[0] in each else None for each in (figures, earlier)]
            rows = [*(row(name, figures[name], earlier.get(name)) for name in names), row("All", *means)]
            header = [group.capitalize(), "Model", *FIGURES.values(), *["Change in error"] * bool(earlier)]
            print(common.table(header, rows), flush=True)
    if arguments.save:
        arguments.save.write_text(json.dumps(figures, indent=1))


if __name__ == "__main__":
    main()
