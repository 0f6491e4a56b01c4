"""`solve` and `submit`: files in, a file out."""

import json
import os
import re
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from rankmend import InputError, Result, recover, save_result
from rankmend.io.formats.writers import WRITERS, Window
from rankmend.io.saving import save_factors_npz
from rankmend.lowrank.monitor import Callback, Pulse, Trace
from rankmend.spec import parse_spec
from rankmend.warmup import is_compiled
from rankmend_service.client import Client
from rankmend_service.commands.terminal import Bar

_EXTENSIONS = (*WRITERS, "npz", "rankmend")


@dataclass(frozen=True)
class Request:
    files: dict[str, Path]
    spec: dict[str, Any]
    output: Path | None
    observed: Any
    part: Any = None

    def __post_init__(self) -> None:
        """Before the fit, so that a slip costs no time."""
        if "col_operator" in self.files and self.spec.get("col_operator"):
            raise InputError("col_operator is given both as a file and as a Fourier transform. Leave one out")
        if self.output is None:
            return
        if self.output.suffix[1:].lower() not in _EXTENSIONS:
            raise InputError(f"the output's name must end in one of .{', .'.join(_EXTENSIONS)}")
        if self.part and self.output.suffix[1:].lower() not in WRITERS:
            raise InputError("--part is for the matrix. The factors and the saved result are always whole")
        if not os.access(self.output.parent, os.W_OK) or self.output.is_dir():
            raise InputError(f"cannot write {self.output}: its folder is missing or read-only")
        if self.output.exists() and any(map(self.output.samefile, self.files.values())):
            raise InputError(f"{self.output} is also an input. Give the output another name")


def fourier_operator(size: str | None) -> dict[str, Any] | None:
    if size is None:
        return None
    if not (found := re.fullmatch(r"\s*([0-9]{1,9})\s*[x×,]\s*([0-9]{1,9})\s*", size.lower())):
        raise InputError("--fourier must be a frame's height and width, such as 128x128")
    return {"fourier": [int(found[1]), int(found[2])]}


def build_spec(text: str | None, missing: list[str] | None, **given: Any) -> dict[str, Any]:
    """The options override `text`, which is JSON or @FILE."""
    try:
        spec = json.loads(Path(text[1:]).read_text() if text.startswith("@") else text) if text else {}
    except ValueError as error:
        raise InputError(f"--spec is not valid JSON: {error}") from None
    if not isinstance(spec, dict) or not isinstance(spec.get("input", {}), dict):
        raise InputError('--spec must be an object, such as {"rank": 5, "input": {"header": true}}')
    if (tau := given.pop("tau")) is not None:
        given["loss"] = {"name": given["loss"] or "quantile", "tau": tau}
    if missing:
        spec["input"] = spec.get("input", {}) | {"missing": missing}
    spec |= {name: value for name, value in given.items() if value is not None}
    return parse_spec(spec).model_dump(exclude_unset=True)


def show_progress(bar: Bar) -> Callback:
    bar.show("Reading" if is_compiled() else "Compiling the solver for this machine, once")
    latest: dict[str, Any] = {}

    def show(trace: Trace, _: Any) -> None:
        if len(trace):
            latest.update({name: values[0] for name, values in trace.columns(len(trace) - 1).items()})
        if latest:
            bar.solving(trace.progress(latest) if isinstance(trace, Pulse) else latest)

    return show


def solve(request: Request) -> dict[str, Any]:
    with Bar() as bar:
        result = recover(**(request.spec | request.files), callback=show_progress(bar))
        bar.show("Writing")
        return {"input": result.input, "result": result.summary(), "output": _write(result, request)}


def run_remotely(client: Client, sources: dict[str, Any], spec: dict[str, Any], bar: Bar) -> dict[str, Any]:
    job = client.submit(**(spec | sources), on_upload=bar.uploading)
    try:
        job = client.wait(job["id"], bar.job)
    except KeyboardInterrupt:
        client.cancel(job["id"])
        raise
    bar.show("Downloading")
    return job


def submit(request: Request, client: Client, wait: bool, webhook: str | None = None) -> dict[str, Any]:
    with Bar() as bar:
        sources: dict[str, Any] = request.files | {"webhook": webhook}
        if not wait:
            return client.submit(**(request.spec | sources), on_upload=bar.uploading)
        job = run_remotely(client, sources, request.spec, bar)
        return job | {"output": request.output and _write(client.result(job["id"]), request)}


def _write(result: Result, request: Request) -> str | None:
    """The output appears whole or not at all."""
    if request.output is None:
        return None
    partial = request.output.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            _encode(
                result.as_real(request.part) if request.part else result,
                request.output.suffix[1:].lower(),
                request.observed,
                file,
            )
        partial.replace(request.output)
    finally:
        partial.unlink(missing_ok=True)
    return str(request.output)


def _encode(result: Result, extension: str, observed: Any, file: IO[bytes]) -> None:
    if extension == "rankmend":
        save_result(result, file)
    elif extension == "npz":
        save_factors_npz(result, file)
    else:
        file.writelines(WRITERS[extension].write(Window.whole(result, observed)))
