"""How each kind of local part, other than a log's, is stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rankmend.arrays import Array
from rankmend.model.estimate import Part
from rankmend.model.picture import PicturePart
from rankmend.model.ratings import Tastes
from rankmend.model.records.part import RecordsPart
from rankmend.model.through import Solution
from rankmend.saving import pictures, ratings, records, solutions

Header = dict[str, Any]
Arrays = dict[str, Array]


@dataclass(frozen=True)
class Kind:
    cls: type
    store: Callable[[Any], tuple[Header, Arrays]]
    restore: Callable[[Header, Arrays], Part]


KINDS: dict[str, Kind] = {
    "records": Kind(RecordsPart, records.store, records.restore),
    "picture": Kind(PicturePart, pictures.store, pictures.restore),
    "ratings": Kind(Tastes, ratings.store, ratings.restore),
    "solution": Kind(Solution, solutions.store, solutions.restore),
}


def store_part(part: Part) -> tuple[Header, Arrays]:
    name, kind = next((name, kind) for name, kind in KINDS.items() if isinstance(part, kind.cls))
    header, arrays = kind.store(part)
    return header | {"kind": name}, arrays


def restore_part(header: Header, arrays: Arrays) -> Part:
    return KINDS[header["kind"]].restore(header, arrays)
