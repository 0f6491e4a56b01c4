"""What each of the solvers' safeguards earns on the input that it is for: python -m benchmarks.safeguards

Each is switched off in turn. The figure is the recovered matrix's relative error.
"""

from unittest import mock

import numpy as np
import scipy.sparse.linalg

import rankmend
from benchmarks import common
from tests.planted import error, low_rank, observe, sense

ROWS, COLS = np.indices((240, 180))
CHANCES = np.random.default_rng(0).random(ROWS.shape)


def completion(given, errors=0):
    truth = low_rank(ROWS.shape, 4)
    return truth, np.where(given, observe(truth, 0, 0.1)[0] + errors, np.nan), {}


def narrow():
    truth = low_rank((3000, 10), 2)
    return truth, observe(truth, 0.2, 0.05)[0], {}


def sensing(sizes=1, errors=0, count=400):
    truth = low_rank((20, 15), 2)
    matrices = sense(truth, count)[0] * sizes
    noise = 0.01 * np.random.default_rng(1).standard_normal(count)
    return truth, np.einsum("kij,ij->k", matrices, truth) + noise + errors, {"sensing": matrices}


def sampling():
    truth, identity = low_rank((60, 40), 3), scipy.sparse.linalg.aslinearoperator(scipy.sparse.eye(2400))
    return truth, truth.ravel(), {"sensing": identity, "input": {"shape": truth.shape}}


def nothing(*_):
    return None


# The input; the function, below `rankmend.lowrank`, that is the safeguard; and what stands in for it.
SAFEGUARDS = {
    "Two groups with 1% links": (
        completion(np.where(ROWS % 2 == COLS % 2, 0.8, 0.01) > CHANCES),
        "bayes.joining.join",
        lambda schedule, *_: schedule,
    ),
    "A band of values": (completion(np.abs(0.75 * ROWS - COLS) < 20), "bayes.joining.spread", nothing),
    "40% outliers on one side": (
        completion(CHANCES < 0.8, 10 * (CHANCES < 0.32)),
        "bayes.one_sided.suspected_side",
        nothing,
    ),
    "3,000 × 10": (narrow(), "bayes.trials.simplify", nothing),
    "Half of the measurements bad": (
        sensing(errors=300 * CHANCES.ravel()[:1200] * (np.arange(1200) % 2), count=1200),
        "sensing.second_attempt.improve",
        nothing,
    ),
    "Sensing matrices of uneven sizes": (
        sensing(10 ** (4 * CHANCES.ravel()[:400, None, None])),
        "default.with_even_start",
        lambda problem, plan, solve: solve(problem, plan),
    ),
    "A row of every sensing matrix × 100": (
        sensing(np.where(np.arange(20), 1, 100)[:, None]),
        "sensing.uneven.quietened_start",
        nothing,
    ),
    "An operator that mixes no cells": (
        sampling(),
        "sensing.stranded.rescue",
        lambda problem, plan, solve: solve(problem, plan),
    ),
}


def measure(truth, observations, arguments):
    return error(rankmend.recover(observations, **arguments).matrix(), truth)


def main():
    rows = []
    for name, (case, function, stand_in) in SAFEGUARDS.items():
        with mock.patch(f"rankmend.lowrank.{function}", stand_in):
            without = measure(*case)
        rows.append([name, f"`{function}`", measure(*case), without])
    print(common.table(["Input", "Safeguard", "With it", "Without"], rows))


if __name__ == "__main__":
    main()
