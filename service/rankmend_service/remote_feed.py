"""A feed on a service, used as the library's own is."""

import io
import json
import uuid
from collections.abc import Callable
from typing import Any, Literal

from rankmend.feeds.carriers import carry
from rankmend_service import errors

# Makes a request as `Client._send` does, and returns the answer's headers.
Send = Callable[..., Any]
_ROWS, _CELLS = 500, 10_000


class RemoteFeed:
    """`Client.open_feed` and `Client.feed` give one. Retrying a request is safe, since a repeat changes nothing."""

    def __init__(self, send: Send, summary: dict[str, Any]) -> None:
        self._send, self.id, self._names = send, summary["id"], summary
        # What the latest `append` changed, with intervals.
        self.changes: list[dict[str, Any]] = []

    def __repr__(self) -> str:
        return f"<RemoteFeed {self.id}>"

    def _json(self, method: str, part: str = "", **request: Any) -> Any:
        headers = {"Idempotency-Key": uuid.uuid4().hex} if method == "POST" else {}
        self._send(method, f"/v1/feeds/{self.id}{part}", content := io.BytesIO(), headers=headers, **request)
        return json.loads(content.getvalue() or "null")

    def summary(self) -> dict[str, Any]:
        return dict(self._json("GET"))

    @property
    def rows(self) -> int:
        return int(self.summary()["rows"])

    @property
    def faults(self) -> list[dict[str, Any]]:
        """Those of the latest thousand rows."""
        return list(self._json("GET", "/rows", params={"limit": 1000})["faults"])

    def append(
        self,
        rows: Any,
        *,
        observed: Literal["kept", "cleaned"] = "kept",
        flags: Literal["qartod", "words"] | None = None,
        coverage: float = 0.9,
    ) -> Any:
        """Like `Feed.append`. Many rows go in several requests, and those before a refused one stay appended."""
        columns, series, times = (self._names[name] for name in ("columns", "series", "time_columns"))
        try:
            records, restore = carry(rows, columns, series, times)
            json.dumps(records, allow_nan=False)
        except (ValueError, TypeError) as error:
            raise errors.InvalidInput(str(error)) from None
        mended, changes, size = [], [], min(_ROWS, _CELLS // len(series))
        for start in range(0, len(records), size):
            body, choices = {"rows": records[start : start + size]}, _choices(observed, flags, coverage)
            try:
                answer = self._json("POST", "/rows", json=body, params=choices)
            except (errors.InvalidInput, errors.Conflict) as error:
                raise type(error)(f"After the first {start:,} rows: " * bool(start) + error.detail) from None
            mended += answer["rows"]
            changes += [each | {"line": each["line"] + start} for each in answer["changes"]]
        self.changes = changes
        return restore(mended)

    def append_text(
        self, content: bytes, observed: str = "kept", flags: str | None = None, coverage: float = 0.9
    ) -> tuple[bytes, int]:
        """Lines as the upload wrote them. Returns them mended, and how many were rows."""
        request = {"content": content, "params": _choices(observed, flags, coverage)}
        headers = {"Content-Type": "text/csv", "Idempotency-Key": uuid.uuid4().hex}
        answered = self._send("POST", f"/v1/feeds/{self.id}/rows", mended := io.BytesIO(), headers=headers, **request)
        return mended.getvalue(), int(answered["rankmend-rows"])

    def refit(self) -> dict[str, Any]:
        """Queue a job on the history and the rows since, and return it. The feed adopts it when it succeeds."""
        return dict(self._json("POST", "/refit"))

    def delete(self) -> None:
        self._json("DELETE")


def _choices(observed: str, flags: str | None, coverage: float) -> dict[str, Any]:
    return {"observed": observed, "coverage": coverage} | ({"flags": flags} if flags else {})
