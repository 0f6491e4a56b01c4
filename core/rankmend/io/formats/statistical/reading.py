"""Read a file of Stata, SPSS or SAS as a table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rankmend.common.notices import Notice, listing
from rankmend.data.roles import as_text
from rankmend.errors import InputError
from rankmend.io.formats.columnar import from_arrow
from rankmend.io.formats.statistical.dataset import Dataset, Variable, load, readstat
from rankmend.io.formats.tables import Source, Table
from rankmend.spec import InputSpec

# In input.missing, this stands for every code that the file declares.
_ALL_CODES = "user-missing"
_SAS_CODE_PAGE = "cp1252"


def read_statistical(format_name: str, path: Path, field_name: str, options: InputSpec) -> Table:
    dataset, notices = _load(format_name, path, options.encoding)
    variables = dataset.variables
    table = from_arrow(list(map(_column, variables)), [each.name for each in variables], 0, field_name, options)
    table.guesses["encoding"] = dataset.encoding
    if table.source:
        coded = frozenset(position for position, each in enumerate(variables) if each.is_labelled)
        table.source = replace(table.source, coded=coded)
    kept = {position: codes for position, each in enumerate(variables) if (codes := _kept_codes(each, options))}
    if kept and table.source:
        table.source = _with_codes(table.source, kept)
        notices.append(_about_codes(variables, kept))
    if format_name == "sas7bdat":
        message = "Only SAS writes sas7bdat, so the mended copy is a transport file (xpt) of version 8, in UTF-8."
        notices.append(Notice("other_format", message))
    table.warnings += notices
    return table


def _load(format_name: str, path: Path, encoding: str | None) -> tuple[Dataset, list[Notice]]:
    unreadable = UnicodeDecodeError, readstat(format_name).ReadstatError
    try:
        return load(path, format_name, encoding), []
    except unreadable as error:
        if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
            raise
        if encoding or format_name != "sas-transport":
            wanted = encoding or "the encoding that it declares"
            raise InputError(f"the file's text is not in {wanted}. Set input.encoding to the right one.") from None
    message = f"The file names no encoding, and was read as {_SAS_CODE_PAGE}. If that is wrong, set input.encoding."
    return _load(format_name, path, _SAS_CODE_PAGE)[0], [Notice("guessed_encoding", message)]


def _column(variable: Variable) -> Any:
    times = variable.clock.read(variable.cells) if variable.clock else None
    return pa.chunked_array([pa.array(variable.cells, from_pandas=True) if times is None else times])


def _kept_codes(variable: Variable, options: InputSpec) -> dict[int, str]:
    """A code may mean "does not apply", so it is filled only on request. Stata's `mi` treats its .a to .z so too."""
    listed = {each.casefold() for each in options.missing if isinstance(each, str)}

    def is_gap(code: str) -> bool:
        if listed & {_ALL_CODES, code.casefold(), variable.labels.get(code, code).casefold()}:
            return True
        try:
            return float(code) in options.missing_numbers
        except ValueError:
            return False

    gaps = set(filter(is_gap, set(variable.codes.values())))
    return {row: code for row, code in variable.codes.items() if code not in gaps}


def _with_codes(source: Source, kept: dict[int, dict[int, str]]) -> Source:
    """The sheet shows the codes, and their cells are neither values nor gaps, just as those that hold only a limit."""
    sheet, censored = source.sheet, [source.censored]

    def shown(position: int, cells: Any) -> Any:
        if position not in kept:
            return cells
        rows = np.flatnonzero(np.isin(sheet.lines, list(kept[position])))
        if position in source.values:
            censored.append(np.column_stack([rows, np.full(len(rows), source.values.index(position))]))
        texts = np.array(as_text(cells).to_pylist(), object)
        texts[rows] = [kept[position][line] for line in sheet.lines[rows].tolist()]
        return pa.chunked_array([pa.array(texts, pa.string())])

    sheet.columns = list(map(shown, sheet.positions, sheet.columns))
    sheet.aside = [replace(each, cells=shown(each.position, each.cells)) for each in sheet.aside]
    return replace(source, censored=np.concatenate(censored))


def _about_codes(variables: list[Variable], kept: dict[int, dict[int, str]]) -> Notice:
    def named(code: str, variable: Variable) -> str:
        return f"{code} ({variable.labels[code]})" if code in variable.labels else code

    found = [
        f"{named(code, variables[position])} in {variables[position].name}"
        for position, codes in kept.items()
        for code in sorted(set(codes.values()))
    ]
    return Notice(
        "missing_codes",
        f"Missing codes were kept and not filled, in {sum(map(len, kept.values())):,} cells: {listing(found)}. "
        f'To fill them, list their labels or their codes in input.missing, or "{_ALL_CODES}" for all.',
    )
