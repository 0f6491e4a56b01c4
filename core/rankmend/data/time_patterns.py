"""How dates and times are written, and the headings that stand above them. Arrow reads each pattern as Python does."""

import re

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_SPACE = "[ \u00a0\u202f]"
_YEAR, _SHORT_YEAR, _DAY = r"(?P<year>[12]\d{3})", r"(?P<year>[12]\d{3}|\d\d)", r"(?P<day>\d{1,2})"
_NAME = r"[A-Za-zäçéûÄÇÉÛ]{3,10}\.?"
_MONTH = rf"(?P<month>\d{{1,2}}|{_NAME})"
_WEEKDAY = rf"(?:(?P<dayname>(?i:{'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in WEEKDAYS)})),? +)?"
_SECONDS = r"(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?"
_ZONE = (
    rf"{_SPACE}?(?P<half>[AaPp]\.?{_SPACE}?[Mm]\.?)? ?(?P<utc>[Zz]|UTC|GMT)?(?P<zone>[+-]\d\d(?::?\d\d)?)?"
    r"(?: ?(?P<zonename>[A-Z]{3,4})| ?\[[^\]]+\]| \([^)]+\))?"
)
_CLOCK = rf"(?P<hour>\d{{1,2}})(?:[:.]?(?P<minute>\d\d)(?:[:.]?{_SECONDS})?)?{_ZONE}"
_AT = rf"(?:[Tt_:]|,? +(?:at )?){_CLOCK}"
_PACKED_DATE = rf"{_YEAR}(?P<month>[01]\d)(?P<day>[0-3]\d)"
# The one that a column may fit as well as the pattern before it: 03/04/2026 is in March, or in April.
MONTH_FIRST = rf"{_WEEKDAY}{_MONTH}[-/. ] ?{_DAY},?[-/. ]{_SHORT_YEAR}(?:{_AT})?"
PATTERNS = (
    rf"{_WEEKDAY}{_YEAR}[-/.年 ]{_MONTH}[-/.月 ]{_DAY}日?(?:{_AT})?",
    rf"{_WEEKDAY}{_DAY}[-/. ] ?{_MONTH}[-/. ] ?{_SHORT_YEAR}(?:{_AT})?",
    MONTH_FIRST,
    rf"{_WEEKDAY}(?P<month>{_NAME}) +{_DAY} {_CLOCK} {_YEAR}",
    rf"{_DAY}(?P<month>{_NAME}){_SHORT_YEAR}(?:{_AT})?",
    rf"{_PACKED_DATE}[Tt:]{_CLOCK}",
    rf"{_YEAR}-(?P<ordinal>[0-3]\d\d)(?:{_AT})?",
    rf"{_YEAR}[-/M]{_MONTH}",
    rf"{_YEAR} (?P<month>{_NAME})",
    rf"{_MONTH}[-/ ]{_YEAR}",
    rf"(?P<month>{_NAME})-(?P<year>\d\d)",
    rf"{_YEAR}[- ]?[Qq](?P<quarter>[1-4])",
    rf"[Qq](?P<quarter>[1-4])[-/ ]{_YEAR}",
    rf"{_YEAR}-?W(?P<week>\d\d?)(?:-?(?P<weekday>[1-7])(?:{_AT})?)?",
    rf"(?P<hour>\d{{1,2}}):(?P<minute>\d\d)(?::{_SECONDS})?{_ZONE}",
    r"(?P<hour>\d{1,2})\.(?P<minute>\d\d)\.(?P<second>\d\d)",
    rf"(?P<days>-?\d+) days \+?(?P<hour>\d\d):(?P<minute>\d\d):{_SECONDS}",
)
NUMBER = r"(?P<number>-?\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)"
# These are numbers or codes too, so only a heading can make them times.
HEADED_PATTERNS = (
    rf"{_YEAR}(?P<month>[01]\d)(?:(?P<day>[0-3]\d)"
    rf"(?:[ _]?(?P<hour>[0-2]\d)(?::?(?P<minute>\d\d)(?::?{_SECONDS})?)?Z?)?)?",
    _YEAR,
    r"(?P<year>(?:19|20)\d\d)(?P<ordinal>[0-3]\d\d)",
    r"[Qq]0?(?P<quarter>[1-4])",
    r"M(?P<month>[01]\d)",
    NUMBER,
)
# Hours east of UTC. A name counts only in a column that shows the clocks change, since many have several meanings.
ZONE_NAMES = {
    "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "AST": -4, "ADT": -3,
    "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8,
    "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
# 20.10 can be ten past eight, if no cell has more than 59 after its point.
DOTTED_CLOCK = r"(?P<hour>\d{1,2})\.(?P<minute>[0-5]\d)"
# Flux towers and loggers give the time of day as a fraction of an hour, or of a day.
FRACTIONAL = {field: rf"(?P<{field}>\d{{1,3}}(?:[.,]\d+)?)" for field in ("hour", "ordinal")}
RANGES = {
    "year": (1, 2999), "quarter": (1, 4), "month": (1, 12), "week": (1, 53), "day": (1, 31), "ordinal": (1, 366.9999),
    "hour": (0, 24), "minute": (0, 59), "second": (0, 60),
}  # fmt: skip
_FIELD_NAMES = {
    "year": "year|yr|yy|yyyy|#yy|jahr|année|annee|año|ano|anno",
    "quarter": "quarter|qtr|quartal",
    "month": "month|mon|mo|monat|mois|mes",
    "week": "week|wk|woche|kw",
    "day": "day|dd|dy|tag|jour|día|dia",
    "ordinal": "doy|day[ _]?of[ _]?year|jday|yday|julian[ _]?day",
    "hour": "hour|hr|hh|stunde|heure|hora",
    "minute": "minute|mn",
    "second": "second",
}
# Alone these are millimetres, a minimum and the like. After the part of a date before them, they are the next part.
_FOLLOWING = {("year", "mm"): "month", ("hour", "mm"): "minute", ("hour", "min"): "minute", ("minute", "ss"): "second"}
_TIME_NAME = re.compile(
    r"(?:.*[ _.-])?(date|time|datetime|timestamp|epoch|period|datum|zeit|fecha|year)"
    r"(?: ?[(\[].*|[ _.-](?:utc|gmt|local|stamp|of[ _]day|m?s|sec|seconds|min|minutes|h|hours|days)|[ _.-]time)?"
    r"|ts|step|visit|wave|(?:yyyy|aaaa|jjjj)mm(?:(?:dd|jj|tt)(?:hh(?:mm|mn)?)?)?"
)


def field_named(name: str | None) -> str | None:
    """The part of a date that a heading such as "Month" names."""
    return next((field for field, names in _FIELD_NAMES.items() if re.fullmatch(names, (name or "").lower())), None)


def field_pattern(field: str) -> str:
    return rf"(?P<month>\d{{1,3}}|{_NAME})" if field == "month" else rf"(?P<{field}>\d{{1,3}})"


def in_context(name: str | None, before: str | None) -> str | None:
    """The heading, or the part of a date that it stands for after the heading `before`."""
    return _FOLLOWING.get((field_named(before) or "", (name or "").lower()), name)


def is_time_name(name: str | None) -> bool:
    # A capital T is a temperature.
    return bool(name == "t" or field_named(name) or _TIME_NAME.fullmatch((name or "").lower()))
