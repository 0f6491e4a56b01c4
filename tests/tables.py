"""Small tables as people have them, and ways to read and mend them."""

import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import rankmend
from rankmend.io.inputs.assembly import assemble
from rankmend.spec import parse_spec


def weather(steps=120, seed=0, start="2026-05-01", freq="h"):
    generator, day = np.random.default_rng(seed), np.sin(2 * np.pi * np.arange(steps) / 24)
    return pd.DataFrame(
        {
            "time": pd.date_range(start, periods=steps, freq=freq),
            "temp": (15 + 6 * day + generator.normal(0, 0.1, steps)).round(1),
            "load": (400 + 300 * np.roll(day, 4) + generator.normal(0, 5, steps)).round(),
        }
    )


def with_gaps(frame, **rows):
    frame = frame.copy()
    for name, chosen in rows.items():
        frame.loc[chosen, name] = None
    return frame


def as_bytes(table):
    table = table.to_csv(index=False) if isinstance(table, pd.DataFrame) else table
    return table.encode() if isinstance(table, str) else table


def on_file(function, table):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(as_bytes(table))
        return function(path)


def read(table, **spec):
    """The problem, and the report of how it was read."""
    return on_file(lambda path: assemble(path, None, None, None, parse_spec(spec).table_options), table)


def recover(table, **spec):
    return on_file(lambda path: rankmend.recover(path, **spec), table)


def mend(data, *arguments, **choices):
    with warnings.catch_warnings(action="ignore", category=rankmend.MendWarning):
        return rankmend.mend(as_bytes(data) if isinstance(data, str) else data, *arguments, **choices)


def mend_csv(table, **choices):
    return pd.read_csv(io.BytesIO(mend(as_bytes(table), **choices)))


def roles(report):
    return {column["name"]: column["role"] for column in report["columns"]}


def codes(notices):
    return [notice["code"] if isinstance(notice, dict) else notice.code for notice in notices]
