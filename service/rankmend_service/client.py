"""A Python client for the service."""

import contextlib
import functools
import io
import json
import os
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, Literal

import httpx
import numpy as np

from rankmend import InputError, LimitError, Result, load_result
from rankmend.common.arrays import Array
from rankmend.io.formats.detect import seekable
from rankmend.io.formats.numpy_files import write_npz
from rankmend.io.formats.tables import Table
from rankmend.io.formats.xarrays import is_gridded, write_gridded
from rankmend.io.inputs.assembly import read_field
from rankmend.io.mending.choices import Format, Review, TableChoices, spelled_ids
from rankmend.io.mending.totals import Every
from rankmend.io.saving import VERSION
from rankmend.mend import Draws, mend_with
from rankmend.recover import result_axes
from rankmend.result import Observed
from rankmend.spec import parse_spec, with_named_operator
from rankmend_service import errors
from rankmend_service.loopback import goes_direct
from rankmend_service.remote_feed import RemoteFeed

Job = dict[str, Any]
_RETRIED = (429, 502, 503, 504)
_PAGE = 50_000


class Client:
    """`key` defaults to RANKMEND_API_KEY. A request that fails for a passing reason is retried for `patience` seconds.

    Problems are raised as the subclasses of `rankmend_service.errors.ServiceError`.
    """

    def __init__(self, url: str = "http://127.0.0.1:8000", key: str | None = None, patience: float = 60) -> None:
        key = key or os.environ.get("RANKMEND_API_KEY")
        self.url, self.patience, self._answered = url.rstrip("/"), patience, False
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        # Given a transport, httpx takes no proxy from the environment.
        transport = httpx.HTTPTransport() if goes_direct(httpx.URL(self.url).host) else None
        timeout = httpx.Timeout(1000, connect=10)
        self._http = httpx.Client(base_url=self.url, headers=headers, timeout=timeout, transport=transport)

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def mend(
        self,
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
        """Like `rankmend.mend`, on the service."""

        def fit(
            sources: dict[str, Any], fields: dict[str, Any]
        ) -> tuple[Iterable[str], Callable[[TableChoices], bytes]]:
            job = self.wait(self.submit(**sources, **fields)["id"])
            messages = (warning["message"] for warning in job["result"]["warnings"])
            return messages, lambda choices: self.table(job["id"], **dict(choices))

        with _as_problems():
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

    def table(self, job_id: str, **choices: Any) -> bytes:
        """The job's upload, mended, once the job has succeeded. `download` streams a large one into a file."""
        self.wait(job_id)
        self.download(job_id, "table", content := io.BytesIO(), **_given(choices))
        return content.getvalue()

    def changes(self, job_id: str, **choices: Any) -> Iterator[dict[str, Any]]:
        """What `table` changes under the same choices. `coverage` sets the intervals."""
        return self._pages(job_id, "changes", choices)

    def faults(self, job_id: str, **choices: Any) -> list[dict[str, Any]]:
        """Like `Result.list_faults`, for a job. Their ids go into `accept` and `reject`, here and in `table`."""
        return list(self._pages(job_id, "faults", choices))

    def totals(self, job_id: str, every: Every = "all", of: str = "sum", **choices: Any) -> list[dict[str, Any]]:
        """Like `rankmend.totals`, for a job."""
        return list(self._pages(job_id, "totals", choices | {"every": every, "of": of}))

    def report(self, job_id: str) -> str:
        """Like `rankmend.report`, for a job."""
        self.wait(job_id)
        self.download(job_id, "report", content := io.BytesIO())
        return content.getvalue().decode()

    def _pages(self, job_id: str, name: str, choices: dict[str, Any]) -> Iterator[dict[str, Any]]:
        self.wait(job_id)
        parameters = {"limit": _PAGE} | _given(choices)
        while True:
            page = self._json("GET", f"{_path(job_id)}/{name}", params=parameters)
            yield from page[name]
            if not page["next"]:
                return
            parameters["cursor"] = page["next"]

    def count_changes(self, job_id: str, **choices: Any) -> int:
        self.wait(job_id)
        return int(self._json("GET", f"{_path(job_id)}/changes", params=_given(choices) | {"limit": 1})["count"])

    def columns(self, job_id: str) -> list[dict[str, Any]]:
        """Each column's role, type, gaps, outliers and held-out error."""
        self.wait(job_id)
        return list(self._json("GET", f"{_path(job_id)}/columns")["columns"])

    def recover(
        self, observations: Any, mask: Any = None, sensing: Any = None, weights: Any = None, **spec: Any
    ) -> "RemoteResult":
        """Like `rankmend.recover`, on the service."""
        result = self.result(self.submit(observations, mask, sensing, weights, **spec)["id"])
        return replace(result, frame_axes=result_axes(observations, result))

    def submit(
        self,
        observations: Any,
        mask: Any = None,
        sensing: Any = None,
        weights: Any = None,
        *,
        idempotency_key: str | None = None,
        on_upload: Callable[[int, int], None] | None = None,
        name: str | None = None,
        row_operator: Any = None,
        col_operator: Any = None,
        webhook: str | None = None,
        **spec: Any,
    ) -> Job:
        """Upload and return at once. `on_upload` is called with the bytes sent and the bytes in all.

        The job's `name` is by default that of the observations' file. The service tells a `webhook` of its end.
        """
        name = name or (Path(observations).name if isinstance(observations, str | os.PathLike) else None)
        spec, col_operator = with_named_operator(spec, col_operator)
        sources = {"observations": observations, "mask": mask, "sensing": sensing, "weights": weights}
        sources |= {"row_operator": row_operator, "col_operator": col_operator}
        with contextlib.ExitStack() as stack:
            with _as_problems():
                parsed = parse_spec(spec)
                read = functools.partial(read_field, sources, parsed.table_options)
                files = {
                    field: (field, stack.enter_context(_as_file(source, functools.partial(read, field))))
                    for field, source in sources.items()
                    if source is not None
                }
            data = {"spec": parsed.model_dump_json(exclude_unset=True)}
            return self._create(
                "/v1/jobs",
                idempotency_key,
                files=files,
                data=data,
                params=_given({"name": name and name[:200].encode(errors="replace").decode(), "webhook": webhook}),
                on_upload=on_upload,
            )

    def rerun(self, job_id: str, warm_start: bool = False, *, webhook: str | None = None, **spec: Any) -> Job:
        body = {"spec": spec, "warm_start": warm_start}
        return self._create(f"{_path(job_id)}/rerun", None, json=body, params=_given({"webhook": webhook}))

    def _create(self, path: str, key: str | None, **request: Any) -> Job:
        """Retrying is safe because every try carries the same key."""
        return dict(self._json("POST", path, headers={"Idempotency-Key": key or uuid.uuid4().hex}, **request))

    def job(self, job_id: str, wait: float = 0) -> Job:
        return dict(self._json("GET", _path(job_id), headers={"Prefer": f"wait={wait}"}))

    def rename(self, job_id: str, name: str | None) -> Job:
        return dict(self._json("PATCH", _path(job_id), json={"name": name}))

    def jobs(self, status: str | None = None, search: str | None = None) -> Iterator[Job]:
        """Newest first. `search` gives words that the name must hold."""
        return self._listed("jobs", _given({"status": status or None, "search": search}))

    def _listed(self, name: str, parameters: dict[str, Any]) -> Iterator[dict[str, Any]]:
        while True:
            page = self._json("GET", f"/v1/{name}", params=parameters)
            yield from page[name]
            if not page["next"]:
                return
            parameters["cursor"] = page["next"]

    def wait(self, job_id: str, on_progress: Callable[[Job], None] | None = None) -> Job:
        """The job once it has succeeded."""
        while (job := self.job(job_id, 0.3 if on_progress else 30))["status"] in ("queued", "running"):
            if on_progress:
                on_progress(job)
        if job["status"] == "cancelled":
            raise errors.JobCancelled(f"Job {job_id} was cancelled.", job)
        if job["status"] == "failed":
            raise errors.JobFailed(job["error"]["message"], job)
        return job

    def result(self, job_id: str) -> "RemoteResult":
        """Waits for the job."""
        job, content = self.wait(job_id), io.BytesIO()
        self.download(job_id, "result", content, version=VERSION)
        return RemoteResult.of(load_result(content), client=self, job=job)

    def cancel(self, job_id: str) -> Job:
        return dict(self._json("POST", f"{_path(job_id)}/cancel"))

    def delete(self, job_id: str) -> None:
        self._send("DELETE", _path(job_id), io.BytesIO())

    def open_feed(self, job_id: str, name: str | None = None, webhook: str | None = None) -> RemoteFeed:
        """Like `Result.feed`, once the job has succeeded. The feed stays on the service until it is deleted."""
        self.wait(job_id)
        return RemoteFeed(
            self._send,
            self._json("POST", "/v1/feeds", json={"job": job_id, "name": name}, params=_given({"webhook": webhook})),
        )

    def feed(self, feed_id: str) -> RemoteFeed:
        if not feed_id.isalnum():
            raise errors.NotFound(f"{feed_id!r} is not a feed's id.")
        return RemoteFeed(self._send, self._json("GET", f"/v1/feeds/{feed_id}"))

    def feeds(self) -> Iterator[dict[str, Any]]:
        """Newest first."""
        return self._listed("feeds", {})

    def download(self, job_id: str, part: str, file: IO[bytes], **parameters: Any) -> None:
        """Stream a route of the job, such as `table`, `totals` or `matrix`, into a seekable file, and rewind it."""
        self._send("GET", f"{_path(job_id)}/{part}", file, params=parameters)
        file.seek(0)

    def _json(self, method: str, path: str, **request: Any) -> Any:
        content = io.BytesIO()
        self._send(method, path, content, **request)
        try:
            return json.loads(content.getvalue())
        except ValueError:
            raise errors.Unreachable(f"{self.url} answers, but not as a Rankmend service does.") from None

    def _send(self, method: str, path: str, sink: IO[bytes], on_upload: Any = None, **options: Any) -> httpx.Headers:
        failing_since, pause = None, 0.1
        while True:
            sink.seek(0)
            sink.truncate()
            try:
                request = self._http.build_request(method, path, **options)
                if on_upload:
                    request.stream = _Counted(request.stream, int(request.headers["content-length"]), on_upload)
                with contextlib.closing(self._http.send(request, stream=True)) as response:
                    self._answered = True
                    if response.is_success:
                        sink.writelines(response.iter_bytes())
                        return response.headers
                    failure = _problem(response)
                    if response.status_code not in _RETRIED:
                        raise failure
                    asked = response.headers.get("retry-after", "")
                    pause = max(pause, int(asked) if asked.isdigit() else 0)
            except httpx.TransportError as error:
                failure = errors.Unreachable(f"{self.url} did not answer: {error or type(error).__name__}")
            failing_since = failing_since or time.monotonic()
            # An address that has never answered is more likely mistyped than restarting.
            left = (self.patience if self._answered else min(self.patience, 2)) - (time.monotonic() - failing_since)
            if left <= 0:
                raise failure
            time.sleep(min(pause, left))
            pause = min(2 * pause, 5)


@dataclass(frozen=True, repr=False, kw_only=True)
class RemoteResult(Result):
    """A `rankmend.Result`. What needs the observations is asked of the service; the rest is computed here."""

    client: Client
    job: Job
    # The service's own verdicts, if `reviewed` has changed them here.
    _served_fails: Array | None = None

    def reviewed(self, accept: Sequence[int] = (), reject: Sequence[int] = ()) -> "RemoteResult":
        served = self.faults.fails if self._served_fails is None else self._served_fails
        return replace(super().reviewed(accept, reject), _served_fails=served)

    def matrix(self, rows: slice = slice(None), cols: slice = slice(None), observed: Observed = "fitted") -> Array:
        spans = [range(length)[each] for length, each in zip(self.shape, (rows, cols), strict=True)]
        if observed == "fitted" or not all(span and span.step == 1 for span in spans):
            return super().matrix(rows, cols, observed)
        window, content = (
            {name: f"{span.start}:{span.stop}" for name, span in zip(("rows", "cols"), spans, strict=True)},
            io.BytesIO(),
        )
        if (served := self._served_fails) is not None:
            fails = self.faults.fails
            window |= {
                "accept": spelled_ids(np.flatnonzero(fails & ~served)),
                "reject": spelled_ids(np.flatnonzero(served & ~fails)),
            }
        self.client.download(self.job["id"], "matrix", content, format="npy", observed=observed, **_given(window))
        return np.asarray(np.load(content))

    def feed(self) -> RemoteFeed:  # type: ignore[override]
        return self.client.open_feed(self.job["id"])

    def rerun(self, warm_start: bool = True, **spec: Any) -> "RemoteResult":
        result = self.client.result(self.client.rerun(self.job["id"], warm_start, **spec)["id"])
        return replace(result, frame_axes=self.frame_axes)


class _Counted(httpx.SyncByteStream):
    def __init__(self, stream: Any, total: int, report: Callable[[int, int], None]) -> None:
        self.stream, self.total, self.report = stream, total, report

    def __iter__(self) -> Iterator[bytes]:
        sent = 0
        for chunk in self.stream:
            yield chunk
            sent += len(chunk)
            self.report(sent, self.total)


def _given(choices: dict[str, Any]) -> dict[str, Any]:
    spelled = choices | {name: spelled_ids(choices.get(name)) for name in Review.model_fields}
    return {name: value for name, value in spelled.items() if value is not None}


@contextlib.contextmanager
def _as_problems() -> Iterator[None]:
    """What is refused before it is sent is raised as the service would."""
    try:
        yield
    except InputError as error:
        raise (errors.TooLarge if isinstance(error, LimitError) else errors.InvalidInput)(str(error)) from None


def _path(job_id: str) -> str:
    if not job_id.isalnum():
        raise errors.NotFound(f"{job_id!r} is not a job's id.")
    return f"/v1/jobs/{job_id}"


def _problem(response: httpx.Response) -> errors.ServiceError:
    try:
        detail = str(json.loads(response.read())["detail"])
    except (ValueError, KeyError, TypeError):
        detail = f"{response.url} answered {response.status_code} {response.reason_phrase}."
    return errors.for_status(response.status_code)(detail)


@contextlib.contextmanager
def _as_file(source: Any, read: Callable[[], Table]) -> Iterator[IO[bytes]]:
    """A path is sent as it is. Anything else is read as the library would read it, and sent with its labels."""
    if isinstance(source, str | os.PathLike):
        with seekable(Path(source)) as path, path.open("rb") as file:
            yield file
    else:
        with tempfile.TemporaryFile() as file:
            if is_gridded(source):
                write_gridded(source, file)
            else:
                write_npz(read(), file)
            file.seek(0)
            yield file
