"""SAITS, a self-attention network, on the logs: python -m benchmarks.network --data FOLDER [PROBLEM ...]

Needs the extra `network`. It learns from the very log that it fills, and is scored by the epoch with the least
squared error on the hidden cells, in standard units. It has one size and one seed.
"""

import argparse
import time

import numpy as np
import torch
from pypots.imputation import SAITS

from benchmarks import common
from benchmarks.log_problems import PROBLEMS, score

DEFAULT = ("Beijing PM2.5",)
# Windows of so many steps start at every STRIDE-th one. A cell's fill is the mean over the windows that hold it.
STEPS, STRIDE = 48, 4
SIZES = {"n_layers": 2, "d_model": 128, "n_heads": 4, "d_k": 32, "d_v": 32, "d_ffn": 128, "dropout": 0.1}


def measure(problem, folder, epochs):
    seen, hidden = PROBLEMS[problem](folder)
    centres, units = np.nanmean(seen, axis=0), np.nanstd(seen, axis=0)
    steps = np.append(np.arange(0, len(seen) - STEPS, STRIDE), len(seen) - STEPS)[:, None] + np.arange(STEPS)
    windows, answers = (((each - centres) / units)[steps] for each in (seen, np.where(np.isnan(seen), hidden, seen)))
    torch.manual_seed(0)
    np.random.seed(0)
    started = time.process_time()
    model = SAITS(STEPS, seen.shape[1], **SIZES, epochs=epochs, device="cpu", verbose=False)
    apart = slice(None, None, STEPS // STRIDE)
    model.fit({"X": windows}, {"X": windows[apart], "X_ori": answers[apart]})
    sums = np.zeros_like(seen)
    np.add.at(sums, steps, model.impute({"X": windows}))
    errors = sums / np.bincount(steps.ravel())[:, None] * units + centres - hidden
    error = score(problem, errors[~np.isnan(hidden)])
    return [problem, f"{error:.4g}", model.best_epoch, (time.process_time() - started) / 60]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=DEFAULT, help=f"any of {'; '.join(PROBLEMS)}".replace("%", "%%"))
    parser.add_argument("--data", required=True, help="holds the files that docs/methods/benchmarks.md lists")
    parser.add_argument("--epochs", type=int, default=100)
    arguments, rows = parser.parse_args(), []
    for problem in arguments.problems:
        with common.skipping(problem):
            rows.append(measure(problem, arguments.data, arguments.epochs))
    print(common.machine(), common.table(["MAE", "SAITS", "Best epoch", "Processor minutes"], rows), sep="\n\n")


if __name__ == "__main__":
    main()
