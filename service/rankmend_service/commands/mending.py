"""`mend`: a file in, and the same file out."""

import contextlib
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, get_args

from rankmend import InputError, recover
from rankmend.io.formats.detect import seekable
from rankmend.io.mending.choices import Format, TableChoices
from rankmend.io.mending.reports import count_changes
from rankmend.io.mending.table import Mending
from rankmend_service.client import Client
from rankmend_service.commands.fitting import run_remotely, show_progress
from rankmend_service.commands.terminal import Bar, printable


def format_for(file: Path, output: Path | None) -> Format | None:
    """An output with another extension than the input's asks for that format."""
    wanted: Any = output.suffix[1:].lower() if output else ""
    return wanted if wanted in get_args(Format) and file.suffix and file.suffix[1:].lower() != wanted else None


def mend(
    files: dict[str, Path], spec: dict[str, Any], choices: TableChoices, output: Path | None, client: Client | None
) -> None:
    """Only the table goes to standard output."""
    if output and output.exists() and any(each.is_file() and output.samefile(each) for each in files.values()):
        raise InputError(f"{output} is also an input. Give the output another name")
    with _target(output) as target, _source(files["observations"]) as path, Bar() as bar:
        sources: dict[str, Any] = files | {"observations": path}
        if client:
            job = run_remotely(client, sources, spec, bar)
            client.download(job["id"], "table", target, **choices.model_dump(exclude_none=True))
            count = client.count_changes(job["id"], **choices.model_dump(exclude_none=True, exclude={"format"}))
            summary = job["result"]
        else:
            result = recover(**sources, **spec, callback=show_progress(bar))
            bar.show("Writing")
            (mending := Mending(result, path, choices)).write(target, choices.format)
            count, summary = count_changes(mending), result.summary()
    for warning in summary["warnings"]:
        print(f"Warning: {printable(warning['message'])}", file=sys.stderr)
    kept = summary["outliers"] * (choices.observed == "kept")
    advice = f" {kept:,} values look wrong and were kept; --observed cleaned replaces them." * bool(kept)
    print(f"Changed {count:,} cells.{advice}", file=sys.stderr)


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
