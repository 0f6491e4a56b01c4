"""Fold new rows into a result. This runs in a reader process, which keeps the last result open."""

import io
from typing import Any

from pydantic_core import to_json

from rankmend import Result, load_result
from rankmend_service.errors import TooLarge

_MOST_CELLS = 20_000_000
# A larger result would take too much of the memory that the next upload may need.
_KEPT_BYTES = 64 << 20
_kept: dict[str, Result] = {}


class ResultNeeded(Exception):
    """The call must be made again with the saved result."""


def fold_in(job_id: str, saved: bytes | None, rows: list[Any]) -> bytes:
    """Returns the answer's JSON."""
    if saved is not None:
        _kept.clear()
        result = load_result(io.BytesIO(saved))
        if len(saved) <= _KEPT_BYTES:
            _kept[job_id] = result
    elif job_id in _kept:
        result = _kept[job_id]
    else:
        raise ResultNeeded
    if len(rows) * result.shape[1] > _MOST_CELLS:
        raise TooLarge(f"The answer would be past the limit of {_MOST_CELLS:,} cells. Send fewer rows.")
    return to_json({"values": result.fold_in(rows).tolist(), "col_labels": result.col_labels}, inf_nan_mode="null")
