"""A table's arrangement, with the results that it holds stored inside it."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from rankmend.common.keys import Arrays, Header, Keys, restored, stored
from rankmend.findings import Findings
from rankmend.io.saving import keys
from rankmend.transforms.codings import Angle, Coding, Meter, Verbatim
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.placement import Placement

_CODINGS: dict[str, tuple[type, Keys, Keys]] = {
    "verbatim": (Verbatim, {}, keys.VERBATIM_ARRAYS),
    "angle": (Angle, keys.ANGLE, {}),
    "meter": (Meter, keys.METER, keys.METER_ARRAYS),
}


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{key}": array for key, array in arrays.items()}


def _from_under(prefix: str, arrays: Arrays) -> Arrays:
    return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{prefix}/")}


def store_arrangement(part: Arrangement, store: Callable[[Findings], tuple[Header, Arrays]]) -> tuple[Header, Arrays]:
    header: Header = stored(keys.ARRANGEMENT, part) | {"shape": part.placement.shape, "codings": {}}
    arrays = stored(keys.PLACEMENT_ARRAYS, part.placement)
    for name, findings in (("inner", part.inner), ("plain", part.plain)):
        if findings:
            header[name], more = store(findings)
            arrays |= _under(name, more)
    if part.plain_columns is not None:
        arrays["arrangement.plain_columns"] = part.plain_columns
    for column, coding in part.codings.items():
        name, (_, fields, tables) = next(item for item in _CODINGS.items() if isinstance(coding, item[1][0]))
        # The release 91ed2bb would make a daily counter's new rows rise throughout. It passes over this key, and reads
        # the column as it was fitted.
        is_counter = isinstance(coding, Meter) and coding.periodic and not coding.offsets.any()
        header.setdefault("counters" if is_counter else "codings", {})[column] = stored(fields, coding) | {"kind": name}
        arrays |= _under(f"coding.{column}", stored(tables, coding))
    return header, arrays


def restore_arrangement(header: Header, arrays: Arrays, restore: Callable[[Header, Arrays], Findings]) -> Arrangement:
    def coding(column: str, entry: Header) -> Coding:
        cls, fields, tables = _CODINGS[entry["kind"]]
        found: Coding = cls(**restored(fields, entry), **restored(tables, _from_under(f"coding.{column}", arrays)))
        return found

    codings = {int(column): coding(column, entry) for column, entry in header["codings"].items()}
    for column, entry in header.get("counters", {}).items():
        codings[int(column)] = replace(cast(Meter, coding(column, entry)), periodic=True)
    return Arrangement(
        Placement(**restored(keys.PLACEMENT_ARRAYS, arrays), shape=tuple(header["shape"])),
        restore(header["inner"], _from_under("inner", arrays)),
        codings,
        plain=restore(header["plain"], _from_under("plain", arrays)) if "plain" in header else None,
        plain_columns=arrays.get("arrangement.plain_columns"),
        **restored(keys.ARRANGEMENT, header),
    )
