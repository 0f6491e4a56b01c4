"""Open a feed on a fit, and let a feed adopt a later one. The fit's fills and repairs become the feed's past."""

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.errors import InputError
from rankmend.faults.events import KINDS, FaultKind
from rankmend.feeds.calibration import Calibration
from rankmend.feeds.domains import Domain
from rankmend.feeds.feed import Feed
from rankmend.feeds.history import FEWEST_ROWS, History
from rankmend.feeds.model import FeedModel
from rankmend.feeds.monitor import ADOPTED_VALUES, Monitor
from rankmend.feeds.regression import Forecaster
from rankmend.feeds.review import periods_of
from rankmend.feeds.window import LONGEST, NO_ROW, Window, capacity_for
from rankmend.lowrank import methods

# So many of the upload's last steps each have a value held out, which gives the first intervals.
_HELD_OUT = 450


def open_feed(history: History) -> Feed:
    rows, layout = history.rows[-LONGEST:], history.layout()
    instants, (values, good) = history.instants[rows], history.mended(rows)
    domains = history.domains(np.where(good & (values == history.measured(rows)), values, np.nan))
    distances = np.diff(instants) / (layout.time_format.step if layout.time_format else 1)
    # Rows with one time share a step, and an absence is cut as the window would cut it.
    steps = np.append(0, np.cumsum(np.clip(np.rint(distances), distances > 0, LONGEST // 16))).astype(np.intp)
    steps -= max(steps[-1] + 1 - LONGEST, 0)
    inside, length = steps >= 0, steps[-1] + 1
    table, is_good = np.full((len(domains), length), np.nan), np.zeros((len(domains), length), bool)
    numbers, times = np.full(length, NO_ROW), np.full(length, instants[inside][0])
    for whole, own in ((table.T, _continuous(values, domains)), (is_good.T, good), (times, instants)):
        whole[steps[inside]] = own[inside]
    numbers[steps[inside]] = np.arange(1 - len(rows), 1)[inside]
    table[np.isnan(table).all(axis=1)] = 0
    window = Window(interpolation.linear(table), is_good, numbers, times, LONGEST, [])
    given = methods.options_of(history.findings.spec).period if history.findings.spec.method == "auto" else None
    periods, monitor = [float(given)] if given else periods_of(window), history.monitor(window, domains)
    capacity = capacity_for(periods)
    table, is_good, numbers, times = (each[..., -capacity:].copy() for each in (window.values, is_good, numbers, times))
    window, calibration = Window(table, is_good, numbers, times, capacity, periods), Calibration()
    _continue_faults(history, window, monitor)
    forecaster = Forecaster(window)
    for step in np.flatnonzero(window.good.any(axis=0))[-_HELD_OUT:].tolist():
        calibration.hold_out(forecaster, step)
    last = layout.time_format.spell(int(instants[-1])) if layout.time_format else None
    return Feed(layout, FeedModel(window, monitor, calibration, domains, history.relations()), last)


def _continue_faults(history: History, window: Window, monitor: Monitor) -> None:
    """Those that are still under way in a series' last value."""
    faults, rows = history.findings.sensor_faults, history.rows[-len(window) :]
    measured = history.measured(rows)
    lasts = len(rows) - 1 - np.argmax(~np.isnan(measured[::-1]), axis=0)
    for series, cell in enumerate(faults.find(rows[lasts], history.cols).tolist()):
        if cell < 0 or not faults.fails[number := faults.owners[cell]]:
            continue
        kind, value, cells = KINDS[faults.kinds[number]], faults.observed[cell], np.flatnonzero(faults.owners == number)
        if kind in ("offset", "drift", "scale", "stuck"):
            is_factor = kind == "scale" and np.isclose(value, faults.sizes[number] * faults.repairs[cell])
            name: FaultKind = "scale" if is_factor else "stuck" if kind == "stuck" else "offset"
            size = value - faults.repairs[cell] if name == "offset" else faults.sizes[number] if is_factor else value
            episode = monitor.begin(name, series, history.instants[faults.rows[cells]].min(), size, fails=True)
            episode.last, episode.cells = int(history.instants[rows[lasts[series]]]), len(cells)
            episode.error = float(np.nan_to_num(faults.errors[cell]))
            if episode.is_corrected and episode.cells > ADOPTED_VALUES:
                monitor.adopt(window, episode)


def adopt(feed: Feed, history: History, last_number: int) -> None:
    """`history` is a fit of the feed's rows up to that one. Its hindsight replaces the feed's guesses."""
    model, window, count = feed.model, feed.model.window, history.problem.shape[0]
    if len(history.series) != len(model.domains):
        raise InputError("The refit has other series than the feed.")
    steps = np.flatnonzero((window.numbers <= last_number) & (window.numbers > last_number - count))
    if not len(steps):
        return
    values, good = history.mended(window.numbers[steps] + count - 1 - last_number)
    own = window.values[:, steps].T
    # Where the feed stands at another level, as after a reset or a change that it has adopted, its own past stays.
    ends = np.where(good & window.good[:, steps].T, np.abs(values - own) <= 1e-9 * np.abs(own), True)
    agrees = ends[-FEWEST_ROWS:].all(axis=0) & (ends.mean(axis=0) > 0.8) & ~np.isnan(values).any(axis=0)
    agrees &= [each.turn is None and not each.is_meter for each in model.domains]
    cells = np.ix_(agrees, steps)
    window.values[cells], window.good[cells] = values.T[agrees], good.T[agrees]
    window.periods = periods_of(window) or window.periods


def _continuous(values: Array, domains: list[Domain]) -> Array:
    """With directions unwrapped and meters' resets undone, both so that the last value stays as it is."""
    values = values.copy()
    for own, domain in zip(values.T, domains, strict=True):
        if not np.isnan(own).any() and (domain.is_meter or domain.turn is not None):
            changes = np.maximum(np.diff(own), 0) if domain.is_meter else (np.diff(own) + 180) % 360 - 180
            own[:-1] = own[-1] - np.cumsum(changes[::-1])[::-1]
    return values
