"""Guess what each column is for: a value to fit, a time, an id or a label."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.common.arrays import Array

_NUMBERED = (
    "record|patient|subject|customer|client|case|serial|order|invoice|account|sample|respondent|employee|student"
)
_ID_NAME = re.compile(
    rf"(?i:[psu]?id|uuid|.*[ _.-](id|key)|id[ _.-].*|({_NUMBERED}|user|item|site|station|sensor)[ _.-]?"
    r"(id|no\.?|nr\.?|num|number|code|#)|zip|zip[ _.-]?code|post(al)?[ _.-]?code|"
    r"plz|fips|(tele)?phone([ _.-]?number)?|ssn|mrn|isbn|ean)"
    r"|.*[a-z](Id|ID)"
)
# Under these headings only numbers that never repeat are ids: the others may be counts.
_COUNTER_NAME = re.compile(rf"(?i:{_NUMBERED}|#|no\.?|nr\.?|number|index|idx|row|rownames?|seq|unnamed: ?0)( rn)?")
_AMBIGUOUS = ("number", "index", "no", "no.")
_UNIT_NAME = re.compile(
    rf"(?i:{_NUMBERED}|person|participant|user|unit|entity|site|station|sensor|device|store|firm|country|state|plot|chick)"
)
_REMARK_NAME = re.compile(r"(?i).*(note|comment|remark|flag|bemerkung|kommentar|_cd|_qc).*|name|code|iso.*")
# Text is fitted if it has at most this many words, each so often on average, and at most this share of gaps.
MOST_WORDS, _WORD_REPEATS, _MOST_GAPS = 20, 4, 0.5
# "None", "-" and "unknown" can be answers, so in text fewer spellings are gaps than among numbers.
_TEXT_GAPS = ("", "na", "n/a", "n.a.", "nan", "null", "<na>", "\\n", "?", "#n/a", "#na", "#nv")
_FEWEST_SERIALS, _LEAST_SERIAL, _YEARS = 20, 1000, (1800, 2100)


def is_id_name(name: str | None) -> bool:
    return bool(_ID_NAME.fullmatch(name or ""))


def is_counter_name(name: str | None) -> bool:
    return name == "" or bool(_COUNTER_NAME.fullmatch(name or ""))


def is_unit_name(name: str | None) -> bool:
    return bool(_UNIT_NAME.fullmatch(name or ""))


def is_remark_name(name: str | None) -> bool:
    return bool(_REMARK_NAME.fullmatch(name or ""))


def names_a_key(name: str | None) -> bool:
    return is_id_name(name) or is_unit_name(name) or is_counter_name(name)


def holds_ids(name: str | None, values: Array) -> bool:
    """For a column of numbers, with NaN for gaps."""
    seen = values[~np.isnan(values)]
    if name is None or not len(seen) or (seen[:100] % 1).any() or seen.min() < 0 or (seen % 1).any():
        return False
    if is_id_name(name):
        return True
    named = bool(_COUNTER_NAME.fullmatch(name)) and len(seen) > 2
    # With no such heading: serial numbers that start high and leave out few.
    serial = len(seen) == len(values) >= _FEWEST_SERIALS and seen.min() >= _LEAST_SERIAL
    serial &= not _YEARS[0] <= seen.min() <= seen.max() <= _YEARS[1]
    # A "number" may be a count, and so has to be as dense as serial numbers are.
    dense = np.ptp(seen) < 1.2 * len(seen)
    return bool(
        ((named and (dense or name.lower() not in _AMBIGUOUS)) or (serial and dense))
        and len(np.unique(seen)) == len(seen)
    )


def as_text(cells: Any) -> Any:
    return pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))


def words_in(cells: Any, markers: Sequence[str]) -> tuple[list[str], Array]:
    """The distinct words of a chunked Arrow array, and each cell's place among them, or -1 for a gap."""
    encoded = as_text(cells).combine_chunks().dictionary_encode()
    distinct, gaps = encoded.dictionary, [*_TEXT_GAPS, *(marker.strip().lower() for marker in markers)]
    # Among codes of two capitals, NA is North America or Namibia.
    if (
        len(distinct) > 3
        and "NA" not in markers
        and pc.all(pc.match_substring_regex(distinct, "^([A-Z]{2})?$")).as_py()
    ):
        gaps.remove("na")
    is_word = ~pc.is_in(pc.utf8_lower(distinct), pa.array(gaps)).to_numpy(zero_copy_only=False)
    places = np.where(is_word, np.cumsum(is_word) - 1, -1).astype(np.int32)
    return distinct.filter(is_word).to_pylist(), places[encoded.indices.to_numpy()]


def are_categories(name: str | None, words: Sequence[str], codes: Array) -> bool:
    """Whether text is a few words that describe the rows. An empty remark is no gap."""
    count = int((codes >= 0).sum())
    enough = count >= _WORD_REPEATS * len(words) and count >= (1 - _MOST_GAPS) * len(codes)
    return 1 < len(words) <= MOST_WORDS and enough and not is_remark_name(name)
