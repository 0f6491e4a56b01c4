"""Generated logs with gaps, and how the tests score a fill."""

import functools

import numpy as np
import pandas as pd

from rankmend import recover
from tests.planted import runs_of_gaps, sensor_log

LOG = sensor_log(1920, 8)
GAPS = {
    "scattered": np.random.default_rng(0).random(LOG.shape) < 0.3,
    "outages": runs_of_gaps(LOG.shape, 12, 48, 0.15),
    "blackouts": runs_of_gaps(LOG.shape, 1, 8, 0.12, whole_rows=True),
}
GAPS["mixed"] = GAPS["outages"] | GAPS["blackouts"] | (np.random.default_rng(1).random(LOG.shape) < 0.1)
SHORT = sensor_log()
SCATTERED = runs_of_gaps(SHORT.shape, 1, 1, 0.2)
STEPS = np.arange(len(SHORT))


def hide(table, hidden):
    return np.where(hidden, np.nan, table)


def interpolated(table):
    return pd.DataFrame(table).interpolate(limit_direction="both").to_numpy()


def mae(estimate, truth, cells):
    return np.abs(estimate - truth)[cells].mean()


def bands(result, hidden):
    prediction = result.predict(*np.nonzero(hidden), 0.9)
    return prediction.lower, prediction.upper


def covered(result, truth, hidden):
    lower, upper = bands(result, hidden)
    return np.mean((lower <= truth[hidden]) & (truth[hidden] <= upper))


@functools.cache
def fitted(pattern):
    return recover(hide(LOG, GAPS[pattern]))
