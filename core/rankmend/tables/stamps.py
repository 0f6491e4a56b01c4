"""Dates and times as people write them: read from one column or several, and spelled again in the same way."""

import calendar
import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow.compute as pc

from rankmend.arrays import Array
from rankmend.tables.roles import as_text
from rankmend.tables.sheet import sample

SECOND = 1_000_000
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
# A plain number past this, which is in 1973, counts from 1970 and is no duration.
SINCE_1970 = 10**8 * SECOND
UNKNOWN = np.iinfo(np.int64).min
# Years of two digits run from 1940 to 2039.
_CENTURY_TURN = 40
# A column is a time column if this share of its cells can be read as one.
_READABLE = 0.9

_MONTHS = [
    ("jan", "ene", "gen"), ("feb", "fév", "fev"), ("mar", "mär", "mrz"), ("apr", "avr", "abr"), ("may", "mai", "mag"),
    ("jun",), ("jul",), ("aug", "aoû", "ago"), ("sep", "set"), ("oct", "okt", "out"), ("nov",),
    ("dec", "dez", "déc", "dic"),
]  # fmt: skip
_MONTH_NUMBERS = {name: number for number, names in enumerate(_MONTHS, 1) for name in names}
_ENGLISH = "January February March April May June July August September October November December".split()  # noqa: SIM905
_YEAR, _SHORT_YEAR, _DAY = r"(?P<year>[12]\d{3})", r"(?P<year>[12]\d{3}|\d\d)", r"(?P<day>\d{1,2})"
_NAME = r"[A-Za-zäéû]{3,9}"
_MONTH = rf"(?P<month>\d{{1,2}}|{_NAME})"
_SECONDS = r"(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
_ZONE = r" ?(?P<half>[AaPp][Mm])? ?(?P<utc>Z|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?(?: ?[A-Z]{3,4})?"
_CLOCK = rf"(?P<hour>\d{{1,2}})[:.](?P<minute>\d\d)(?:[:.]{_SECONDS})?{_ZONE}"
_DATES = (
    rf"{_YEAR}[-/.年 ]{_MONTH}[-/.月 ]{_DAY}日?",
    rf"{_DAY}[-/. ] ?{_MONTH}[-/. ] ?{_SHORT_YEAR}",
    rf"{_MONTH}[-/. ]{_DAY},?[-/. ]{_SHORT_YEAR}",
)
_PATTERNS = (
    *(rf"{date}(?:(?:T|_|,? +){_CLOCK})?" for date in _DATES),
    rf"{_YEAR}[-/M]{_MONTH}",
    rf"{_MONTH}[-/ ]{_YEAR}",
    rf"(?P<month>{_NAME})-(?P<year>\d\d)",
    rf"{_YEAR}[- ]?[Qq](?P<quarter>[1-4])",
    rf"[Qq](?P<quarter>[1-4])[-/ ]{_YEAR}",
    rf"{_YEAR}-?W(?P<week>\d\d?)",
    rf"(?P<hour>\d{{1,2}}):(?P<minute>\d\d)(?::{_SECONDS})?{_ZONE}",
    r"(?P<hour>\d{1,2})\.(?P<minute>\d\d)\.(?P<second>\d\d)",
)
# These are numbers too, so only a heading can make them times.
_PACKED = (
    rf"{_YEAR}(?P<month>[01]\d)(?:(?P<day>[0-3]\d)"
    rf"(?:[T _]?(?P<hour>[0-2]\d)(?::?(?P<minute>\d\d)(?::?{_SECONDS})?)?Z?)?)?",
    _YEAR,
)
_NUMBER = r"(?P<number>-?\d+(?:[.,]\d+)?)"
_FIELD_NAMES = {
    "year": "year|yr|yy|yyyy|#yy|jahr|année|annee|año|ano|anno",
    "quarter": "quarter|qtr|quartal",
    "month": "month|mon|mo|monat|mois|mes",
    "week": "week|wk|woche|kw",
    "day": "day|dd|dy|tag|jour|día|dia",
    "ordinal": "doy|day[ _]of[ _]year|jday|yday",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|mn",
    "second": "second",
}
_TIME_NAME = re.compile(
    r"(?:.*[ _.-])?(date|time|datetime|timestamp|epoch|period|datum|zeit|fecha|year)"
    r"(?: ?[(\[].*|[ _.-](?:utc|gmt|local|stamp|of[ _]day|m?s|sec|seconds|min|minutes|h|hours|days)|[ _.-]time)?"
    r"|ts|step|visit|wave|yyyymm(?:dd(?:hh)?)?"
)
_RANGES = {
    "year": (1, 2999), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day": (1, 31), "ordinal": (1, 366),
    "hour": (0, 24), "minute": (0, 59), "second": (0, 60),
}  # fmt: skip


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
    # The fewest decimals of a plain number.
    decimals: int

    def spell(self, row: int, instant: int, late: bool = False) -> str:
        """`instant` in the manner of the cell in `row`, and in its time zone. If `late`, midnight is 24:00."""
        text = self.cells[row].as_py()
        found = re.fullmatch(self.pattern, text)
        assert found
        if "number" in self.fields:
            mark = "," if "," in text else "."
            whole, _, fraction = f"{instant / number_unit(self.fields['number'][row]):.6f}".partition(".")
            fraction = fraction.rstrip("0").ljust(self.decimals, "0")
            return whole + (mark + fraction if fraction else "")
        zone = int(np.nan_to_num(self.fields["zone"][row])) if "zone" in self.fields else 0
        moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=instant + zone)
        late = late and moment.time() == datetime.time()
        moment -= datetime.timedelta(days=late)
        written = [name for name, cell in found.groupdict().items() if cell and name not in ("zone", "utc")]
        for name in sorted(written, key=found.start, reverse=True):
            field = _spell_field(name, moment, found.groupdict(), name not in self.unpadded)
            field = self._month(moment.month) if name == "month" and self.months else field
            field = "24" if name == "hour" and late else field
            text = text[: found.start(name)] + field + text[found.end(name) :]
        if "hour" in self.fields and "hour" not in written and moment.time() != datetime.time():
            text += moment.strftime(" %H:%M:%S")
        return str(text)

    def _month(self, number: int) -> str:
        names = self.months.values()
        english = _ENGLISH[number - 1][: 3 if max(map(len, names)) == 3 else None]
        return self.months.get(number) or (english.upper() if all(map(str.isupper, names)) else english)


def _spell_field(name: str, moment: datetime.datetime, like: dict[str, Any], padded: bool) -> str:
    old = like[name]
    if name == "half":
        half = "PM" if moment.hour >= 12 else "AM"
        return half if old.isupper() else half.lower()
    if name == "fraction":
        return f"{moment.microsecond:06}".ljust(len(old), "0")[: len(old)]
    number = {
        "year": (moment.isocalendar().year if like.get("week") else moment.year) % 10 ** len(old),
        "quarter": (moment.month + 2) // 3,
        "week": moment.isocalendar().week,
        "ordinal": moment.timetuple().tm_yday,
        "hour": (moment.hour % 12 or 12) if like.get("half") else moment.hour,
    }.get(name)
    return str(getattr(moment, name) if number is None else number).zfill(len(old) if padded else 0)


def field_named(name: str | None) -> str | None:
    """The part of a date that a heading such as "Month" names."""
    return next((field for field, names in _FIELD_NAMES.items() if re.fullmatch(names, (name or "").lower())), None)


def is_time_name(name: str | None) -> bool:
    # A capital T is a temperature.
    return bool(name == "t" or field_named(name) or _TIME_NAME.fullmatch((name or "").lower()))


def readings(cells: Any, position: int, name: str | None, surely: bool = False) -> list[Reading]:
    """The ways to read a column as times: 03/04/2026 has two. With `surely`, plain numbers need no heading."""
    first = [cell for cell in sample(cells, 0, 50) if cell]
    patterns = [*_PATTERNS]
    if (field := field_named(name)) and field != "year":
        patterns.append(rf"(?P<{field}>\d{{1,3}}|{_NAME})" if field == "month" else rf"(?P<{field}>\d{{1,3}})")
    # Past the hours of a day, "hr" is a heart rate.
    if surely or (is_time_name(name) and (name or "").lower() != "hr"):
        patterns += [*_PACKED, r"[Qq]0?(?P<quarter>[1-4])", r"M(?P<month>[01]\d)", _NUMBER]
    found: list[Reading] = []
    for pattern in patterns:
        if found and not pattern.startswith(_DATES[2]):
            break
        if 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in first) > len(first):
            reading = _read(as_text(cells), position, pattern)
            found += [reading] if reading.readable.mean() >= _READABLE else []
    best = max((each.readable.sum() for each in found), default=0)
    return [each for each in found if each.readable.sum() == best]


def _read(cells: Any, position: int, pattern: str) -> Reading:
    # Dates repeat in a long table or beside a column of hours, so each distinct cell is read once.
    encoded = cells.combine_chunks().dictionary_encode()
    parts, codes = pc.extract_regex(encoded.dictionary, f"^(?:{pattern})$"), encoded.indices.to_numpy()
    readable, fields, unpadded = parts.is_valid().to_numpy(zero_copy_only=False), {}, set()
    months, decimals = {}, 0
    for field, texts in zip(parts.type, parts.flatten(), strict=True):
        distinct = texts.fill_null("").dictionary_encode()
        words = distinct.dictionary.to_pylist()
        if not any(words):
            continue
        numbers = np.array([_field_value(field.name, word) for word in words])[distinct.indices.to_numpy()]
        low, high = _RANGES.get(field.name, (-np.inf, np.inf))
        readable &= ~((numbers < low) | (numbers > high))
        fields[field.name] = numbers[codes]
        if any(len(word) == 1 for word in words):
            unpadded.add(field.name)
        if field.name == "month":
            months = {int(_field_value("month", word)): word for word in words if word and not word.isdigit()}
        if field.name == "number":
            decimals = min(len(word.replace(",", ".").partition(".")[2]) for word in words if word)
    return Reading(position, cells, pattern, fields, readable[codes], frozenset(unpadded), months, decimals)


def _field_value(name: str, text: str) -> float:
    if not text:
        return np.nan
    if name == "utc":
        return 0.0
    if name == "half":
        return 12.0 * (text[0] in "Pp")
    if name == "zone":
        return float(f"{text[0]}1") * (int(text[1:3]) * HOUR + int(text[3:].lstrip(":") or 0) * 60 * SECOND)
    if name == "month" and not text.isdigit():
        return _MONTH_NUMBERS.get(text[:3].lower(), 0)
    if name == "year" and len(text) == 2:
        return int(text) + (2000 if int(text) < _CENTURY_TURN else 1900)
    return float(f"0.{text}" if name == "fraction" else text.replace(",", "."))


def number_unit(size: float) -> float:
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
    def ends_days_late(self) -> bool:
        """Whether the hours run from 1 to 24."""
        return any((part.fields["hour"] == 24).any() for part in self.parts if "hour" in part.fields)

    @classmethod
    def of(cls, parts: Sequence[Reading]) -> "Stamps":
        fields = {name: values for part in parts for name, values in part.fields.items()}
        readable = np.logical_and.reduce([part.readable for part in parts])
        return cls(tuple(parts), np.where(readable, _instants(fields, readable), UNKNOWN))


def _instants(fields: dict[str, Array], readable: Array) -> Array:
    def whole(name: str, default: int = 0) -> Array:
        return np.where(readable, np.nan_to_num(fields.get(name, default), nan=default), default).astype(np.int64)

    if "number" in fields:
        numbers = np.where(readable, fields["number"], 0)
        return np.rint(np.clip(numbers * number_unit(np.median(numbers)), -4e18, 4e18)).astype(np.int64)
    leap = ((whole("month") == 2) & (whole("day") == 29)).any()
    years = whole("year", next(year for year in (2000, 2001) if calendar.isleap(year) == leap))
    months = 12 * (years - 1970) + whole("month", 1) - 1 + 3 * (whole("quarter", 1) - 1) * ("month" not in fields)
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    days += whole("day", 1) + whole("ordinal", 1) - 2
    if "week" in fields:
        # The first week is the one with the 4th of January, and day 0 was a Thursday.
        days += 3 - (days + 6) % 7 + 7 * (whole("week", 1) - 1)
    hours = whole("hour") % 12 + whole("half") if "half" in fields else whole("hour")
    instants = days * DAY + hours * HOUR + (60 * whole("minute") + whole("second")) * SECOND - whole("zone")
    instants += np.rint(np.nan_to_num(fields.get("fraction", 0.0)) * SECOND).astype(np.int64)
    if fields.keys() <= {"hour", "minute", "second", "fraction", "half", "zone", "utc"} and "minute" in fields:
        steps = np.diff(instants[readable], prepend=instants[readable][:1])
        # A clock with no date starts again at midnight.
        if (steps[steps < 0] < -DAY / 2).all():
            instants[readable] += DAY * np.cumsum(steps < 0)
    return instants


_CHAIN = [("year",), ("month", "quarter", "week", "ordinal"), ("day",), ("hour",), ("minute",), ("second",)]


def combinations(columns: Sequence[Sequence[Reading]]) -> Iterator[list[Stamps]]:
    """Each column that can lead a time, with those that make it finer: a date with its hour, a year with its month.

    What comes out together are the ways to read the same columns.
    """

    def levels(reading: Reading) -> list[int]:
        found = [level for level, names in enumerate(_CHAIN) if reading.fields.keys() & set(names)]
        return found + [2] * ("ordinal" in reading.fields)

    for leading in sorted(columns, key=lambda ways: (min(levels(ways[0]), default=9), -len(levels(ways[0])))):
        finer: list[Reading] = []
        while reached := levels(finer[-1] if finer else leading[0]):
            following = [ways[0] for ways in columns if min(levels(ways[0]), default=0) == max(reached) + 1]
            if not following or (finer or leading)[-1].fields.keys() & {"week", "quarter"}:
                break
            # Beside dates that never repeat, a clock time is the sunrise or the like.
            if reached[-1] == 2 and len(np.unique(Stamps.of([leading[0], *finer]).instants)) == len(
                following[0].readable
            ):
                break
            finer.append(following[0])
        yield [Stamps.of([way, *finer]) for way in leading]
