"""Change cells of a Stata, SPSS or SAS file. Its dictionary and its other cells keep their bytes."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.errors import InputError
from rankmend.io.formats.edits import AddedRows, Edits
from rankmend.io.formats.patching.cells import cannot_add_rows, is_empty, speller
from rankmend.io.formats.statistical.dataset import Dataset, Variable, is_missing, load, readstat
from rankmend.io.formats.statistical.records import Records, Slot
from rankmend.io.formats.statistical.sas import transport_records
from rankmend.io.formats.statistical.spss import spss_records
from rankmend.io.formats.statistical.stata import stata_records

_RECORDS = {"stata": stata_records, "spss": spss_records, "spss-zlib": spss_records, "sas-transport": transport_records}
_SPELLING_SAMPLE = 200


def patch_statistical(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    name, encoding, added = guesses["format"], guesses["encoding"], edits.added
    dataset = load(source, name, encoding)
    if name == "sas7bdat":
        records, encoding = as_transport(dataset), "utf-8"
    else:
        records = _RECORDS[name](source.read_bytes(), len(dataset))
    # SPSS pads text with spaces to whole words, outside any slot.
    cells, new = records.cells.copy(), np.full((len(added), records.cells.shape[1]), ord(" "), np.uint8)
    for position, (variable, slot) in enumerate(zip(dataset.variables, records.slots, strict=True)):
        if changes := edits.columns.get(position):
            cells[changes.rows[:, None], slot.offsets] = _stored(changes.values, variable, slot, encoding, guesses)
        if len(added):
            new[:, slot.offsets] = _stored(
                _added_values(added, position, variable, slot), variable, slot, encoding, guesses
            )
    changed = range(len(records.slots)) if len(added) else edits.columns.keys()
    records.write(np.insert(cells, added.before, new, axis=0), changed, target)


def _added_values(added: AddedRows, position: int, variable: Variable, slot: Slot) -> Array:
    if not slot.encode and slot.padding is None:
        raise cannot_add_rows(f"its variable {variable.name!r} is a strL, whose texts are filed by row")
    if variable.clock and position in added.times:
        return variable.clock.count(added.times[position])
    return added.cells.get(position, np.full(len(added), np.nan))


def _stored(values: Array, variable: Variable, slot: Slot, encoding: str, guesses: dict[str, Any]) -> Array:
    """Floats or texts, as bytes of shape (count, the slot's width)."""
    if slot.encode:
        if values.dtype == object:
            return slot.encode(np.array([_number(text, variable) for text in values]))
        return slot.encode(_valid(values, variable))
    spell = speller(variable.cells[variable.cells != ""][:_SPELLING_SAMPLE], guesses.get("decimal"))
    texts = ["" if is_empty(each) else each if isinstance(each, str) else spell(each) for each in values]
    encoded, width = [text.encode(encoding) for text in texts], len(slot.offsets)
    if slot.padding is None or max(map(len, encoded)) > width:
        kind = f"text of {width} bytes" if slot.padding else "a strL"
        raise InputError(
            f"format: variable {variable.name!r} is {kind}, and cannot take {max(texts, key=len)[:40]!r}. "
            'Give it the role "ignored" in `columns`, or ask for format=csv.'
        )
    return np.frombuffer(b"".join(each.ljust(width, slot.padding) for each in encoded), np.uint8).reshape(-1, width)


def _number(label: str | None, variable: Variable) -> float:
    """A label as the reader spelled it. A tag such as .a is no number."""
    if not label or label.startswith("."):
        return np.nan
    return variable.clock.parse(label) if variable.clock and (":" in label or label.count("-") > 1) else float(label)


def _valid(numbers: Array, variable: Variable) -> Array:
    """A fill that is a missing code, or lacks the label that every value has, becomes the variable's nearest value."""
    numbers, known = numbers.copy(), np.unique(variable.cells[~np.isnan(variable.cells)])
    invalid = is_missing(numbers, variable.missing)
    if variable.is_labelled:
        labelled = [float(code) for code in variable.labels if not code.startswith(".")]
        invalid |= ~np.isin(numbers, labelled) & ~np.isnan(numbers)
    if len(known):
        numbers[invalid] = known[np.searchsorted((known[1:] + known[:-1]) / 2, numbers[invalid])]
    return numbers


def as_transport(dataset: Dataset) -> Records:
    """A SAS data set in the one format of SAS's that is published."""
    import pandas

    metadata = dataset.metadata
    with tempfile.NamedTemporaryFile() as file:
        readstat("sas7bdat").write_xport(
            pandas.DataFrame({each.name: each.cells for each in dataset.variables}),
            file.name,
            file_label=metadata.file_label or "",
            table_name=metadata.table_name or None,
            column_labels=metadata.column_labels,
            variable_format={name: shown for name, shown in metadata.original_variable_types.items() if shown},
        )
        records = transport_records(Path(file.name).read_bytes(), len(dataset))
    cells = records.cells.copy()
    for variable, slot in zip(dataset.variables, records.slots, strict=True):
        cells[list(variable.codes), slot.offsets[0]] = [ord(code[1].upper()) for code in variable.codes.values()]
    return replace(records, cells=cells)
