"""Whether a job is small enough for the lane that long jobs cannot block, by a rough estimate of its fit's cost."""

from typing import Any

# Processor seconds for each value in a table of records, the dearest kind; and for each cell that is held densely.
_VALUE_SECONDS, _CELL_SECONDS = 6e-5, 8e-6
# The rank past which its square sets the cost, and how much dearer the second-order solver is.
_USUAL_RANK, _SECOND_ORDER = 60, 4
_SMALL_SECONDS, _MOST_LINES, _MOST_ITERATIONS = 3.0, 20_000, 2000


def estimated_seconds(spec: dict[str, Any], report: dict[str, Any]) -> float:
    (m, n), values, time = report["shape"], report["observed"], report.get("time")
    # Each word of a text column is fitted as a column of its own.
    values += m * report.get("categories", 0)
    if "observations_shape" in report:
        values = max(10 * values, m * n)
    elif report["kind"] == "sensing":
        values *= m * n / 100
    cells = m * n if time or report.keys() & {"cube", "image"} else 0
    cells += time["absent"] * (n if time["axis"] == "rows" else m) if time else 0
    rank = spec["rank"] if isinstance(spec.get("rank"), int) else 0
    factor = max(rank / _USUAL_RANK, 1) ** 2 * (_SECOND_ORDER if spec.get("method") == "second-order" else 1)
    return float(factor * max(_VALUE_SECONDS * values, _CELL_SECONDS * cells))


def is_quick(spec: dict[str, Any], report: dict[str, Any]) -> bool:
    bounded = spec.get("tolerance") != 0 and (spec.get("max_iterations") or 0) <= _MOST_ITERATIONS
    return bounded and sum(report["shape"]) <= _MOST_LINES and estimated_seconds(spec, report) <= _SMALL_SECONDS
