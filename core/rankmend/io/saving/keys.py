"""Every stored key, with the attribute that it holds. An attribute may be renamed; a key never is."""

from pathlib import Path
from typing import IO, Any

from rankmend.common.arrays import Array
from rankmend.errors import InputError
from rankmend.io.formats.archive import read_archive

# Format 2 is a result whose estimate is not one plain factorization, and format 3 one with more than a time series'
# local part, or with figures for each column. All else is still written as format 1.
VERSION = 3

# The readers of formats 1 and 2 refuse a spec with any other field.
OLDER_SPEC = {
    "method", "rank", "loss", "ridge", "offsets", "bounds", "tolerance", "max_iterations", "time_limit", "seed",
    "holdout", "options", "partitions", "input",
}  # fmt: skip
OLDER_INPUT = {
    "layout", "missing", "shape", "variable", "duplicates", "sheet", "encoding", "separator", "decimal", "skip_rows",
    "header", "label_columns", "ignore_columns", "keep_blank",
}  # fmt: skip

# In the header.
RESULT = {
    "kind": "kind",
    "row_labels": "row_labels",
    "col_labels": "col_labels",
    "noise_scale": "noise_scale",
    "holdout_reason": "holdout_reason",
    "choices": "choices",
    "stop_reason": "stop_reason",
    "solve_seconds": "solve_seconds",
    "input": "input",
}
HOLDOUT = {"rmse": "rmse", "mae": "mae", "median_error": "median_error", "count": "count"}
# Apart from HOLDOUT, where the first release would refuse a further key.
HOLDOUT_EXTRAS = {"holdout_simple_mae": "simple_mae"}
NOTICE = {"code": "code", "message": "message"}
# A loss has only some of these.
LOSS = {"width": "width", "tau": "tau", "nu": "nu", "contamination": "contamination", "reach": "reach"}
TRACE = {
    "iteration": "iteration",
    "objective": "objective",
    "seconds": "seconds",
    "change": "change",
    "scale": "scale",
    "phase": "phase",
}
OUTLIERS = {"threshold": "threshold", "scale": "scale"}
UNCERTAINTY = {"noise_scale": "noise_scale", "degrees": "degrees"}
COLUMN = {
    "name": "name", "position": "position", "role": "role", "type": "type", "index": "index", "gaps": "gaps",
    "words": "words", "suggested": "suggested", "heading": "heading",
}  # fmt: skip
TIMELINE = {"axis": "axis", "regular": "regular"}
ARRANGEMENT = {"words": "words", "in_time": "in_time"}
ANGLE = {"sine": "sine", "cosine": "cosine", "start": "start"}
METER = {"column": "column"}

# Arrays. The reader of format 1 takes every array for a field if it knows its prefix, and passes over the others.
RESULT_ARRAYS = {"result.known_rows": "known_rows", "result.known_cols": "known_cols"}
FACTOR_ARRAYS = {
    "factors.left": "left",
    "factors.right": "right",
    "factors.row_offsets": "row_offsets",
    "factors.col_offsets": "col_offsets",
}
DEVIATION_ARRAYS = {
    "deviations.left": "left",
    "deviations.right": "right",
    "deviations.row_offsets": "row_offsets",
    "deviations.col_offsets": "col_offsets",
}
UNCERTAINTY_ARRAYS = {
    "uncertainty.row_noise": "row_noise",
    "uncertainty.col_noise": "col_noise",
    "uncertainty.scores": "scores",
}
BETWEEN_ARRAYS = {
    "between.row_groups": "row_groups",
    "between.col_groups": "col_groups",
    "between.row_sizes": "row_sizes",
    "between.col_sizes": "col_sizes",
    "between.doubts": "standard_errors",
}
OUTLIER_ARRAYS = {
    "outliers.rows": "rows",
    "outliers.cols": "cols",
    "outliers.observed": "observed",
    "outliers.fitted": "fitted",
    "outliers.scores": "scores",
}
BOUND_ARRAYS = {"bounds.low": "low", "bounds.high": "high", "bounds.dry": "dry"}
# Written only in format 3, but read in any: one release put it in the older ones too.
COLUMN_ERRORS, ROW_ERRORS = "result.column_errors", "result.row_errors"
PLACEMENT_ARRAYS = {"placement.rows": "rows", "placement.cols": "cols", "placement.shifts": "shifts"}
VERBATIM_ARRAYS = {"values": "values"}
METER_ARRAYS = {"offsets": "offsets", "low": "low", "high": "high", "starts": "starts", "unsure": "unsure"}
TIMELINE_ARRAYS = {"timeline.steps": "steps", "timeline.starts": "starts", "timeline.delays": "delays"}
ORIGIN_CELLS = "origin.rows", "origin.cols", "origin.values"
# The upload's own bytes. They come last in a stored problem, after all else that only the mended copy needs.
ORIGINAL = "origin.file"
BLOCK_ARRAYS = {"block.held": "held", "block.held_values": "held_values"}
LINE_ARRAYS = {
    "lines.starts": "starts",
    "lines.crossings": "crossings",
    "lines.values": "values",
    "lines.root_weights": "root_weights",
}


def read(
    file: IO[bytes], content: str, mapped: Path | None = None, until: str | None = None, left: Any = None
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and the arrays of an archive that must hold that `content`."""
    header, arrays = read_archive(file, mapped, until, left)
    if header["content"] != content:
        raise InputError(f"The file holds a saved {header['content']}, not a {content}.")
    if header["version"] > VERSION:
        raise InputError("The file was saved by a later release of Rankmend. Upgrade to open it.")
    return header, arrays
