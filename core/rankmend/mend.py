"""The library's simplest entry: a table in, and the same table out, mended."""

import io
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

from rankmend.errors import InputError, MendWarning
from rankmend.io.mending.carriers import Carrier, carry, is_file, restore_flagged, restore_stacked
from rankmend.io.mending.choices import Format, TableChoices, parse_choices
from rankmend.io.mending.table import Mending
from rankmend.recover import recover

Draws = int | Sequence[int] | None
# Fits some inputs, by field, with a spec. Returns the warnings, and a function that gives the mended file.
Fit = Callable[[dict[str, Any], dict[str, Any]], tuple[Iterable[str], Callable[[TableChoices], bytes]]]


def mend(
    data: Any,
    mask: Any = None,
    weights: Any = None,
    *,
    format: Format | None = None,
    observed: Literal["kept", "cleaned"] = "kept",
    absent: Literal["add"] | None = None,
    max_gap: int | None = None,
    draw: Draws = None,
    draws: int | None = None,
    censored: Literal["fill"] | None = None,
    flags: Literal["qartod", "words"] | None = None,
    accept: Sequence[int] | None = None,
    reject: Sequence[int] | None = None,
    **spec: Any,
) -> Any:
    """Return what was given, with its gaps filled. The fit's warnings are raised as `MendWarning`.

    data: an array, nested lists, a pandas or polars frame or series, an xarray array or Dataset, or a file's path or
        bytes. A file comes back as bytes, and so does anything for which a `format` is given.
    observed: `cleaned` also replaces outliers and repairs sensor faults.
    absent: `add` gives a row to each time step that the table skips.
    max_gap: runs of more than this many steps are left unfilled.
    draw: the number of a random draw, in place of the best guess. Several numbers give a list, from one fit.
    draws: the data and so many draws in one table, with the columns `.imp` and `.id`, as R's mice reads them.
    censored: `fill` replaces a limit such as "<0.5" by a value within it.
    flags: adds NAME_flag after each fitted column, as QARTOD's codes or in words.
    accept, reject: the ids, from `recover(...).list_faults()`, of suspects to repair and of faults to keep.
    spec: the fields of `rankmend.Spec`, all optional.
    """

    def fit(sources: dict[str, Any], fields: dict[str, Any]) -> tuple[Iterable[str], Callable[[TableChoices], bytes]]:
        result = recover(**sources, **fields)

        def mended(choices: TableChoices) -> bytes:
            Mending(result, sources["observations"], choices).write(content := io.BytesIO(), choices.format)
            return content.getvalue()

        return (notice.message for notice in result.warnings), mended

    return mend_with(
        fit,
        data,
        {"mask": mask, "weights": weights},
        spec,
        draw,
        format=format,
        observed=observed,
        absent=absent,
        max_gap=max_gap,
        draws=draws,
        censored=censored,
        flags=flags,
        accept=accept,
        reject=reject,
    )


def mend_with(fit: Fit, data: Any, companions: dict[str, Any], spec: dict[str, Any], draw: Draws, **fields: Any) -> Any:
    """What the library and the client share."""
    if given := sorted(spec.keys() & {"sensing", "row_operator", "col_operator"}):
        raise InputError(f"{given[0]}: the result is another matrix than the observations, so use `recover`.")
    wanted = [parse_choices(draw=number, **fields) for number in (draw if isinstance(draw, Iterable) else [draw])]
    with tempfile.TemporaryDirectory() as folder:
        # These choices add rows or columns, or speak of them.
        as_table = any(fields.get(name) for name in ("format", "absent", "draws", "flags")) or "columns" in spec
        carrier: Carrier = carry(data, Path(folder), as_table)
        if carrier.has_stand_ins and fields.get("format"):
            raise InputError(
                "format: no such file holds the dates of a cftime calendar. Leave it out, and save the array."
            )
        sources = {"observations": carrier.path} | companions
        for name in (name for name, source in companions.items() if isinstance(source, bytes)):
            (path := Path(folder, name)).write_bytes(companions[name])
            sources[name] = path
        messages, mended = fit(sources, carrier.spec(spec))
        for message in messages:
            warnings.warn(message, MendWarning, stacklevel=3)
        if fields.get("draws") and not fields.get("format") and not is_file(data):
            return restore_stacked(mended(wanted[0].model_copy(update={"format": "parquet"})), data)
        if fields.get("flags") and not fields.get("format") and not is_file(data):
            tables = [
                restore_flagged(
                    mended(choices.model_copy(update={"format": "parquet"})),
                    carrier.restore(mended(choices.model_copy(update={"flags": None}))),
                )
                for choices in wanted
            ]
        else:
            tables = [mended(choices) if choices.format else carrier.restore(mended(choices)) for choices in wanted]
    return tables if isinstance(draw, Iterable) else tables[0]
