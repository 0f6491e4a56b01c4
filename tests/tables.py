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


def study(count=300, seed=0):
    """A cohort with a ratio, a total, a skipped question and a skewed marker, before any gaps."""
    generator = np.random.default_rng(seed)
    height, smokes = generator.normal(170, 8, count).round(1), generator.random(count) < 0.4
    weight, mood = (
        (25 * generator.lognormal(0, 0.15, count) * (height / 100) ** 2).round(1),
        generator.normal(size=count),
    )
    items = {f"q{k}": np.clip((1.5 + mood + generator.normal(0, 0.7, count)).round(), 0, 3) for k in (1, 2, 3)}
    frame = pd.DataFrame({"height": height, "weight": weight, "bmi": (weight / (height / 100) ** 2).round(1)})
    return frame.assign(
        smoker=np.where(smokes, "yes", "no"),
        packs=np.where(smokes, 1 + generator.poisson(12, count), np.nan),
        **items,
        total=sum(items.values()),
        marker=np.exp(0.1 * (frame.bmi - 25) + generator.normal(0, 0.6, count)).round(2),
    )


def hide(frame, share=0.12, seed=1, spared=()):
    hidden = np.random.default_rng(seed).random(frame.shape) < share
    return frame.mask(hidden & ~frame.columns.isin(spared))


def with_limit(frame, limit=0.6):
    return frame.assign(marker=frame.marker.astype(object).mask(frame.marker < limit, f"<{limit}"))
