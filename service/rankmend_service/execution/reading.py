"""Read an upload into a stored problem. This runs in a reader process, since parsers can crash or swell."""

import hashlib
import json
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rankmend import InputError, Spec
from rankmend.data.problems import Problem
from rankmend.io.formats.json_files import parse_json
from rankmend.io.formats.tables import Table
from rankmend.io.inputs.assembly import assemble
from rankmend.io.inputs.large import assemble_large
from rankmend.io.inputs.sources import blaming
from rankmend.io.saving import save_problem
from rankmend.lowrank import methods
from rankmend.rules.rule_set import find_rules
from rankmend.spec import parse_spec, with_named_operator
from rankmend_service import views
from rankmend_service.errors import storage_failure
from rankmend_service.storage import input_path, open_storage
from rankmend_service.views.first_rows import first_rows
from rankmend_service.views.pictures import thumbnail

DATA_FIELDS = ("observations", "mask", "weights", "sensing", "row_operator", "col_operator")
FIELDS = ("spec", *DATA_FIELDS)
# The file that holds a whole JSON body.
BODY = "body"
SPEC_BYTES = 1 << 16


@dataclass
class Upload:
    """A request on disk: one file for each field, named after it."""

    folder: Path
    fields: list[str] = field(default_factory=list)
    # What the sender called the observations' file.
    file_name: str = ""

    def digest(self) -> str:
        """The same for a repeat of the request, whatever its multipart boundary, file names and spacing in the spec."""
        parts: dict[str, Any] = {"spec": {}}
        for name in self.fields:
            with (self.folder / name).open("rb") as file:
                parts[name] = self.spec() if name == "spec" else hashlib.file_digest(file, "sha256").hexdigest()
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()

    def spec(self) -> Any:
        content = (self.folder / "spec").read_bytes() if "spec" in self.fields else b""
        with blaming("spec"):
            return parse_json(content) if content.strip() else {}


def read_upload(upload: Upload, on_read: Callable[[Table], None] | None = None) -> tuple[Spec, Problem, dict[str, Any]]:
    # Whatever the readers unpack then goes with the upload's folder, even if this process is killed.
    tempfile.tempdir = str(upload.folder)
    if BODY in upload.fields:
        with blaming("body"):
            sources = parse_json((upload.folder / BODY).read_bytes())
        if not isinstance(sources, dict):
            raise InputError('body: expected an object such as {"observations": [[1, null], [2, 4]]}.')
        check_fields(list(sources))
        fields = sources.pop("spec", None)
        fields, sources["col_operator"] = with_named_operator(
            {} if fields is None else fields, sources.get("col_operator")
        )
        # The library takes a string as a path, which must never be one that a request chose.
        for name, source in sources.items():
            if not isinstance(source, list | dict | None):
                raise InputError(f"{name}: expected a list of rows, with null for a gap.")
    else:
        fields, sources = upload.spec(), {name: upload.folder / name for name in upload.fields}
    spec = parse_spec({} if fields is None else fields)
    observations, mask, weights, sensing, rows, cols = (sources.get(name) for name in DATA_FIELDS)
    large = None
    if set(upload.fields) - {"spec"} == {"observations"}:
        try:
            large = assemble_large(upload.folder / "observations", spec.table_options, upload.folder / "cells")
        except OSError as error:
            raise storage_failure(error) from None
    if large is None:
        problem, report = assemble(observations, mask, weights, sensing, spec.table_options, rows, cols, on_read)
    else:
        problem, report, head = large
        if on_read:
            on_read(head)
    report.setdefault("format", "json")
    methods.check(spec, problem.kind, problem.matrix_shape, problem.is_complex, report.get("cube"))
    find_rules(problem, spec.rules, may_discover=False)
    return spec, problem, report


def check_fields(names: list[str]) -> None:
    for name in names:
        if name not in FIELDS:
            advice = " Put it inside `spec`." if name in Spec.model_fields else ""
            advice = " Put it in the query." if name in ("name", "webhook") else advice
            raise InputError(f"{name[:60]!r} is not a field. The fields are {', '.join(FIELDS)}.{advice}")


def preview_upload(upload: Upload) -> dict[str, Any]:
    tables: list[Table] = []
    _, problem, report = read_upload(upload, tables.append)
    shown = {"first_rows": first_rows(tables[0], problem), "picture": thumbnail(problem, report.get("image"))}
    return {"input": report, "corner": views.corner(problem), **shown}


def store_upload(upload: Upload, storage_url: str) -> tuple[dict[str, Any], dict[str, Any], int]:
    """The spec, the report on the input, and its stored size in bytes."""
    spec, problem, report = read_upload(upload)
    try:
        with open_storage(storage_url).writing(input_path(upload.folder.name)) as file:
            save_problem(problem, file, upload.folder / (BODY if BODY in upload.fields else "observations"))
            size = file.tell()
    except MemoryError:
        raise
    except Exception as error:
        raise storage_failure(error) from None
    return plain_spec(spec), report, size


def plain_spec(spec: Spec) -> dict[str, Any]:
    """Only what the user gave, so that a stored spec means the same to a later release."""
    return spec.model_dump(mode="json", exclude_unset=True)
