"""Stream a request's body to disk, a file for each field, without holding it in memory."""

import contextlib
import shutil
from pathlib import Path
from typing import IO, Any

from anyio import to_thread
from fastapi import Request
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from rankmend_service.errors import BadRequest, InvalidInput, TooLarge, UnsupportedMediaType, storage_failure
from rankmend_service.execution.reading import BODY, SPEC_BYTES, Upload, check_fields

_FLUSH_BYTES = 1 << 20


async def receive_upload(request: Request, folder: Path) -> Upload:
    """The caller removes the folder once this has returned."""
    media_type, parameters = parse_options_header(request.headers.get("content-type"))
    if media_type.lower() == b"multipart/form-data" and parameters.get(b"boundary"):
        sink: _Sink = _MultipartSink(folder, parameters[b"boundary"])
    elif media_type.lower() == b"application/json":
        sink = _Sink(folder)
    else:
        raise UnsupportedMediaType(
            "Send multipart/form-data with a file in the field `observations`, as `curl -F observations=@FILE` does, "
            "or one JSON body with `Content-Type: application/json`."
        )
    pending = bytearray()
    try:
        async for chunk in request.stream():
            pending += chunk
            if len(pending) >= _FLUSH_BYTES:
                await to_thread.run_sync(sink.write, bytes(pending), False)
                pending.clear()
        await to_thread.run_sync(sink.write, bytes(pending), True)
    except BaseException:
        sink.discard()
        raise
    return sink.upload


def _file_name(sent: bytes) -> str:
    """Browsers and curl escape a quotation mark, and nothing else that is kept."""
    return sent.decode(errors="replace").replace("%22", '"')


class _Sink:
    """Writes the whole body to one file."""

    def __init__(self, folder: Path) -> None:
        self.upload = Upload(folder)
        self.file: IO[bytes] | None = None

    def write(self, chunk: bytes, last: bool) -> None:
        try:
            self.upload.folder.mkdir(exist_ok=True)
            self._take(chunk, last)
            if last:
                self._close()
        except OSError as error:
            raise storage_failure(error) from error

    def _take(self, chunk: bytes, last: bool) -> None:
        (self.file or self._open(BODY)).write(chunk)

    def _open(self, name: str) -> IO[bytes]:
        self.upload.fields.append(name)
        self.file = (self.upload.folder / name).open("wb")
        return self.file

    def _close(self) -> None:
        file, self.file = self.file, None
        if file:
            file.close()

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._close()
        shutil.rmtree(self.upload.folder, ignore_errors=True)


class _MultipartSink(_Sink):
    def __init__(self, folder: Path, boundary: bytes) -> None:
        super().__init__(folder)
        self.headers, self.ended, self.unnamed = bytearray(), False, False
        callbacks: Any = {
            "on_header_begin": lambda: self.headers.extend(b"\n"),
            "on_header_field": self._on_header,
            "on_header_value": lambda data, start, end: self._on_header(b"\0" + data[start:end], 0, end - start + 1),
            "on_headers_finished": self._on_part,
            "on_part_data": self._on_data,
            "on_part_end": self._on_part_end,
            "on_end": lambda: setattr(self, "ended", True),
        }
        try:
            self.parser = MultipartParser(boundary, callbacks)
        except FormParserError as error:
            raise BadRequest(f"The multipart boundary cannot be used: {error}") from None

    def _take(self, chunk: bytes, last: bool) -> None:
        try:
            self.parser.write(chunk)
        except FormParserError as error:
            raise BadRequest(f"The multipart body is malformed: {str(error)[:200]}") from None
        if last and not self.ended:
            raise BadRequest("The multipart body ends before its closing boundary. Send it again.")

    def _on_header(self, data: bytes, start: int, end: int) -> None:
        self.headers += data[start:end]
        if len(self.headers) > SPEC_BYTES:
            raise BadRequest("A part's headers are too long.")

    def _on_part(self) -> None:
        lines = (line.partition(b"\0") for line in bytes(self.headers).split(b"\n"))
        headers = {name.lower(): value.replace(b"\0", b"") for name, _, value in lines}
        self.headers.clear()
        parameters = parse_options_header(headers.get(b"content-disposition"))[1]
        name = parameters.get(b"name", b"").decode(errors="replace")
        # Only a known field's name ever becomes a file name.
        check_fields([name])
        if name in self.upload.fields:
            raise InvalidInput(f"The field {name} is given twice. Send one.")
        self.unnamed = parameters.get(b"filename") == b""
        if name == "observations":
            self.upload.file_name = _file_name(parameters.get(b"filename", b""))
        self._open(name)

    def _on_data(self, data: bytes, start: int, end: int) -> None:
        assert self.file is not None
        self.file.write(memoryview(data)[start:end])
        if self.upload.fields[-1] == "spec" and self.file.tell() > SPEC_BYTES:
            raise TooLarge(f"spec: it is past the limit of {SPEC_BYTES:,} bytes.")

    def _on_part_end(self) -> None:
        # A browser's form sends an empty part for a file input that was left blank.
        if self.unnamed and self.file and not self.file.tell():
            self.upload.fields.pop()
        self._close()
