"""A user's program, to be run by an earlier release's Python: `python earlier_program.py TASK ARGUMENT...`.

It uses only what the first release had, and prints its answers as JSON.
"""

import json
import sys

import numpy as np
import pandas as pd

import rankmend
from rankmend_service import Client


def answers(result):
    rows, cols = np.flatnonzero(result.known_rows)[:8], np.resize(np.flatnonzero(result.known_cols), 8)
    cells, summary = result.predict_at(rows, cols, 0.9), result.summary()
    return {
        "matrix": result.matrix(slice(40)).tolist(),
        "ends": [cells.lower.tolist(), cells.upper.tolist()],
        "labels": result.col_labels,
        "outliers": [each["observed"] for each in result.list_outliers()],
        "error": summary["holdout"] and summary["holdout"]["mae"],
        "warnings": summary["warnings"],
    }


def load(*paths):
    return [answers(rankmend.load_result(path)) for path in paths]


def fold_in(path, rows):
    return rankmend.load_result(path).fold_in(np.load(rows)).tolist()


def fetch(url, *jobs):
    with Client(url) as client:
        return [answers(client.result(job)) for job in jobs]


def submit(url, *paths):
    with Client(url) as client:
        return [client.wait(client.submit(path)["id"])["id"] for path in paths]


def recover(url, path):
    """Each way to an estimate of the matrix in that file."""
    table = np.load(path)
    with Client(url) as client:
        result = client.recover(pd.DataFrame(table).add_prefix("v"))
        again = result.rerun(rank=result.rank)
        matrices = (
            result.to_frame().to_numpy(),
            result.matrix(observed="cleaned"),
            result.fold_in(table),
            again.matrix(),
        )
        client.delete(again.job["id"])
    return [each.tolist() for each in matrices]


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
