"""How each kind of local part, other than a log's, is stored."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rankmend.common.arrays import Array
from rankmend.estimates.estimate import Part
from rankmend.io.saving import pictures, ratings, solutions
from rankmend.modalities.images.estimate import PicturePart
from rankmend.modalities.operators.estimate import Solution
from rankmend.modalities.ratings.estimate import Tastes
from rankmend.modalities.records import stored
from rankmend.modalities.records.part import RecordsPart

Header = dict[str, Any]
Arrays = dict[str, Array]


@dataclass(frozen=True)
class Kind:
    cls: type
    store: Callable[[Any], tuple[Header, Arrays]]
    restore: Callable[[Header, Arrays], Part]


KINDS: dict[str, Kind] = {
    "records": Kind(RecordsPart, stored.store, stored.restore),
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
