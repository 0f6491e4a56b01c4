"""Read dates and times as people write them, from one column or from several."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.common.arrays import Array
from rankmend.data import time_patterns
from rankmend.data.month_names import month_number
from rankmend.data.roles import as_text
from rankmend.data.sheet import Field, sample
from rankmend.data.time_patterns import field_named, is_time_name
from rankmend.data.zones import find_zone

SECOND = 1_000_000
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
# A plain number past this, which is in 1973, counts from 1970 and is no duration.
SINCE_1970 = 10**8 * SECOND
UNKNOWN = np.iinfo(np.int64).min
# Years of two digits run from 1940 to 2039.
_CENTURY_TURN = 40
# A column is a time column if this share of its cells can be read as one.
_READABLE = 0.9
# Times with no year lie in this one, or with a 29th of February in the one before.
YEARLESS = 2001
_DURATION_UNITS = {"s": SECOND, "ms": 1000, "us": 1, "ns": 0.001}


@dataclass(frozen=True)
class Reading:
    """One way to read one column."""

    position: int
    # A chunked Arrow array of strings.
    cells: Any
    pattern: str
    # Each of shape (rows,), with NaN where a cell lacks it.
    fields: dict[str, Array]
    readable: Array
    # The fields that the column writes with no leading zero.
    unpadded: frozenset[str]
    # How the column calls the months that it has, if by name.
    months: dict[int, str]
    # The fewest and the most decimals of a plain number or a fractional hour, and their mark.
    decimals: tuple[int, int]
    mark: str
    # Microseconds for each unit of a plain number.
    unit: float = SECOND
    # The time zone, if the column's type or its cells name one.
    zone: str | None = None
    is_duration: bool = False


def readings(cells: Any, position: int, name: str | None, surely: bool = False) -> list[Reading]:
    """The ways to read a column as times: 03/04/2026 has two. With `surely`, plain numbers need no heading."""
    first = [cell for cell in sample(cells, 0, 50) if cell]
    patterns = [*time_patterns.PATTERNS]
    if (field := field_named(name)) and field != "year":
        patterns.append(time_patterns.field_pattern(field))
    fractional = [time_patterns.FRACTIONAL[field]] if field in time_patterns.FRACTIONAL else []
    if field == "hour" and not all(cell.endswith((".00", ".50")) for cell in first):
        fractional.insert(0, time_patterns.DOTTED_CLOCK)
    patterns += fractional
    # Past the hours of a day, "hr" is a heart rate.
    if surely or (is_time_name(name) and (name or "").lower() != "hr"):
        patterns += time_patterns.HEADED_PATTERNS
    found: list[Reading] = []
    for pattern in patterns:
        if found and pattern != time_patterns.MONTH_FIRST:
            break
        if 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in first) > len(first):
            reading = read_column(texts := as_text(cells), position, pattern)
            # Hours that go on past 24 are a duration.
            needed = np.mean(pc.not_equal(texts, "").to_numpy()) if pattern in fractional else 0
            found += [reading] if reading.readable.mean() >= max(_READABLE, needed) else []
    best = max((each.readable.sum() for each in found), default=0)
    return [each for each in found if each.readable.sum() == best]


def is_duration(field: Field) -> bool:
    return field.stored is not None and pa.types.is_duration(field.stored)


def field_readings(field: Field, surely: bool = False) -> list[Reading]:
    """Also takes what the column's stored type says: its time zone, or the unit of its durations."""
    if is_duration(field):
        reading = read_column(as_text(field.cells), field.position, time_patterns.NUMBER)
        reading = replace(reading, unit=_DURATION_UNITS[field.stored.unit], is_duration=True)
        return [reading] * bool(reading.readable.mean() >= _READABLE)
    zone = getattr(field.stored, "tz", None)
    return [replace(way, zone=zone or way.zone) for way in readings(field.cells, field.position, field.heading, surely)]


def coordinate_reading(cells: Any, position: int) -> Reading:
    """Plain numbers of any size, such as depths or wavelengths."""
    reading = read_column(as_text(cells), position, time_patterns.NUMBER)
    largest = np.abs(reading.fields["number"][reading.readable]).max() if reading.readable.any() else 1
    return replace(reading, unit=SECOND * 10.0 ** -np.floor(np.log10(largest))) if 0 < largest < 1 else reading


def read_column(cells: Any, position: int, pattern: str) -> Reading:
    # Dates repeat in a long table or beside a column of hours, so each distinct cell is read once.
    encoded = cells.combine_chunks().dictionary_encode()
    parts, codes = pc.extract_regex(encoded.dictionary, f"^(?:{pattern})$"), encoded.indices.to_numpy()
    readable, fields, unpadded = parts.is_valid().to_numpy(zero_copy_only=False), {}, set()
    months, decimals, mark = {}, (0, 0), "."
    for field, texts in zip(parts.type, parts.flatten(), strict=True):
        distinct = texts.fill_null("").dictionary_encode()
        words = distinct.dictionary.to_pylist()
        if not any(words):
            continue
        numbers = np.array([_field_value(field.name, word) for word in words])[distinct.indices.to_numpy()]
        low, high = time_patterns.RANGES.get(field.name, (-np.inf, np.inf))
        readable &= ~((numbers < low) | (numbers > high))
        fields[field.name] = numbers[codes]
        if any(len(word) == 1 for word in words):
            unpadded.add(field.name)
        if field.name == "month":
            months = {int(_field_value("month", word)): word for word in words if word and not word.isdigit()}
        if field.name in ("number", *time_patterns.FRACTIONAL):
            counts = [len(word.replace(",", ".").partition(".")[2]) for word in words if word]
            decimals, mark = (min(counts), max(counts)), "," if any("," in word for word in words) else "."
    readable, named = readable[codes], fields.pop("zonename", None)
    if named is not None and "zone" not in fields:
        offsets = np.where(np.isnan(named), fields.get("utc", np.nan), named)
        if not np.isnan(offsets[readable]).any() and len(np.unique(offsets[readable])) > 1:
            fields["zone"] = offsets
    size = np.median(fields["number"][readable]) if "number" in fields and readable.any() else 0
    zone = re.search(r"\[(.+)\]$", "".join(sample(cells, int(np.argmax(readable)), 1)))
    unit, stated = _number_unit(size), zone[1] if zone else None
    return Reading(
        position, cells, pattern, fields, readable, frozenset(unpadded), months, decimals, mark, unit, stated
    )


def read_cells(cells: Sequence[str], patterns: Sequence[str], unit: float, is_zoned: bool) -> tuple[int, bool] | None:
    """The time in one row's cells, and whether it has a zone. A zone's name counts only if the table `is_zoned`."""
    fields: dict[str, float] = {}
    for cell, pattern in zip(cells, patterns, strict=True):
        if not (found := re.fullmatch(pattern, cell, re.ASCII)):
            return None
        fields |= {name: _field_value(name, text) for name, text in found.groupdict().items() if text}
    if "number" in fields:
        return (round(counted), False) if abs(counted := fields["number"] * unit) < 4e18 else None
    if not np.isnan(named := fields.pop("zonename", np.nan)) and is_zoned:
        fields.setdefault("zone", named)
    for name, (low, high) in time_patterns.RANGES.items():
        if not low <= fields.get(name, low) <= high:
            return None
    instant = _instants({name: np.array([value]) for name, value in fields.items()}, np.ones(1, bool))[0]
    return int(instant), bool(fields.keys() & {"zone", "utc"})


def _field_value(name: str, text: str) -> float:
    if not text:
        return np.nan
    if name in ("utc", "dayname"):
        return 0.0
    if name == "zonename":
        return time_patterns.ZONE_NAMES.get(text, np.nan) * HOUR
    if name == "half":
        return 12.0 * (text[0] in "Pp")
    if name == "zone":
        return float(f"{text[0]}1") * (int(text[1:3]) * HOUR + int(text[3:].lstrip(":") or 0) * 60 * SECOND)
    if name == "month" and not text.isdigit():
        return month_number(text)
    if name == "year" and len(text) == 2:
        return int(text) + (2000 if int(text) < _CENTURY_TURN else 1900)
    return float(f"0.{text}" if name == "fraction" else text.replace(",", "."))


def _number_unit(size: float) -> float:
    """Microseconds for each unit of a plain number. Large ones count milli-, micro- or nanoseconds since 1970."""
    return SECOND / 1000 ** int(np.searchsorted([1e11, 1e14, 1e17], abs(size)))


@dataclass(frozen=True)
class Stamps:
    """The times of a table's rows."""

    parts: tuple[Reading, ...]
    # Shape (rows,): microseconds since 1970, in UTC where a zone is given; UNKNOWN for a cell that is no time.
    instants: Array

    @property
    def fields(self) -> set[str]:
        return {name for part in self.parts for name in part.fields}

    @property
    def positions(self) -> list[int]:
        return [part.position for part in self.parts]

    @property
    def is_dated(self) -> bool:
        return "year" in self.fields and bool(self.fields & {"day", "ordinal", "weekday"})

    @property
    def ends_days_late(self) -> bool:
        """Whether the hours run from 1 to 24."""
        return any((part.fields["hour"] == 24).any() for part in self.parts if "hour" in part.fields)

    @cached_property
    def offsets(self) -> Array:
        """Shape (rows,): how far each row's wall clock is ahead of UTC."""
        zones = [part.fields["zone"] for part in self.parts if "zone" in part.fields]
        return np.nan_to_num(zones[-1]).astype(np.int64) if zones else np.zeros(len(self.instants), np.int64)

    @cached_property
    def zone(self) -> str | None:
        """The time zone that gives the offsets between the rows, if one is stated or can be told."""
        known, stated = self.instants != UNKNOWN, next((part.zone for part in self.parts if part.zone), None)
        is_zoned = "year" in self.fields and self.fields & {"zone", "utc"} and known.any()
        return find_zone(self.instants[known], self.offsets[known], stated) if is_zoned else None

    @classmethod
    def of(cls, parts: Sequence[Reading]) -> "Stamps":
        fields = {name: values for part in parts for name, values in part.fields.items()}
        readable = np.logical_and.reduce([part.readable for part in parts])
        if "number" in fields:
            counted = np.clip(np.where(readable, fields["number"], 0) * parts[0].unit, -4e18, 4e18)
            return cls(tuple(parts), np.where(readable, np.rint(counted).astype(np.int64), UNKNOWN))
        return cls(tuple(parts), np.where(readable, _instants(fields, readable), UNKNOWN))


def _instants(fields: dict[str, Array], readable: Array) -> Array:
    def whole(name: str, default: int = 0) -> Array:
        return np.where(readable, np.nan_to_num(fields.get(name, default), nan=default), default).astype(np.int64)

    leap = ((whole("month") == 2) & (whole("day") == 29)).any()
    years = whole("year", YEARLESS - int(leap))
    months = 12 * (years - 1970) + whole("month", 1) - 1 + 3 * (whole("quarter", 1) - 1) * ("month" not in fields)
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days += whole("day", 1) + whole("ordinal", 1) - 2 + whole("days")
    if "week" in fields:
        # The first week is the one with the 4th of January, and day 0 was a Thursday.
        days += 3 - (days + 6) % 7 + 7 * (whole("week", 1) - 1) + whole("weekday", 1) - 1
    hours = whole("hour") % 12 + whole("half") if "half" in fields else whole("hour")
    instants = days * DAY + hours * HOUR + (60 * whole("minute") + whole("second")) * SECOND - whole("zone")
    instants += np.rint(np.nan_to_num(fields.get("fraction", 0.0)) * SECOND).astype(np.int64)
    for name, length in (("hour", HOUR), ("ordinal", DAY)):
        if (fractions := np.where(readable, np.nan_to_num(fields.get(name, 0.0)), 0) % 1).any():
            instants += _part_of(length, fractions)
    if fields.keys() <= {"hour", "minute", "second", "fraction", "half", "zone", "utc"} and "minute" in fields:
        steps = np.diff(instants[readable], prepend=instants[readable][:1])
        # A clock with no date starts again at midnight.
        if (steps[steps < 0] < -DAY / 2).all():
            instants[readable] += DAY * np.cumsum(steps < 0)
    return instants


def _part_of(length: int, fractions: Array) -> Array:
    """0.17 of an hour is ten minutes: fractions are rounded, and mean the roundest times that they could."""
    exact = fractions * length
    decimals = next((count for count in range(9) if np.allclose(np.round(fractions, count), fractions, 0, 1e-10)), 9)
    last = length / 10**decimals
    for unit in [*(minutes * 60 * SECOND for minutes in (60, 10, 5, 1)), SECOND] if decimals else []:
        if unit > 1.5 * last and (np.abs(np.rint(exact / unit) * unit - exact) <= 0.501 * last + 1).all():
            return np.asarray(np.rint(exact / unit).astype(np.int64) * unit)
    return np.asarray(np.rint(exact / SECOND).astype(np.int64) * SECOND)


_CHAIN = [("year",), ("month", "quarter", "week", "ordinal"), ("day",), ("hour",), ("minute",), ("second",)]


def combinations(columns: Sequence[Sequence[Reading]]) -> Iterator[list[Stamps]]:
    """Each column that can lead a time, with those that make it finer: a date with its hour, a year with its month.

    What comes out together are the ways to read the same columns.
    """

    def levels(reading: Reading) -> list[int]:
        found = [level for level, names in enumerate(_CHAIN) if reading.fields.keys() & set(names)]
        return sorted(found + [2] * bool(reading.fields.keys() & {"ordinal", "weekday"}))

    for leading in sorted(columns, key=lambda ways: (min(levels(ways[0]), default=9), -len(levels(ways[0])))):
        finer: list[Reading] = []
        while reached := levels(finer[-1] if finer else leading[0]):
            following = [ways[0] for ways in columns if min(levels(ways[0]), default=0) == max(reached) + 1]
            if not following or (reached[-1] < 2 and (finer or leading)[-1].fields.keys() & {"week", "quarter"}):
                break
            # Beside dates that never repeat, a clock time is the sunrise or the like.
            if reached[-1] == 2 and len(np.unique(Stamps.of([leading[0], *finer]).instants)) == len(
                following[0].readable
            ):
                break
            finer.append(following[0])
        yield [Stamps.of([way, *finer]) for way in leading]
