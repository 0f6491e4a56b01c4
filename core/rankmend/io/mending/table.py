"""The user's own file, mended."""

import gzip
import shutil
import tempfile
import zipfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import IO

import numpy as np

from rankmend.common import limits
from rankmend.data.problems import Completion
from rankmend.data.timing import Timing
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.detect import unpacked
from rankmend.io.formats.edits import AddedRows, ColumnEdits, Edits, FlagColumn
from rankmend.io.formats.patching import media_type, patch
from rankmend.io.formats.patching.text import patch_text
from rankmend.io.formats.tables import Dense, Table
from rankmend.io.formats.writers import WRITERS, Window
from rankmend.io.formats.writers.plain_table import PLAIN_WRITERS, PlainTable
from rankmend.io.inputs.describing import describe
from rankmend.io.inputs.sources import to_table
from rankmend.io.inputs.unfolding import unfolded
from rankmend.io.mending import long_format
from rankmend.io.mending.absent import Absent, find_absent
from rankmend.io.mending.changes import Changes, as_edits, find_changes
from rankmend.io.mending.choices import Choices, Format, TableChoices
from rankmend.io.mending.converting import plain_table
from rankmend.io.mending.fills import Fills
from rankmend.io.mending.flags import flag_columns
from rankmend.result import Result
from rankmend.spec import ColumnSpec, TableOptions

# A media type and a file's extension.
Kind = tuple[str, str]
_TEXT_KINDS = {",": ("text/csv", "csv"), ";": ("text/csv", "csv"), "\t": ("text/tab-separated-values", "tsv")}
# What xls, xlsb and sas7bdat come back as, even with no change.
_STAND_INS = "xlsx", "xpt"
# What a file comes back as where it must take new columns.
_NEAREST_PLAIN: dict[str, Format] = {
    "xlsx": "xlsx",
    "xlsm": "xlsx",
    "ods": "xlsx",
    "parquet": "parquet",
    "json": "json",
}
_PACKED_KINDS = {"gzip": ("application/gzip", "gz"), "zip": ("application/zip", "zip")}


@dataclass(frozen=True)
class Mending:
    """`result` holds its observations, and `original` is the file that they were read from, if that was kept."""

    result: Result
    original: Path | None
    choices: Choices
    # Another mending of the same upload, which reads it for both.
    reader: "Mending | None" = None

    @cached_property
    def fills(self) -> Fills:
        if not isinstance(problem := self.result.problem, Completion):
            raise InputError("Sensing observes no cells, so there are none to change. Ask for the matrix.")
        return Fills(self.choices.applied_to(self.result), problem, self.choices, rounded=self.original is not None)

    @cached_property
    def changes(self) -> Changes:
        return find_changes(self.fills)

    @cached_property
    def absent(self) -> Absent | None:
        if not self.choices.absent:
            return None
        if "unfolding" in self.result.input:
            raise InputError(
                "absent: steps cannot be added to this file's array. Give its time axis those steps first."
            )
        table, timing = self.read_again if self.original else (None, None)
        return find_absent(self.fills, table.source if table else None, timing)

    @cached_property
    def _flags(self) -> dict[int, FlagColumn]:
        if not isinstance(self.choices, TableChoices) or not self.choices.flags:
            return {}
        if self.original is None or self.result.kind != "completion" or self.result.input.keys() & {"image", "cube"}:
            raise InputError("flags: this job has no uploaded table that could take a column. Ask for its faults.")
        return flag_columns(self.fills, self.changes, self.absent, self.choices.flags)

    @cached_property
    def read_again(self) -> tuple[Table, Timing | None]:
        """Only added rows and other formats need the text of the cells. The plain copy is streamed."""
        if self.reader:
            return self.reader.read_again
        given, lines = self.result.spec.table_options, self.fills.problem.description.origin.lines
        for options in (given, self._with_guesses(given)):
            try:
                table = unfolded(to_table(self.original, "observations", options), options)
            except InputError:
                if options is given:
                    continue
                raise
            moved = table.source and lines is not None and not np.array_equal(table.source.sheet.lines, lines)
            if table.shape == self.result.shape and not moved:
                return table, describe(table, options)[1]
        raise InputError("This release reads the upload otherwise than its job did. Upload it again for these choices.")

    def _with_guesses(self, options: TableOptions) -> TableOptions:
        """An earlier release may have guessed otherwise, so here its guesses are made explicit."""
        guesses, columns = self.result.input, self.fills.problem.description.columns
        known = {name: guesses[name] for name in ("separator", "skip_rows", "header") if name in guesses}
        texts = {str(each.position): ColumnSpec(type="text") for each in columns if each.type == "text"}
        return options.model_copy(update=known | {"columns": texts | options.columns})

    def write(self, target: IO[bytes], format: Format | None = None) -> Kind:
        """`target` must be seekable. After an error, what it holds is of no use."""
        if isinstance(self.choices, TableChoices) and self.choices.draws:
            return self._write_draws(target, format, self.choices.draws)
        if not self._flags and (self.original is None or self.result.kind != "completion"):
            return self._write_matrix(target, format or "csv")
        assert self.original
        compression = self.result.input.get("compression")
        with unpacked(self.original, compression) as (source, name):
            kind = self._own_kind(source)
            if format and (format != kind[1] or self.result.input.get("separator") == ";"):
                return self._convert(target, format)
            if self._flags and self.result.input["format"] != "text":
                return self._convert(target, _NEAREST_PLAIN.get(kind[1], "csv"))
            if format or not compression:
                self._patch(source, target)
                return kind
            with tempfile.TemporaryFile() as plain:
                self._patch(source, plain)
                plain.seek(0)
                _pack(plain, compression, name, target)
        return _PACKED_KINDS[compression][0], f"{kind[1]}.{_PACKED_KINDS[compression][1]}"

    def _own_kind(self, source: Path) -> Kind:
        guesses = self.result.input
        if guesses["format"] != "text":
            return media_type(source, guesses)
        return _TEXT_KINDS.get(guesses["separator"], ("text/plain", "txt"))

    def _patch(self, source: Path, target: IO[bytes]) -> None:
        problem, guesses = self.fills.problem, self.result.input
        lines = problem.description.origin.lines
        added = self.absent.in_file(lines) if self.absent and lines is not None else AddedRows()
        edits = Edits(as_edits(problem, self.changes, lines), added, self._flags)
        if guesses["format"] == "text":
            assert lines is not None
            patch_text(source, guesses, edits, target, lines, self.result.spec.input.missing_numbers)
        elif edits.columns or len(added) or media_type(source, guesses)[1] in _STAND_INS:
            patch(source, guesses, edits, target)
        else:
            with source.open("rb") as file:
                shutil.copyfileobj(file, target)

    def _convert(self, target: IO[bytes], format: Format) -> Kind:
        PLAIN_WRITERS[format][1](self._plain(*self._plain_edits()), target)
        return PLAIN_WRITERS[format][0], format

    def _plain_edits(self) -> tuple[dict[int, ColumnEdits], AddedRows]:
        table, changes, added = self.read_again[0], self.changes, self.absent.added if self.absent else AddedRows()
        if table.source or isinstance(table, Dense):
            return as_edits(self.fills.problem, changes, np.arange(len(table.values))), added
        return {0: ColumnEdits(changes.records, changes.now)}, added

    def _plain(self, edits: dict[int, ColumnEdits], added: AddedRows) -> PlainTable:
        verbatim = {column.position for column in self.fills.problem.description.columns if column.role != "value"}
        return plain_table(*self.read_again, self.result.spec.input, edits, added, verbatim, self._flags)

    def _write_draws(self, target: IO[bytes], format: Format | None, count: int) -> Kind:
        """In the upload's format if that is one of the plain ones, and else as CSV."""
        if self.original is None or self.result.kind != "completion":
            raise InputError("draws: this job kept no uploaded table to stack the draws under. Use `draw`.")
        if (count + 1) * self.read_again[0].values.size > limits.SHEET_CELLS:
            raise LimitError(f"draws: the table would be past the limit of {limits.SHEET_CELLS:,} cells. Use `draw`.")
        choices = (self.choices.model_copy(update={"draw": number, "draws": None}) for number in range(count))
        draws = [replace(self, choices=each, reader=self)._plain_edits() for each in choices]
        upload = long_format.blanked([edits for edits, _ in draws]), long_format.without_values(draws[0][1])
        with unpacked(self.original, self.result.input.get("compression")) as (source, _):
            extension = format or (own if (own := self._own_kind(source)[1]) in PLAIN_WRITERS else "csv")
        PLAIN_WRITERS[extension][1](long_format.stacked([self._plain(*each) for each in (upload, *draws)]), target)
        return PLAIN_WRITERS[extension][0], extension

    def _write_matrix(self, target: IO[bytes], format: Format) -> Kind:
        """The labelled matrix, for sensing and for a job from before uploads were kept."""
        result, choices = self.choices.applied_to(self.result).as_real(), self.choices
        plain = choices.absent is None and choices.max_gap is None and choices.draw is None and choices.censored is None
        observed = choices.observed if result.kind == "completion" else "fitted"
        if plain and format in ("csv", "xlsx", "json"):
            target.writelines(WRITERS[format].write(Window.whole(result, observed)))
            return WRITERS[format].media_type, format
        if result.shape[0] * result.shape[1] > limits.SHEET_CELLS:
            raise LimitError(f"The matrix is past the limit of {limits.SHEET_CELLS:,} cells for these choices.")
        values = result.matrix(observed=observed)
        if not plain and self.absent is None:
            problem, changes = self.fills.problem, self.changes
            values[:] = np.nan
            values[problem.by_row.owners(), problem.by_row.crossings] = problem.values
            values[changes.rows, changes.cols] = changes.now
        table = Dense(values, row_labels=result.row_labels, col_labels=result.col_labels, guesses=result.input)
        PLAIN_WRITERS[format][1](plain_table(table, None, result.spec.input, {}, AddedRows()), target)
        return PLAIN_WRITERS[format][0], format


def _pack(plain: IO[bytes], compression: str, name: str, target: IO[bytes]) -> None:
    if compression == "gzip":
        with gzip.GzipFile("", "wb", 6, target, mtime=0) as packed:
            shutil.copyfileobj(plain, packed)
        return
    with (
        zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open(name, "w", force_zip64=True) as member,
    ):
        shutil.copyfileobj(plain, member)
