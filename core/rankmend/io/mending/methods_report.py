"""A short account of a fit in plain words, to be adapted for the methods section of a paper."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from rankmend.data.problems import Completion
from rankmend.errors import InputError
from rankmend.faults.events import KINDS
from rankmend.io.mending.reports import list_columns
from rankmend.result import Result

_MOST_COLUMNS, _WIDTH = 30, 100
_DATA = {
    "log": "a multivariate time series",
    "ordered": "a sequence in the file's order, in which neighbours are alike",
    "records": "independent records",
    "picture": "a picture",
    "cube": "the slices of an array",
}
_CANDIDATES = {
    "low_rank": "the low-rank factorisation",
    "stationary": "a stationary Gaussian process, with a cross-spectrum fitted by EM",
    "like_cycles": "analogue days",
    "low_rank_and_neighbours": "the factorisation with its residuals interpolated",
    "linear": "linear interpolation",
    "spline": "spline interpolation",
    "cp": "the CP decomposition",
    "tucker": "kriging under a Tucker model, whose bases and spectrum were fitted by EM",
    "mixture": "a mixture of Student's t distributions over the rows of one unfolding",
    "trees": "a forest of regression trees",
}


def write_report(result: Result) -> str:
    if not isinstance(problem := result.problem, Completion):
        raise InputError("A report needs a table and its observations. Sensing has none, nor has a saved result.")
    described = problem.description.columns or (problem.shape[1] <= _MOST_COLUMNS and "cube" not in result.input)
    columns = [each for each in list_columns(result) if each["role"] == "value"] if described else []
    sections = {
        "Missing data": _missing(result, problem, columns),
        "Imputation": _models(result),
        "Rules": _rules(result),
        "Validation": _validation(result, columns),
        "Assumptions": _assumptions(result),
        "Warnings": (f"- {notice.message}" for notice in result.warnings),
    }
    bodies = {title: "\n".join(map(_wrapped, lines)) for title, lines in sections.items()}
    return "\n".join(f"{title}\n{body}\n" for title, body in bodies.items() if body)


def _wrapped(line: str) -> str:
    """A heading of the user's cannot begin a line or a section of its own."""
    printable = "".join(each if each.isprintable() else " " for each in line)
    return textwrap.fill(printable, _WIDTH, subsequent_indent="  " * line.startswith("- "), break_on_hyphens=False)


def _listed(lines: list[str]) -> list[str]:
    return lines[:_MOST_COLUMNS] + [f"- and {len(lines) - _MOST_COLUMNS:,} more"] * (len(lines) > _MOST_COLUMNS)


def _missing(result: Result, problem: Completion, columns: list[dict[str, Any]]) -> Iterator[str]:
    (m, n), limited = problem.shape, len(problem.description.limits)
    if cube := result.input.get("cube"):
        places = int(result.estimate.filled[1].sum())
        shape, gaps = " × ".join(f"{length:,}" for length in cube["shape"]), m * places - problem.count
        yield f"The array has {shape} cells. {gaps:,} ({gaps / (m * places):.1%}) were missing."
        if places < n:
            yield f"A further {n - places:,} places have no value at any step. They were not imputed."
        return
    is_wide = bool(columns) and not problem.description.is_long
    width = len(columns) if is_wide else n
    gaps = sum(each["gaps"] for each in columns) if is_wide else max(m * n - problem.count - limited, 0)
    share = gaps / (m * width)
    yield f"The table has {m:,} rows and {width:,} columns of values. {gaps:,} cells ({share:.1%}) were missing."
    gapped = sorted((each for each in columns if each["gaps"] and is_wide), key=lambda each: -each["gaps"])
    yield from _listed([f"- {each['name']}: {each['gaps']:,} ({each['gaps'] / m:.1%})" for each in gapped])
    if absent := result.input.get("time", {}).get("absent"):
        yield f"A further {absent:,} steps of time have no row."
    if skipped := sum(int(rows.sum()) for rows in (result.rule_set.skipped.values() if result.rule_set else [])):
        yield f"A further {skipped:,} blanks are questions that were not asked. They were not imputed."
    if limited:
        yield f"A further {limited:,} cells hold a detection limit in place of a value."


def _models(result: Result) -> Iterator[str]:
    spec, local = result.spec, result.choices.get("local", {})
    release = result.release or "(a release that did not record its number)"
    yield f"Missing values were imputed with Rankmend {release}, method {spec.method}, seed {spec.seed}."
    form = "CP decomposition" if result.estimate.decomposition else "matrix factorisation"
    low_rank = f"a {form} of rank {result.rank} under the {result.fitted_loss.name} loss"
    if local.get("used") and (weights := local.get("weights")):
        kind = "ordered" if local["kind"] == "log" and "time" not in result.input else local["kind"]
        yield (
            f"The rows were modelled as {_DATA.get(kind, kind)}, by a stacked ensemble whose weights "
            f"were chosen on held-out values. Its low-rank member is {low_rank}. The mean weights were:"
        )
        ranked = sorted(weights.items(), key=lambda item: -item[1])
        yield from (
            f"- {_CANDIDATES.get(name, name.replace('_', ' '))}: {share:.0%}"
            for name, share in ranked
            if share >= 0.005
        )
    else:
        yield f"The model is {low_rank}."
    if panel := result.choices.get("panel"):
        yield f"The rows belong to {panel['units']:,} units, each with a time series of its own."
    if result.censored:
        yield "Detection limits entered as intervals, by censored (Tobit) regression with data augmentation."
    yield f"{len(result.outliers):,} measured values were flagged as outliers. Only a cleaned table replaces them."
    if len(faults := result.sensor_faults):
        counts = np.bincount(faults.kinds[faults.fails], minlength=len(KINDS))
        found = ", ".join(f"{count:,} {kind}" for kind, count in zip(KINDS, counts, strict=True) if count) or "none"
        yield (
            f"By kind, the faults were: {found}. Offsets, drifts and changes of unit were estimated by intervention "
            f"analysis, and corrected before the fit. {(~faults.fails).sum():,} suspects were kept as measured."
        )
    yield "Draws for multiple imputation add errors from the held-out error distribution to the predictions."


def _rules(result: Result) -> Iterator[str]:
    if result.rules:
        yield "Imputed values obey these rules:"
    for rule in result.rules:
        broken = f", of which {rule['broken']:,} break it" * bool(rule["broken"])
        tested = f", tested in {rule['tested']:,} rows" * bool(rule["tested"])
        yield f"- {rule['rule']} ({'declared' if rule['declared'] else 'found'}{tested}{broken})"


def _validation(result: Result, columns: list[dict[str, Any]]) -> Iterator[str]:
    if (holdout := result.holdout) is None:
        yield f"The error was not measured. {result.holdout_reason or ''}"
        return
    scored = [each for each in columns if each["mae"] is not None and each["gaps"]]
    pooled = "" if scored else f" Their mean absolute error was {holdout.mae:.3g}."
    yield f"Measured values were held out, some more than once, for {holdout.count:,} predictions.{pooled}"
    if scored:
        simple = "linear interpolation" if result.estimate.time_axis is not None else "the column's median"
        yield f"The mean absolute errors, before any rule was applied, were (in brackets, that of {simple}):"
        others = ["" if each["simple_mae"] is None else f" ({each['simple_mae']:.3g})" for each in scored]
        yield from _listed(
            [f"- {each['name']}: {each['mae']:.3g}{other}" for each, other in zip(scored, others, strict=True)]
        )


def _assumptions(result: Result) -> Iterator[str]:
    limits = " Values past a detection limit are taken to continue the normal or lognormal distribution of the others."
    yield (
        "Values are assumed to be missing at random (MAR): whether a value is missing may depend on what was measured, "
        "but not on the value itself. This includes missing completely at random (MCAR). If values are missing not at "
        "random (MNAR), the imputations are biased, and the held-out error does not show it."
        + limits
        * bool(result.censored)
    )
