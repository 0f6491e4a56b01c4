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


def station(steps=1500, seed=0):
    """Five sensors of one weather, by the hour."""
    generator = np.random.default_rng(seed)
    weather = 2 * np.sin(np.arange(steps) * np.pi / 12) + generator.normal(0, 0.1, steps).cumsum()
    values = 15 + weather[:, None] + generator.normal(0, 0.1, (steps, 5))
    times = pd.date_range("2026-03-01", periods=steps, freq="h", name="time")
    return pd.DataFrame(values, times, list("abcde")).round(2)


# Each kind's series, rows and size.
FAULTS = {
    "offset": ("a", slice(100, 180), 3),
    "drift": ("b", slice(300, 420), -5),
    "scale": ("c", slice(550, 610), 10),
    "noise": ("d", slice(750, 830), 2),
    "stuck": ("e", slice(950, 1000), None),
    "spike": ("a", slice(1100, 1101), 12),
    "range": ("b", slice(1250, 1270), -9999),
}


def faulty_station():
    log = station()
    a, b, c, d, e = values = log.to_numpy().T.copy()
    a[100:180] += 3
    b[300:420] -= np.linspace(0, 5, 121)[1:]
    c[550:610] *= 10
    d[750:830] += np.random.default_rng(1).normal(0, 2, 80)
    e[950:1000] = e[949]
    a[1100] += 12
    b[1250:1270] = -9999
    return pd.DataFrame(values.T, log.index, log.columns).round(2)
