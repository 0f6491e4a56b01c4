"""`mend` on several files or on folders: one process, a summary, and nothing done twice."""

import contextlib
import hashlib
import json
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rankmend import InputError
from rankmend.io.formats.writers.plain_table import PLAIN_WRITERS
from rankmend.io.mending.choices import TableChoices
from rankmend_service.client import Client
from rankmend_service.commands import mending
from rankmend_service.commands.exit_codes import BAD_INPUT, NO_SERVICE, describe_failure
from rankmend_service.commands.terminal import printable

# In the output folder: a line of JSON for each mended file, with digests of its output and of all that it rests on.
JOURNAL = ".rankmend-done.jsonl"
# The formats that can be read and not written.
_STAND_INS = {".xls": ".xlsx", ".xlsb": ".xlsx", ".sas7bdat": ".xpt"}
Entry = dict[str, Any]


def mend_all(
    paths: list[Path],
    folder: Path,
    companions: dict[str, Path],
    spec: dict[str, Any],
    choices: TableChoices,
    client: Client | None,
    again: bool,
) -> Iterator[Entry]:
    """An entry for each file, as it ends. With `again`, those that are done are mended too."""
    plan = _plan(paths, folder, choices, companions)
    folder.mkdir(parents=True, exist_ok=True)
    done, away = {} if again else _read_journal(folder), None
    shared = [
        version("rankmend"),
        spec,
        choices.model_dump(),
        {name: _digest(each) for name, each in companions.items()},
    ]
    for name, (file, own) in plan.items():
        entry: Entry = {"file": str(file), "output": None}
        if away:
            yield entry | {"status": "not tried", "exit_code": NO_SERVICE, "message": away}
            continue
        try:
            digest = hashlib.sha256(json.dumps([_digest(file), shared], sort_keys=True).encode()).hexdigest()
            is_done = not again and _is_own(folder / name, file, done.get(name)) and done[name]["digest"] == digest
            status = "skipped" if is_done else "mended"
            if status == "mended":
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                sources = companions | {"observations": file}
                outcome = mending.mend(sources, spec, own, folder / name, client, keep_job=False)
                done[name] = {"name": name, "digest": digest, "figures": _figures(outcome)}
                done[name] |= {"source": str(file.resolve()), "output": _digest(folder / name)}
                with (folder / JOURNAL).open("a") as journal:
                    journal.write(f"\n{json.dumps(done[name])}")
            yield entry | {"output": str(folder / name), "status": status, "exit_code": 0} | done[name]["figures"]
        except Exception as error:
            code, message = describe_failure(error) or (1, f"{type(error).__name__}: {error}")
            away = message if code == NO_SERVICE else None
            yield entry | {
                "status": "refused" if code == BAD_INPUT else "failed",
                "exit_code": code,
                "message": message,
            }


def _is_own(output: Path, source: Path, entry: Entry | None) -> bool:
    """False if there is no output yet. One that is not this source's, as it was written, is not to be overwritten."""
    if not output.exists() or not output.stat().st_size:
        return False
    if entry is None or entry["output"] != _digest(output):
        raise InputError(f"{output} was not written by this command, or has changed since. --again replaces it")
    if (earlier := Path(entry["source"])).exists() and not earlier.samefile(source):
        raise InputError(f"{output} holds {earlier}, mended. --again replaces it")
    return True


def _plan(
    paths: list[Path], folder: Path, choices: TableChoices, companions: dict[str, Path]
) -> dict[str, tuple[Path, TableChoices]]:
    """By each output's name: its input, and the choices for it. A folder's files keep their subfolders."""
    plan: dict[str, tuple[Path, TableChoices]] = {}
    others = {each.resolve() for each in companions.values()}
    for path in paths:
        for file, name in _files_in(path, folder) if path.is_dir() else [(path, Path(path.name))]:
            own, suffix = choices, file.suffix.lower()
            # New columns are written only to the plain formats.
            if (choices.flags or choices.draws) and not choices.format and suffix[1:] not in PLAIN_WRITERS:
                own = choices.model_copy(update={"format": "csv"})
            if extension := f".{own.format}" if own.format else _STAND_INS.get(suffix):
                name = (name.with_suffix("") if suffix in (".gz", ".zip") else name).with_suffix(extension)
            if (twin := plan.get(name.as_posix())) and not twin[0].samefile(file):
                raise InputError(f"{twin[0]} and {file} would both be written to {folder / name}. Mend them apart")
            if file.resolve() not in others:
                plan[name.as_posix()] = file, own
    inputs = others | {file.resolve() for file, _ in plan.values()}
    if taken := next((folder / name for name in plan if (folder / name).resolve() in inputs), None):
        raise InputError(f"{taken} is also an input. Give another --output-dir")
    if not plan:
        raise InputError("there are no files to mend")
    return plan


def _files_in(path: Path, folder: Path) -> Iterator[tuple[Path, Path]]:
    """Not the hidden ones, an office program's locks, or earlier outputs."""
    outputs = folder.resolve() if folder.resolve() != path.resolve() else None
    for file in sorted(path.rglob("*")):
        name, is_output = (
            file.relative_to(path),
            outputs in file.resolve().parents and outputs not in path.resolve().parents,
        )
        # A broken link is listed, so that it is reported.
        is_file = file.is_file() or not file.exists()
        if is_file and not is_output and not any(part.startswith((".", "~$")) for part in name.parts):
            yield file, name


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_journal(folder: Path) -> dict[str, Entry]:
    done = {}
    for line in (folder / JOURNAL).read_bytes().splitlines() if (folder / JOURNAL).exists() else ():
        # A damaged line is passed over, so that its output counts as someone else's.
        with contextlib.suppress(ValueError, TypeError, KeyError):
            entry = json.loads(line)
            done[entry["name"]] = {key: entry[key] for key in ("digest", "figures", "source", "output")}
    return done


def _figures(outcome: mending.Outcome) -> Entry:
    summary = outcome.summary
    return {
        "gaps": outcome.filled,
        "changed": outcome.changed,
        "outliers": summary["outliers"],
        "faults": summary.get("faults"),
        "holdout": summary["holdout"],
        "warnings": summary["warnings"],
    }


def report(entries: Iterator[Entry], as_json: bool) -> int:
    """Returns the worst exit code. Text comes as each file ends."""
    seen = []
    for entry in entries:
        seen.append(entry)
        if not as_json:
            print(*map(printable, _lines(entry)), sep="\n  ", flush=True)
    if as_json:
        print(json.dumps({"files": seen}))
    statuses = [entry["status"] for entry in seen]
    print(", ".join(f"{statuses.count(each):,} {each}" for each in dict.fromkeys(statuses)) + ".", file=sys.stderr)
    return int(max(entry["exit_code"] for entry in seen))


def _lines(entry: Entry) -> list[str]:
    if "message" in entry:
        return [f"{entry['file']}: {entry['status']}. {entry['message']}"]
    faults = ", ".join(f"{count:,} {kind}" for kind, count in (entry["faults"] or {}).items() if count) or "none"
    error = "{mae:.3g}".format_map(entry["holdout"]) if entry["holdout"] else "not measured"
    line = (
        f"{entry['file']}: {entry['status']}. Gaps filled: {entry['gaps']:,}. Faults: {faults}. Held-out MAE: {error}."
    )
    return [line, *(f"Warning: {warning['message']}" for warning in entry["warnings"])]
