"""Logs with real shapes of gaps, beside interpolation: python -m benchmarks.logs --data FOLDER

Needs Linux and pandas. Each fit has an empty spec.
"""

import argparse
import functools

import numpy as np
import pandas as pd

import rankmend
from benchmarks import common
from rankmend.warmup import warm_up


def runs(shape, shortest, longest, share, whole_rows):
    generator, hidden = np.random.default_rng(1), np.zeros(shape, bool)
    while hidden.mean() < share:
        length = generator.integers(shortest, longest + 1)
        start = generator.integers(1, shape[0] - length)
        hidden[start : start + length, slice(None) if whole_rows else generator.integers(shape[1])] = True
    return hidden


PATTERNS = {
    "scattered": lambda shape: np.random.default_rng(1).random(shape) < 0.3,
    "outages": lambda shape: runs(shape, 12, 71, 0.15, whole_rows=False),
    "blackouts": lambda shape: runs(shape, 1, 8, 0.1, whole_rows=True),
}


def split(truth, hidden):
    return np.where(hidden, np.nan, truth), np.where(hidden, truth, np.nan)


def text_log(name, pattern, folder):
    truth = np.loadtxt(common.data_file(folder, f"{name}.txt"))
    return split(truth, PATTERNS[pattern](truth.shape))


def beijing(folder):
    """The standard test: the further gaps of March, June, September and December."""
    names = "pm25_missing.csv", "pm25_ground.csv"
    seen, truth = (pd.read_csv(common.data_file(folder, name), index_col=0, parse_dates=True) for name in names)
    tested = seen.isna().to_numpy() & (seen.index.month.to_numpy() % 3 == 0)[:, None]
    return seen.to_numpy(), np.where(tested, truth, np.nan)


def metro(pattern, share, folder):
    """The masks of the published tables: NumPy's legacy generator at seed 1000, over stations, slots and days."""
    counts, uniform = common.hangzhou(folder), np.random.RandomState(1000).random_sample
    if pattern == "scattered":
        draws = uniform((80, 108, 25)).transpose(0, 2, 1).reshape(80, -1)
    else:
        draws = uniform((80, 25)).repeat(108, axis=1) if pattern == "days" else uniform((1, 450)).repeat(6, axis=1)
    return split(counts.T, np.broadcast_to(draws < share, counts.shape).T)


PROBLEMS = {
    f"{name.capitalize()}, {pattern}": functools.partial(text_log, name, pattern)
    for name in ("chlorine", "electricity", "meteo")
    for pattern in PATTERNS
}
PROBLEMS["Beijing PM2.5"] = beijing
PROBLEMS |= {
    f"Metro, {share:.0%} {pattern} (RMSE)": functools.partial(metro, pattern, share)
    for pattern, share in (("scattered", 0.3), ("scattered", 0.7), ("days", 0.3), ("blackouts", 0.3))
}


def measure(problem, folder):
    seen, hidden = PROBLEMS[problem](folder)
    cells, result = np.nonzero(~np.isnan(hidden)), rankmend.recover(seen)
    ours, truth, frame = result.predict(*cells, 0.9), hidden[cells], pd.DataFrame(seen)
    fills = [
        frame.interpolate(how, limit_area="inside").ffill().bfill().to_numpy()[cells] for how in ("linear", "cubic")
    ]
    power = 2 if "RMSE" in problem else 1
    errors = [f"{np.mean(np.abs(fill - truth) ** power) ** (1 / power):.4g}" for fill in (ours.values, *fills)]
    claimed = result.holdout.mae / np.abs(ours.values - truth).mean()
    covered = np.mean((ours.lower <= truth) & (truth <= ours.upper))
    return [problem, *errors, f"{claimed:.2f}", f"{covered:.2f}", f"{result.solve_seconds:.1f}"]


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
    parser.add_argument("--data", required=True, help="holds the files that docs/benchmarks.md lists")
    folder, rows = parser.parse_args().data, []
    warm_up()
    for problem in PROBLEMS:
        try:
            rows.append(measure(problem, folder))
        except common.NoData as lack:
            print(f"{problem} is skipped: it {lack}.")
    print(f"{common.machine()}\n")
    print(common.table(["MAE", "Rankmend", "Linear", "Spline", "Claimed / true MAE", "Covered", "Seconds"], rows))
    try:
        rows = [common.in_fresh_process(growth, copies, folder) for copies in (1, 10, 40)]
        print(common.table(["Cells", "Seconds", "Peak memory, in tables"], rows))
    except common.NoData as lack:
        print(f"Growth is skipped: it {lack}.")


if __name__ == "__main__":
    main()
