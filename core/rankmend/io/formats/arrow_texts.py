"""Spell Arrow's times and ids as text, the same with or without pandas."""

import json
import uuid
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.errors import InputError

# For a frequency of pandas: NumPy's unit, how many of it a period lasts, and where the period 0 starts.
_PERIODS = {
    "Y-DEC": ("Y", 1, 0), "A-DEC": ("Y", 1, 0), "Q-DEC": ("M", 3, 0), "M": ("M", 1, 0), "W-SUN": ("D", 7, -10),
    "D": ("D", 1, 0), "h": ("h", 1, 0), "H": ("h", 1, 0), "min": ("m", 1, 0), "T": ("m", 1, 0), "s": ("s", 1, 0),
}  # fmt: skip


def period_starts(ordinals: Any, description: bytes) -> Any:
    """pandas stores periods as counts, which would pass for values. Those of a rare frequency become plain labels."""
    if (frequency := json.loads(description).get("freq")) not in _PERIODS:
        return pc.binary_join_element_wise("period", ordinals.cast(pa.string()), " ")
    unit, length, first = _PERIODS[frequency]
    starts = (ordinals.fill_null(0).to_numpy() * length + first).astype(f"M8[{unit}]")
    empty = np.asarray(ordinals.is_null())
    return pa.chunked_array([pa.array(starts.astype("M8[D]" if unit in "YMD" else "M8[s]"), mask=empty)])


def as_text(column: Any, name: str) -> Any:
    """A chunked array of strings, with "" for null."""
    kind = column.type
    if pa.types.is_timestamp(kind):
        return _stamps(column, name).fill_null("")
    is_binary = pa.types.is_binary(kind) or pa.types.is_large_binary(kind) or pa.types.is_fixed_size_binary(kind)
    try:
        if not (pa.types.is_fixed_size_binary(kind) and kind.byte_width == 16):
            return column.cast(pa.string()).fill_null("")
    except pa.ArrowInvalid:
        if not is_binary:
            raise
    # The prefix keeps an id such as 1e10 from being read as a number.
    texts = [
        "" if each is None else str(uuid.UUID(bytes=each)) if len(each) == 16 else f"0x{each.hex()}"
        for each in column.to_pylist()
    ]
    return pa.chunked_array([texts], pa.string())


def _stamps(column: Any, name: str) -> Any:
    """As Python prints them: 2026-05-01 06:00:00, then six or nine decimals if there are any, then the offset."""
    kind = column.type
    try:
        local = pc.local_timestamp(column) if kind.tz else column
    except pa.ArrowInvalid:
        raise InputError(f"column {name!r} is in the unknown time zone {kind.tz!r}. Save it in UTC.") from None
    seconds = local.cast(pa.timestamp("s"), safe=False)
    if seconds.cast(local.type).equals(local):
        texts = seconds.cast(pa.string())
    else:
        texts = local.cast(pa.timestamp("ns" if kind.unit == "ns" else "us")).cast(pa.string())
        texts = pc.replace_substring_regex(texts, r"\.0+$|(\.[0-9]{6})000$", r"\1")
    if not kind.tz:
        return texts
    shifts = pc.subtract(local, column.cast(local.type)).cast(pa.duration("s")).cast(pa.int64())
    distinct = pc.unique(shifts).drop_null()
    offsets = pa.array([_offset(shift) for shift in distinct.to_pylist()], pa.string())
    return pc.binary_join_element_wise(texts, offsets.take(pc.index_in(shifts, distinct)), "")


def _offset(shift: int) -> str:
    minutes, seconds = divmod(abs(shift), 60)
    return f"{'-' if shift < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
