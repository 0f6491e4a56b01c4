"""Write a time as the other cells of its column are written."""

import datetime
import math
import re
from typing import Any

from rankmend.data.month_names import month_name
from rankmend.data.stamps import YEARLESS, Reading
from rankmend.data.time_patterns import WEEKDAYS


def spell_time(reading: Reading, row: int, instant: int, late: bool = False) -> str:
    """`instant`, on the wall clock, in the manner of the cell in `row`. If `late`, midnight is 24:00."""
    text = reading.cells[row].as_py()
    found = re.fullmatch(reading.pattern, text)
    assert found
    if "number" in reading.fields:
        return _decimal(instant / reading.unit, reading, max(round(math.log10(reading.unit)), 6))
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=instant)
    late = late and moment.time() == datetime.time()
    moment -= datetime.timedelta(days=late)
    if reading.decimals[1]:
        day = (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)) / datetime.timedelta(days=1) + late
        number = 24 * day if "hour" in reading.fields else moment.timetuple().tm_yday + day
        return _decimal(number, reading, reading.decimals[1])
    written = [name for name, cell in found.groupdict().items() if cell and name not in ("zone", "zonename", "utc")]
    for name in sorted(written, key=found.start, reverse=True):
        field = _spell_field(name, moment, found.groupdict(), name not in reading.unpadded)
        field = month_name(moment.month, reading.months) if name == "month" and reading.months else field
        field = "24" if name == "hour" and late else field
        text = text[: found.start(name)] + field + text[found.end(name) :]
    if "hour" in reading.fields and "hour" not in written and moment.time() != datetime.time():
        text += moment.strftime(" %H:%M:%S")
    return str(text)


def _decimal(number: float, reading: Reading, most: int) -> str:
    whole, _, fraction = f"{number:.{most}f}".partition(".")
    fraction = fraction.rstrip("0").ljust(reading.decimals[0], "0")
    return whole + (reading.mark + fraction if fraction else "")


def _spell_field(name: str, moment: datetime.datetime, like: dict[str, Any], padded: bool) -> str:
    old = like[name]
    if name == "half":
        half = "P" if moment.hour >= 12 else "A"
        return str((half if old.isupper() else half.lower()) + old[1:])
    if name == "dayname":
        word = WEEKDAYS[moment.weekday()][: 3 if len(old) == 3 else None]
        return word.upper() if old.isupper() else word.lower() if old.islower() else word
    if name == "fraction":
        return f"{moment.microsecond:06}".ljust(len(old), "0")[: len(old)]
    if name == "days":
        return str((moment - datetime.datetime(YEARLESS, 1, 1)).days)
    number = {
        "year": (moment.isocalendar().year if like.get("week") else moment.year) % 10 ** len(old),
        "quarter": (moment.month + 2) // 3,
        "week": moment.isocalendar().week,
        "weekday": moment.isoweekday(),
        "ordinal": moment.timetuple().tm_yday,
        "hour": (moment.hour % 12 or 12) if like.get("half") else moment.hour,
    }.get(name)
    return str(getattr(moment, name) if number is None else number).zfill(len(old) if padded else 0)
