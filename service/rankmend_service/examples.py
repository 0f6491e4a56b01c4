"""Generated examples with known answers, for the page and for `rankmend demo`."""

import datetime
import functools
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.io
import scipy.ndimage
from PIL import Image

from rankmend.common.arrays import Array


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


@functools.cache
def network() -> Example:
    """Eight routers in a ring. Each flow goes the short way round."""
    generator, steps, names = np.random.default_rng(5), np.arange(192), "ABCDEFGH"
    pairs = [(start, end) for start in range(8) for end in range(8) if start != end]
    links = [f"link {names[node]}-{names[(node + turn) % 8]}" for turn in (1, -1) for node in range(8)]
    routing = np.zeros((len(links), len(pairs)), int)
    for flow, (start, end) in enumerate(pairs):
        turn = 1 if (end - start) % 8 <= 4 else -1
        routing[8 * (turn < 0) + (start + turn * np.arange((turn * (end - start)) % 8)) % 8, flow] = 1
    daily = np.sin(2 * np.pi * steps[:, None] / 96 + generator.normal(0, 0.5, len(pairs)))
    wander = scipy.ndimage.gaussian_filter1d(generator.standard_normal(daily.shape), 4, axis=0)
    truth = generator.lognormal(4, 1, len(pairs)) * np.exp(
        0.4 * daily + wander + generator.normal(0, 0.03, daily.shape)
    )
    loads = truth @ routing.T * np.where(generator.random((len(steps), len(links))) < 0.005, 10, 1)
    observed = np.hstack([loads, np.where(generator.random(truth.shape) < 0.1, truth, np.nan)])
    flows = [f"{names[start]} to {names[end]}" for start, end in pairs]
    measured = [*links, *(f"sample {flow}" for flow in flows)]
    times = (datetime.datetime(2026, 6, 1) + datetime.timedelta(minutes=15 * int(step)) for step in steps)
    table = _csv("time", (f"{time:%Y-%m-%d %H:%M}" for time in times), measured, observed, "{:.2f}")
    operator = _csv("measurement", measured, flows, np.vstack([routing, np.eye(len(pairs))]), "{:.0f}")
    files = {"observations": ("loads.csv", table), "col_operator": ("routing.csv", operator)}
    return Example("Network", "56 flows from 16 link loads with spikes, and a tenth sampled directly.", files, truth)


def _csv(corner: str, rows: Iterable[str], cols: list[str], values: Array, spelling: str) -> bytes:
    cells = (["" if np.isnan(value) else spelling.format(value) for value in row] for row in values)
    lines = [[corner, *cols], *([label, *row] for label, row in zip(rows, cells, strict=True))]
    return "".join(",".join(line) + "\n" for line in lines).encode()


@functools.cache
def scan() -> Example:
    generator, (time, down, across) = np.random.default_rng(6), np.ogrid[:24, -1:1:48j, -1:1:48j]

    def disc(top: Array | float, left: float, radius: Array | float) -> Array:
        return np.asarray(0.5 + 0.5 * np.tanh(20 * (radius - np.hypot(down - top, across - left))))

    beat, breath = np.sin(2 * np.pi * time / 8), np.sin(2 * np.pi * time / 24)
    body = (
        0.3 * disc(0, 0, 0.85) + 0.7 * disc(-0.2, -0.2, 0.22 + 0.06 * beat) + 0.4 * disc(0.4 + 0.05 * breath, 0.3, 0.2)
    )
    film = body * np.exp(1j * (0.8 * down + across**2))
    noise = 0.003 * (generator.standard_normal(film.shape) + 1j * generator.standard_normal(film.shape))
    kept = generator.random((24, 48, 1)) < np.where(np.abs(np.fft.fftfreq(48, 1 / 48)) < 3, 1, 0.25)[:, None]
    spectra = np.where(kept, np.fft.fft2(film, norm="ortho") + noise, np.nan).astype(np.complex64)
    files, spec = {"observations": ("k-space.npy", _saved(np.save, spectra))}, {"col_operator": {"fourier": [48, 48]}}
    return Example("Scan", "A film of a beating heart, from a third of its k-space.", files, film.reshape(24, -1), spec)


@functools.cache
def sea() -> Example:
    generator, (day, north, east) = np.random.default_rng(7), np.indices((40, 36, 48))

    def waves(*lengths: float) -> Array:
        noise = scipy.ndimage.gaussian_filter(generator.standard_normal(day.shape), lengths)
        return np.asarray(noise / noise.std())

    truth = 19 - north / 9 + day / 25 + np.sin(east / 5 - day / 6 + north / 8) + 0.5 * waves(5, 3, 3)
    truth[east < 7 + 5 * np.sin(north / 5)] = np.nan
    observed = truth + 0.05 * generator.standard_normal(day.shape) - 8 * (generator.random(day.shape) < 0.003)
    stored = np.where(np.isnan(observed) | (waves(0.5, 4, 5) > 0.3), -32768, np.rint(100 * observed))
    with scipy.io.netcdf_file(file := io.BytesIO(), "w") as netcdf:
        netcdf.title = "A generated sea"
        axes = {
            "time": (0, 1, "days since 2026-06-01"),
            "lat": (49, -0.25, "degrees_north"),
            "lon": (-4, 0.25, "degrees_east"),
        }
        for (name, (first, step, units)), length in zip(axes.items(), day.shape, strict=True):
            netcdf.createDimension(name, length)
            coordinate = netcdf.createVariable(name, "f4", (name,))
            coordinate[:], coordinate.units = first + step * np.arange(length), units
        variable = netcdf.createVariable("sst", "i2", tuple(axes))
        variable[:], variable.units, variable.scale_factor, variable._FillValue = stored, "degC", 0.01, np.int16(-32768)
        netcdf.flush()
        files = {"observations": ("sea.nc", file.getvalue())}
    return Example(
        "Sea under clouds", "Forty days of a satellite's temperatures, in netCDF.", files, truth.reshape(40, -1)
    )


EXAMPLES: dict[str, Callable[[], Example]] = {
    "sensor-log": sensor_log,
    "ratings": ratings,
    "inpainting": inpainting,
    "sensing": compressed_sensing,
    "network": network,
    "scan": scan,
    "sea": sea,
}
