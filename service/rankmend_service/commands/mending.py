"""`mend` and `totals`: a file in, and the same file, or its totals, out."""

import contextlib
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, get_args

from rankmend import InputError, recover
from rankmend.faults.events import FAULT_FIELDS
from rankmend.io.formats.detect import seekable
from rankmend.io.formats.writers.csv_matrix import write_entries
from rankmend.io.mending.choices import Format, Review, TableChoices
from rankmend.io.mending.methods_report import write_report
from rankmend.io.mending.reports import count_changes
from rankmend.io.mending.table import Mending
from rankmend.io.mending.totals import TOTAL_FIELDS, TotalChoices, Totals
from rankmend_service.client import Client
from rankmend_service.commands.fitting import run_remotely, show_progress
from rankmend_service.commands.terminal import Bar, printable


def format_for(file: Path, output: Path | None) -> Format | None:
    """An output with another extension than the input's asks for that format."""
    wanted: Any = output.suffix[1:].lower() if output else ""
    return wanted if wanted in get_args(Format) and file.suffix and file.suffix[1:].lower() != wanted else None


@dataclass(frozen=True)
class Outcome:
    summary: dict[str, Any]
    # The cells that changed, in one draw if there are several; and those of them that were gaps.
    changed: int
    filled: int


def mend(
    files: dict[str, Path],
    spec: dict[str, Any],
    choices: TableChoices,
    output: Path | None,
    client: Client | None,
    report: Path | None = None,
    faults: Path | None = None,
    keep_job: bool = True,
) -> Outcome:
    """Only the table goes to standard output."""
    _check_outputs(files, output, report, faults)
    one_table = choices.model_copy(update={"draw": 0}) if choices.draws else choices
    # The gaps alone are what changes where the outliers are kept.
    counted = {each.observed: each for each in (one_table, one_table.model_copy(update={"observed": "kept"}))}
    with (
        _target(output) as target,
        _target(report) if report else contextlib.nullcontext() as account,
        _target(faults) if faults else contextlib.nullcontext() as listing,
        _source(files["observations"]) as path,
        Bar() as bar,
    ):
        sources: dict[str, Any] = files | {"observations": path}
        if client:
            job = run_remotely(client, sources, spec, bar)
            client.download(job["id"], "table", target, **choices.model_dump(exclude_none=True))
            queries = (each.model_dump(exclude={"format", "draws", "flags"}) for each in counted.values())
            counts = [client.count_changes(job["id"], **query) for query in queries]
            if listing:
                review = choices.model_dump(include=set(Review.model_fields), exclude_none=True)
                client.download(job["id"], "faults", listing, format="csv", **review)
            summary, text = job["result"], client.report(job["id"]) if report else ""
            if not keep_job:
                client.delete(job["id"])
        else:
            result = recover(**sources, **spec, callback=show_progress(bar))
            bar.show("Writing")
            (mending := Mending(result, path, choices)).write(target, choices.format)
            views = (
                mending if each == choices else replace(mending, choices=each, reader=mending)
                for each in counted.values()
            )
            counts = list(map(count_changes, views))
            if listing:
                write_entries(FAULT_FIELDS, iter(choices.applied_to(result).list_faults()), listing)
            summary, text = result.summary(), write_report(result) if report else ""
        if account:
            account.write(text.encode())
    return Outcome(summary, counts[0], counts[-1])


def tell_outcome(outcome: Outcome, choices: TableChoices, lists_faults: bool) -> None:
    _tell(summary := outcome.summary)
    kept = summary["outliers"] * (choices.observed == "kept")
    advice = f" {kept:,} values look wrong and were kept; --observed cleaned replaces them." * bool(kept)
    if suspects := (summary.get("faults") or {}).get("suspect", 0) * (not lists_faults):
        advice += f" {suspects:,} suspects may be real events; --faults lists them."
    print(f"Changed {outcome.changed:,} cells{' in a draw' * bool(choices.draws)}.{advice}", file=sys.stderr)


def totals(
    files: dict[str, Path], spec: dict[str, Any], choices: TotalChoices, output: Path | None, client: Client | None
) -> None:
    _check_outputs(files, output)
    with _target(output) as target, _source(files["observations"]) as path, Bar() as bar:
        sources: dict[str, Any] = files | {"observations": path}
        if client:
            job = run_remotely(client, sources, spec, bar)
            client.download(job["id"], "totals", target, format="csv", **choices.model_dump())
            summary = job["result"]
        else:
            result = recover(**sources, **spec, callback=show_progress(bar))
            bar.show("Drawing")
            found, summary = Totals(result, choices), result.summary()
            write_entries(TOTAL_FIELDS, found.listed(0, len(found)), target)
    _tell(summary)


def _check_outputs(files: dict[str, Path], *outputs: Path | None) -> None:
    named = [output for output in outputs if output]
    for output in named:
        if output.exists() and any(each.is_file() and output.samefile(each) for each in files.values()):
            raise InputError(f"{output} is also an input. Give the output another name")
    if len({output.resolve() for output in named}) < len(named):
        raise InputError(f"{max(named, key=named.count)} is given for both of two outputs. Give each its own name")


def _tell(summary: dict[str, Any]) -> None:
    for warning in summary["warnings"]:
        print(f"Warning: {printable(warning['message'])}", file=sys.stderr)
    for rule in summary.get("rules", []):
        print(f"Rule: {printable(rule['rule'])}", file=sys.stderr)


@contextlib.contextmanager
def _source(file: Path) -> Iterator[Path]:
    if str(file) != "-":
        with seekable(file) as path:
            yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "input")).open("wb") as copy:
            shutil.copyfileobj(sys.stdin.buffer, copy)
        yield path


@contextlib.contextmanager
def _target(output: Path | None) -> Iterator[IO[bytes]]:
    """The output appears whole or not at all."""
    if output is None or str(output) == "-" or (output.exists() and not output.is_file() and not output.is_dir()):
        with tempfile.TemporaryFile() as target:
            yield target
            target.seek(0)
            named = output and str(output) != "-"
            with output.open("wb") if output and named else contextlib.nullcontext(sys.stdout.buffer) as stream:
                shutil.copyfileobj(target, stream)
                stream.flush()
        return
    if not os.access(output.parent, os.W_OK) or output.is_dir():
        raise InputError(f"cannot write {output}: its folder is missing or read-only")
    partial = output.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("w+b") as target:
            yield target
        partial.replace(output)
    finally:
        partial.unlink(missing_ok=True)
