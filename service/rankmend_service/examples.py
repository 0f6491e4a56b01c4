"""Generated examples with known answers, for the page and for `rankmend demo`."""

import datetime
import functools
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PIL import Image

from rankmend.arrays import Array


@dataclass(frozen=True)
class Example:
    title: str
    summary: str
    # For each upload field, a file's name and content.
    files: dict[str, tuple[str, bytes]]
    truth: Array
    spec: dict[str, Any] = field(default_factory=dict)


def _saved(save: Callable[..., None], *arguments: Any) -> bytes:
    file = io.BytesIO()
    save(file, *arguments)
    return file.getvalue()


@functools.cache
def sensor_log() -> Example:
    generator, hours = np.random.default_rng(1), np.arange(24 * 10)
    weather = np.convolve(generator.standard_normal(len(hours) + 47), np.hanning(48), "valid") / 4
    patterns = np.column_stack([np.sin(2 * np.pi * (hours - 9) / 24), np.cos(4 * np.pi * hours / 24), weather])
    truth = 18 + 2 * generator.standard_normal(30) + patterns @ generator.normal([[3], [0], [2]], 1.2, (3, 30))
    observed = truth + 0.2 * generator.standard_normal(truth.shape)
    observed += (generator.random(truth.shape) < 0.02) * generator.choice([-25, 30, 60], truth.shape)
    observed[generator.random(truth.shape) < 0.2] = np.nan
    for sensor, start in zip(generator.integers(30, size=14), generator.integers(200, size=14), strict=True):
        observed[start : start + 36, sensor] = np.nan
    lines = [",".join(["time", *(f"Room {number}" for number in range(1, 31))])]
    for hour, row in enumerate(observed):
        time = datetime.datetime(2026, 6, 1) + datetime.timedelta(hours=hour)
        lines.append(
            ",".join([f"{time:%Y-%m-%d %H:%M}", *("" if np.isnan(value) else f"{value:.2f}" for value in row)])
        )
    files = {"observations": ("temperatures.csv", "\n".join(lines).encode())}
    return Example("Sensor log", "Ten days of room temperatures, with outages and spikes.", files, truth)


@functools.cache
def ratings() -> Example:
    generator = np.random.default_rng(2)
    tastes = generator.standard_normal((300, 3)) @ generator.standard_normal((3, 120))
    truth = np.clip(3.4 + 0.45 * tastes + 0.4 * generator.standard_normal(120), 1, 5)
    given = np.clip(np.rint(truth + 0.3 * generator.standard_normal(truth.shape)), 1, 5)
    cells = zip(*np.nonzero(generator.random(truth.shape) < 0.25), strict=True)
    lines = ["user,film,rating", *(f"User {user + 1},Film {film + 1},{given[user, film]:.0f}" for user, film in cells)]
    files = {"observations": ("ratings.csv", "\n".join(lines).encode())}
    return Example("Ratings", "300 people who each rated a quarter of 120 films.", files, truth, {"bounds": [1, 5]})


@functools.cache
def inpainting() -> Example:
    generator, (down, across) = np.random.default_rng(3), np.indices((120, 160))
    picture = (
        np.array([250.0, 170, 110]) * (down / 120)[..., None] + np.array([50.0, 80, 160]) * (1 - down / 120)[..., None]
    )
    for left, top in zip(range(4, 150, 26), (50, 28, 66, 40, 74, 56), strict=True):
        tower = (across >= left) & (across < left + 22) & (down >= top)
        picture[tower] = generator.uniform(25, 70, 3)
        picture[tower & ((across - left) % 6 > 3) & (down % 8 > 4)] = 255, 220, 120
    picture = np.rint(picture)
    opaque = (generator.random((120, 160)) > 0.4) & ((down + across) % 45 > 2)
    grainy = np.clip(picture + generator.normal(0, 4, picture.shape), 0, 255)
    specks = generator.random((120, 160, 1)) < 0.03
    damaged = np.dstack([np.where(specks, generator.choice([0, 255], specks.shape), grainy), 255 * opaque])
    files = {"observations": ("skyline.png", _saved(Image.fromarray(damaged.astype(np.uint8)).save, "PNG"))}
    truth = picture.transpose(0, 2, 1).reshape(120, -1)
    return Example(
        "Image inpainting", "A picture with holes, scratches and specks.", files, truth, {"bounds": [0, 255]}
    )


@functools.cache
def compressed_sensing() -> Example:
    generator, grid = np.random.default_rng(4), np.linspace(-1, 1, 32)
    truth = np.outer(np.exp(-9 * grid**2), np.exp(-9 * (grid - 0.3) ** 2)) + 0.4 * np.outer(
        np.sin(5 * grid), np.cos(3 * grid)
    )
    sensing = generator.standard_normal((500, 32, 32), dtype=np.float32)
    observed = np.einsum("kij,ij->k", sensing, truth) + 0.03 * generator.standard_cauchy(500)
    files = {
        "observations": ("measurements.npy", _saved(np.save, observed)),
        "sensing": ("sensing.npy", _saved(np.save, sensing)),
    }
    return Example("Compressed sensing", "1,024 cells from 500 measurements with heavy-tailed noise.", files, truth)


EXAMPLES: dict[str, Callable[[], Example]] = {
    "sensor-log": sensor_log,
    "ratings": ratings,
    "inpainting": inpainting,
    "sensing": compressed_sensing,
}
