"""What a feed does now and then: look back for faults too slight to see in one value, and for new seasons."""

import numpy as np

from rankmend.faults.search import FEWEST_VALUES, Search
from rankmend.feeds.monitor import ADOPTED_VALUES, Episode, Monitor
from rankmend.feeds.window import Window
from rankmend.modalities.timeseries.seasons import find_periods
from rankmend.transforms.detection import seasonal_for, standardise

# Faults are looked for after this many rows, in this many steps, and in so many series at a time.
_SEARCH_ROWS, _SEARCHED_STEPS, _SEARCHED_SERIES = 48, 1000, 40
_SEASON_ROWS = 480


def periods_of(window: Window) -> list[float]:
    table = window.measured(len(window))
    table = table[(window.good.sum(axis=1) >= FEWEST_VALUES) & (np.ptp(window.values, axis=1) > 0)]
    standardise(table)
    return find_periods(table, np.zeros(table.shape, bool)) if len(table) else []


def review(window: Window, monitor: Monitor) -> list[Episode]:
    """Returns the faults that are news."""
    number = int(window.numbers[-1])
    if number % _SEASON_ROWS == 0 and not window.periods:
        window.periods = periods_of(window)
    if number % _SEARCH_ROWS or not monitor.is_searching:
        return []
    table = window.measured(_SEARCHED_STEPS)
    chosen = np.flatnonzero(monitor.sensors & (np.count_nonzero(~np.isnan(table), axis=1) >= FEWEST_VALUES))
    if not len(chosen):
        return []
    blocks = np.array_split(chosen, -(-len(chosen) // _SEARCHED_SERIES))
    block = blocks[number // _SEARCH_ROWS % len(blocks)]
    units = standardise(table := table[block])
    periods = [each for each in window.periods if 2 * each < table.shape[1]]
    search = Search(table, units, seasonal_for(periods), lambda: None)
    search.run()
    news = []
    for fault in (each.in_units(units[each.series]) for each in search.faults):
        series, steps = int(block[fault.series]), fault.steps + len(window) - table.shape[1]
        first, last = window.instants[steps[[0, -1]]].tolist()
        # The upload's own faults are its job's to list, and what is old has been looked at before.
        if window.numbers[steps[-1]] <= max(number - 2 * _SEARCH_ROWS * len(blocks), 0):
            continue
        known = [each for each in monitor.episodes if each.series == series and each.kind != "spike"]
        if episode := next((each for each in known if each.first <= last and first <= each.last), None):
            if episode.fails or episode.kind != fault.kind:
                continue
        else:
            news.append(episode := monitor.begin(fault.kind, series, first, fault.size, fails=False))
        episode.last, episode.cells, episode.size = last, len(steps), float(fault.size)
        is_under_way = not window.good[series, steps[-1] + 1 :].any() and len(steps) < ADOPTED_VALUES
        is_free = not any(each.is_open for each in known)
        if fault.fails and is_under_way and is_free and (fault.kind == "offset" or np.log10(abs(fault.size)) % 1 == 0):
            episode.fails = episode.is_open = True
            episode.error = float(np.nanmax(fault.errors))
            window.values[series, steps[0] :] = episode.correct(window.values[series, steps[0] :])
    return news
