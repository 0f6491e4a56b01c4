"""One series of a result along time, and the patterns that the series share."""

from typing import Any

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.errors import InputError
from rankmend.estimates import algebra
from rankmend.result import Result
from rankmend.validation.scoring import MOST_COLUMNS
from rankmend_service.views.cells import KINDS, MEASURED, OUTLIER, Cells, MendedTable
from rankmend_service.views.names import names_of

# A chart gets about this many points, chosen from at most that many.
_POINTS, _CANDIDATES = 3000, 300_000
# Outliers that repeat one value this often are a stuck run.
_STUCK = 3
# A fault is shown with at least this many steps on each side.
_LEAST_MARGIN = 40
_PATTERNS, _NAMED, _PATTERN_POINTS, _LEAST_SHARE = 3, 3, 1500, 0.02


def time_side(table: MendedTable) -> int:
    """The axis along which a series runs."""
    timeline = table.problem.description.timeline if table.problem else None
    return timeline.axis if timeline else table.result.estimate.time_axis or 0


def time_axis(table: MendedTable) -> tuple[Array, Array, str]:
    """The lines in time order, where each lies on the axis, and what that counts."""
    timeline = table.problem.description.timeline if table.problem else None
    if timeline is None:
        lines, estimate = np.arange(table.result.shape[time_side(table)]), table.result.estimate
        ordered = not table.problem or estimate.time_axis is not None or estimate.is_uniform
        return lines, lines, "steps" if ordered else "lines"
    order = np.argsort(timeline.steps, kind="stable")
    if timeline.seconds is None:
        return order, timeline.steps[order], "steps"
    # When the clocks go back, an hour comes twice.
    return order, np.maximum.accumulate(timeline.seconds[order]), "seconds"


def _names(result: Result, side: int, lines: Array) -> list[str]:
    return names_of(result.axes[side], lines.tolist())


def locate(table: MendedTable, position: int | None, label: str | None) -> int:
    side = 1 - time_side(table)
    axis = table.result.axes[side]
    if label is not None:
        number = int(label) if label.isascii() and label.isdigit() and len(label) < 12 else 0
        position = int(axis.locate([label])[0]) if axis.labels else number - 1 if number else axis.length
    if position is None:
        wanted = table.result.estimate.filled[side] & (table.fillable if side else True)
        gappy = wanted & (table.problem.counts[side] < table.result.shape[1 - side] if table.problem else True)
        return int(np.argmax(gappy if gappy.any() else wanted))
    if position >= axis.length:
        raise InputError(f"There is no {axis.word} {position if label is None else label[:60]!r}.")
    return position


def fault_cells(table: MendedTable, number: int) -> tuple[int, Array]:
    """A fault's series, and the places of its cells among the lines in time order."""
    faults, side = table.result.faults, time_side(table)
    if number >= len(faults) or not table.problem:
        raise InputError(f"There is no fault {number} in a series.")
    cells = [each[slice(*faults.starts[number : number + 2])] for each in (faults.rows, faults.cols)]
    return int(cells[1 - side][0]), np.flatnonzero(np.isin(time_axis(table)[0], cells[side]))


def span_around(places: Array, first: int, last: int) -> list[float]:
    """A span on the axis that shows as much again on each side of those two of its `places`."""
    margin = max(last - first, _LEAST_MARGIN)
    return list(places.take([first - margin, last + margin], mode="clip").tolist())


def around_fault(table: MendedTable, number: int) -> tuple[int, float, float]:
    position, own = fault_cells(table, number)
    start, stop = span_around(time_axis(table)[1], own[0], own[-1])
    return position, start, stop


def _tallies(table: MendedTable) -> dict[str, Array]:
    """Each series' gaps and outliers, and its held-out error beside the simple tool's. NaN where none is known."""
    result, problem, across = table.result, table.problem, 1 - time_side(table)
    count = result.shape[across]
    gaps, outliers, mae, simple = np.full((4, count), np.nan)
    if problem:
        limits = np.bincount(table.limit_cells[across], minlength=count)
        gaps = np.maximum(result.shape[1 - across] - problem.counts[across] - limits, 0)
        if result.rule_set and across:
            gaps -= np.array([result.rule_set.count_skipped(col) for col in range(count)], int)
        outliers = np.bincount((result.outliers.rows, result.outliers.cols)[across], minlength=count)
    if problem and problem.description.uniform and result.holdout:
        # Such a column has too few held-out values of its own, and all share one scale.
        mae[:] = result.holdout.mae
    elif (errors := (result.row_errors, result.column_errors)[across]) is not None:
        mae, simple = errors.T
    return {"gaps": gaps, "outliers": outliers, "mae": mae, "simple_mae": simple}


def errors_of_series(table: MendedTable) -> dict[str, Any]:
    """The same whether the series are the columns, the rows or the ids of a long table."""
    side, problem, positions = time_side(table), table.problem, np.zeros(0, np.intp)
    if problem and not problem.description.uniform and table.result.shape[1 - side] <= MOST_COLUMNS:
        positions = np.arange(table.result.shape[0]) if side else np.flatnonzero(table.fillable)
    fields: dict[str, list[Any]] = {"name": _names(table.result, 1 - side, positions), "position": positions.tolist()}
    fields |= {name: each[positions].tolist() for name, each in _tallies(table).items()}
    series = [dict(zip(fields, each, strict=True)) for each in zip(*fields.values(), strict=True)]
    return {"along": ("rows", "columns")[side], "series": series}


def _with_suspects(table: MendedTable, rows: Array, cols: Array, found: Cells, kinds: Array) -> None:
    """Mark them among these cells, with the repairs that the user may accept."""
    faults = table.result.sensor_faults
    asked, places = faults.repaired(rows, cols)
    is_suspect = ~faults.fails[faults.owners[places]]
    asked, places = asked[is_suspect], places[is_suspect]
    kinds[asked], found.now[asked] = "suspect", table.result.clip(faults.repairs[places], cols[asked])


def series(
    table: MendedTable, position: int, start: float | None, stop: float | None, even: bool = False
) -> dict[str, Any]:
    """The part from `start` to `stop` on its axis.

    A long one keeps its extremes and its outliers; or if `even`, points that are the same in every run on the upload.
    """
    result, side, (lines, places, unit) = table.result, time_side(table), time_axis(table)
    measured = np.full(len(lines), np.nan)
    if problem := table.problem:
        own = problem.by_row if side else problem.by_col
        span = slice(*own.starts[position : position + 2])
        measured[own.crossings[span]] = own.values[span]
    first = 0 if start is None else max(int(np.searchsorted(places, start)) - 1, 0)
    last = len(lines) if stop is None else min(int(np.searchsorted(places, stop, "right")) + 1, len(lines))
    chosen = thin(np.arange(first, max(last, first + 1)), _CANDIDATES)
    cells = lines[chosen], np.full(len(chosen), position)
    found = table.cells(cells[side], cells[1 - side], measured[lines[chosen]])
    kinds, kept = np.array(KINDS, object)[found.kinds], np.arange(len(chosen))
    if any(notice.code == "stuck" for notice in result.warnings):
        seen = np.flatnonzero(~np.isnan(found.was))
        runs = np.cumsum(np.diff(found.was[seen], prepend=np.nan) != 0)
        flagged = found.kinds[seen] == OUTLIER
        kinds[seen[flagged & (np.bincount(runs, flagged)[runs] >= _STUCK)]] = "stuck"
    _with_suspects(table, cells[side], cells[1 - side], found, kinds)
    if len(chosen) > _POINTS and even:
        kept = np.union1d(*(thin(kept[np.isnan(found.was) == is_gap], _POINTS // 2) for is_gap in (True, False)))
    elif len(chosen) > _POINTS:
        shown, width = np.where(found.kinds == MEASURED, found.was, found.now), -(-2 * len(chosen) // _POINTS)
        padded = np.pad(shown, (0, -len(shown) % width), constant_values=np.nan).reshape(-1, width)
        ends = [np.nan_to_num(sign * padded, nan=-np.inf).argmax(axis=1) + kept[::width] for sign in (1, -1)]
        kept = np.unique(np.concatenate([*ends, thin(np.flatnonzero(found.kinds == OUTLIER), _POINTS), kept[[0, -1]]]))
    points = {"x": places[chosen[kept]], "lines": lines[chosen[kept]], "kinds": kinds[kept]}
    points |= {name: getattr(found, name)[kept] for name in ("was", "now", "lower", "upper")}
    points["names"] = np.array(_names(result, side, points["lines"]), object)
    return {
        "name": names_of(result.axes[1 - side], [position])[0], "position": position, "count": result.shape[1 - side],
        "along": ("rows", "columns")[side], "unit": unit, "extent": places[[0, -1]].tolist(),
        "is_value": bool(side or table.fillable[position]), "thinned": len(kept) < last - first,
        **_with_skipped(table, position, points),
        **{name: each[position].item() for name, each in _tallies(table).items()},
    }  # fmt: skip


def _with_skipped(table: MendedTable, position: int, points: dict[str, Array]) -> dict[str, list[Any]]:
    """With a point for each time between them that the file skips, or a line would join the two sides of an outage."""
    timeline = table.problem.description.timeline if table.problem else None
    if timeline and timeline.regular:
        own, absent = timeline.steps[points["lines"]], np.flatnonzero(timeline.absent)
        if len(steps := thin(absent[(absent > own[0]) & (absent < own[-1])], _POINTS)):
            now, lower, upper = table.skipped(position, steps)
            added: dict[str, Any] = {
                "x": np.interp(steps, own, points["x"]),
                "lines": -1,
                "names": "A skipped time",
                "was": np.nan,
            }
            added |= {"kinds": np.where(np.isnan(now), "empty", "skipped"), "now": now, "lower": lower, "upper": upper}
            points = {name: np.insert(each, np.searchsorted(own, steps), added[name]) for name, each in points.items()}
    return {name: each.tolist() for name, each in points.items()}


def patterns(table: MendedTable) -> dict[str, Any]:
    """The low-rank part's strongest components, when every series has the same say."""
    result, side, (lines, places, unit) = table.result, time_side(table), time_axis(table)
    factors, known = result.low_rank.as_factors()[0], result.low_rank.known
    whole = factors.stacked()
    along, across = whole[side][known[side]], whole[1 - side] * known[1 - side][:, None]
    if np.iscomplexobj(along):
        along, across = np.hstack([along.real, along.imag]), np.hstack([across.real, -across.imag])
    across = across * (table.fillable[:, None] if not side else 1)
    along, across = (each / (np.abs(each).max(initial=0) or 1) for each in (along - along.mean(axis=0), across))
    sizes = np.linalg.norm(across @ algebra.triangular_root(along).T, axis=1, keepdims=True)
    # The series of a sensing result share one unit.
    across = across / np.where(sizes > 1e-9 * sizes.max(), sizes, np.inf) if table.problem else across
    curves, values, loadings = algebra.principal_axes(along, across)
    shares, shown = values**2 / (np.sum(values**2) or 1), thin(np.flatnonzero(known[side][lines]), _PATTERN_POINTS)
    found, count = (
        [],
        0 if any(each.code == "no_structure" for each in result.warnings) else min(_PATTERNS, result.rank),
    )
    for index in np.flatnonzero(shares[:count] >= _LEAST_SHARE):
        strongest = np.argsort(-np.abs(loadings[:, index]))[:_NAMED]
        signs = np.sign(loadings[strongest, index])
        curve = curves[(np.cumsum(known[side]) - 1)[lines[shown]], index] * signs[0] * np.sqrt(len(curves))
        names = _names(result, 1 - side, strongest)
        found.append({
            "share": shares[index], "values": curve.tolist(),
            "with": [name for name, sign in zip(names, signs, strict=True) if sign == signs[0]],
            "against": [name for name, sign in zip(names, signs, strict=True) if sign == -signs[0]],
        })  # fmt: skip
    return {"unit": unit, "x": places[shown].tolist(), "names": _names(result, side, lines[shown]), "patterns": found}
