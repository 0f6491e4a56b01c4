"""A result in a notebook: a figure, and a short summary."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from rankmend.common.arrays import thin
from rankmend.data.problems import Completion
from rankmend.errors import InputError

_DEFAULT_SERIES, _POINTS, _MOST_SIDE, _LISTED = 4, 20_000, 2000, 12


def plot(result: Any, columns: Sequence[Any] | None) -> Any:
    try:
        from matplotlib import dates, pyplot
    except ImportError as error:
        raise ImportError("Result.plot needs matplotlib: pip install 'rankmend[plot]'") from error
    problem = result.problem if isinstance(result.problem, Completion) else None
    if columns is None and (
        result.kind != "completion" or result.input.keys() & {"image", "cube"} or result.estimate.is_uniform
    ):
        return _matrix(pyplot, result)
    timeline = problem.description.timeline if problem else None
    side = timeline.axis if timeline else result.estimate.time_axis or 0
    if columns is None:
        series = _gappiest(result, problem, side)
    else:
        names = [columns] if isinstance(columns, str | int) else list(columns)
        series = result.axes[1 - side].locate(names)
        if not len(series) or (series == result.shape[1 - side]).any():
            raise InputError(f"columns: expected some of the result's {result.axes[1 - side].word}s, not {names}.")
    figure, panels = pyplot.subplots(
        len(series), sharex=True, squeeze=False, figsize=(9, 0.8 + 1.8 * len(series)), layout="constrained"
    )
    order = np.argsort(timeline.steps, kind="stable") if timeline else np.arange(result.shape[side])
    lines = thin(order, _POINTS)
    dated = timeline is not None and timeline.seconds is not None
    places = timeline.steps[lines] if timeline else lines
    if timeline and timeline.seconds is not None:
        places = (timeline.seconds[lines] * 1e3).astype("datetime64[ms]")
    for panel, position in zip(panels[:, 0], series.tolist(), strict=True):
        _series(panel, result, problem, side, position, lines, places)
    if dated:
        panels[-1, 0].xaxis.set_major_formatter(dates.ConciseDateFormatter(panels[-1, 0].xaxis.get_major_locator()))
    panels[-1, 0].set_xlabel("time" if dated else "step" if timeline else result.axes[side].word)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return _handed_over(pyplot, figure)


def _handed_over(pyplot: Any, figure: Any) -> Any:
    """A notebook shows every open figure, and then a returned one again."""
    if "inline" in pyplot.get_backend():
        pyplot.close(figure)
    return figure


def _gappiest(result: Any, problem: Completion | None, side: int) -> Any:
    wanted = result.estimate.filled[1 - side].copy()
    if problem and not side:
        wanted[
            [each.index for each in problem.description.columns if each.index is not None and each.role != "value"]
        ] = False
    lines = np.flatnonzero(wanted)
    return (
        np.sort(lines[np.argsort(problem.counts[1 - side][lines], kind="stable")][:_DEFAULT_SERIES])
        if problem
        else lines[:_DEFAULT_SERIES]
    )


def _series(
    panel: Any, result: Any, problem: Completion | None, side: int, position: int, lines: Any, places: Any
) -> None:
    pair = lines, np.full(len(lines), position)
    cells, measured = (pair[side], pair[1 - side]), np.full(result.shape[side], np.nan)
    if problem:
        own = problem.by_row if side else problem.by_col
        span = slice(*own.starts[position : position + 2])
        measured[own.crossings[span]] = own.values[span]
    measured, found = measured[lines], result.predict_at(*cells, 0.9)
    bad = result.outliers.holds(*cells) if problem else np.zeros(len(lines), bool)
    changed = (np.isnan(measured) | bad) & result.estimate.filled[side][lines]
    panel.plot(places, np.where(bad, np.nan, measured), ".", color="0.3", markersize=2.5, label="measured")
    panel.vlines(places[changed], found.lower[changed], found.upper[changed], color="C0", alpha=0.3)
    panel.plot(
        places[changed], found.values[changed], ".", color="C0", markersize=3.5, label="estimate, with 90% interval"
    )
    low, high = panel.get_ylim()
    # Outliers are pinned to the edge rather than let flatten the series.
    panel.plot(
        places[bad], np.clip(measured[bad], low, high), "x", color="C3", clip_on=False, in_layout=False, label="outlier"
    )
    panel.set_ylim(low, high)
    panel.set_ylabel(str(result.axes[1 - side].name(position))[:30], parse_math=False)


def _matrix(pyplot: Any, result: Any) -> Any:
    figure, panel = pyplot.subplots(layout="constrained")
    film, planes = result.spec.col_operator, result.input.get("image", {}).get("channels", 1)
    if film:
        values = result.matrix(slice(1)).reshape(film.fourier)
    elif cube := result.input.get("cube"):
        values = result.matrix().reshape(cube["shape"])[
            tuple(slice(None) if axis in cube["plane"] else 0 for axis in range(len(cube["shape"])))
        ]
    elif planes >= 3:
        values = result.matrix().reshape(result.shape[0], planes, -1).transpose(0, 2, 1)[:, :, :3]
        values = np.clip(values / (np.nanmax(values) if "dtype" in result.input["image"] else 255), 0, 1)
    else:
        values = result.matrix(*(slice(None, None, -(-lines // _MOST_SIDE)) for lines in result.shape))
    true_shape = film or result.kind == "completion" or max(values.shape) <= 4 * min(values.shape)
    drawn = panel.imshow(
        values, cmap="gray" if film or result.kind == "completion" else None, aspect="equal" if true_shape else "auto"
    )
    panel.set(
        title="The first frame" if film or "cube" in result.input else "The recovered matrix",
        xlabel="column",
        ylabel="row",
    )
    if values.ndim == 2:
        figure.colorbar(drawn)
    return _handed_over(pyplot, figure)


def as_html(result: Any) -> str:
    (m, n), holdout = result.shape, result.holdout
    parts = [f"<p><b>Rankmend result</b>: {m:,} × {n:,}, rank {result.rank}, {len(result.outliers):,} outliers.</p>"]
    errors = result.column_errors
    if errors is not None and len(known := np.flatnonzero(np.isfinite(errors[:, 0]))):
        simple = "The median's" if holdout is None or holdout.simple_mae is None else "Interpolation's"
        rows = "".join(
            f"<tr><th>{escape(str(result.axes[1].name(col)))}</th>"
            f"<td>{errors[col, 0]:.3g}</td><td>{errors[col, 1]:.3g}</td></tr>"
            for col in known[:_LISTED].tolist()
        )
        parts.append(f"<table><tr><th>Column</th><th>Mean error of a fill</th><th>{simple}</th></tr>{rows}</table>")
        parts += [f"<p>And {len(known) - _LISTED:,} more columns.</p>"] * (len(known) > _LISTED)
    elif holdout:
        parts.append(f"<p>The mean error on {holdout.count:,} held-out values was {holdout.mae:.3g}.</p>")
    else:
        parts.append(f"<p>The error was not measured. {escape(result.holdout_reason or '')}</p>")
    parts += [f"<p><b>{escape(notice.code)}</b>: {escape(notice.message)}</p>" for notice in result.warnings]
    return "".join(parts)
