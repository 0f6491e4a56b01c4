"""What each part of the default solver adds on real data: python -m benchmarks.ablation --data FOLDER"""

import argparse

import numpy as np

import rankmend
from benchmarks import common
from benchmarks.problems import PROBLEMS, score

OPTIONS = {
    "Neither": {"line_noise": False, "ordered": False, "local": False},
    "`line_noise`": {"ordered": False, "local": False},
    "`ordered`": {"line_noise": False, "local": False},
    "Both": {"local": False},
}


def measure(problem, folder):
    seen, hidden = PROBLEMS[problem](folder)
    cells = np.nonzero(~np.isnan(hidden))
    for options in OPTIONS.values():
        yield score(problem, rankmend.recover(seen, options=options).predict(*cells).values - hidden[cells])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the same folder as for benchmarks.peers")
    folder, rows = parser.parse_args().data, []
    for problem in PROBLEMS:
        with common.skipping(problem):
            rows.append([problem, *measure(problem, folder)])
    print(common.table(["RMSE", *OPTIONS], rows))


if __name__ == "__main__":
    main()
