"""Save a feed and open it again. The dataclasses' fields are the stored keys, so none may be renamed.

The window is stored as a ring. A new row then changes only a few words, and a service writes just those.
"""

import contextlib
import io
import json
import os
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.time_format import TimeFormat
from rankmend.feeds.answers import MendedRow
from rankmend.feeds.calibration import Calibration
from rankmend.feeds.domains import Domain
from rankmend.feeds.feed import Feed
from rankmend.feeds.layout import Layout
from rankmend.feeds.model import FeedModel, Verdict
from rankmend.feeds.monitor import Episode, Monitor
from rankmend.feeds.window import Window
from rankmend.io.formats.archive import write_archive
from rankmend.io.saving import keys
from rankmend.rules.kinds import Relation

File = str | os.PathLike[str] | IO[bytes]
_RINGS = {"values": "<f8", "good": "?", "numbers": "<i8", "instants": "<i8"}
# A patch becomes a new snapshot once this many words differ.
_MOST_CHANGES = 2048


def save_feed(feed: Feed, file: File) -> None:
    """To a path or an open file. It goes on from there exactly as it would have."""
    header, words = _taken_apart(feed)
    with _opened(file, "wb") as target:
        write_archive(target, header | {"recent": [row_bytes(row).decode() for row in feed.recent]}, {"words": words})


def load_feed(file: File) -> Feed:
    with _opened(file, "rb") as source:
        header, arrays = keys.read(source, "feed")
    feed = _put_together(header, arrays["words"])
    feed.recent.extend(map(read_row, header.get("recent", [])))
    return feed


def _opened(file: File, mode: str) -> Any:
    return open(file, mode) if isinstance(file, str | os.PathLike) else contextlib.nullcontext(file)


@dataclass(frozen=True)
class Stored:
    """A saved feed without its recent rows, and what has changed since. The patch may be empty."""

    snapshot: bytes
    patch: bytes = b""

    @classmethod
    def of(cls, feed: Feed) -> "Stored":
        header, words = _taken_apart(feed)
        return cls(_archive(header, words=words))

    def open(self) -> Feed:
        header, words = self._base()
        if self.patch:
            header, arrays = keys.read(io.BytesIO(self.patch), "feed")
            words[arrays["changes"][0]] = arrays["changes"][1]
        return _put_together(header, words)

    def updated(self, feed: Feed) -> "Stored":
        """With an empty snapshot if this one still serves."""
        header, words = _taken_apart(feed)
        base = np.frombuffer(self.snapshot, words.dtype, len(words), len(self.snapshot) - words.nbytes)
        if len(places := np.flatnonzero(words != base)) > _MOST_CHANGES:
            return Stored(_archive(header, words=words))
        return Stored(b"", _archive(header, changes=np.array([places, words[places]])))

    def _base(self) -> tuple[dict[str, Any], Array]:
        header, arrays = keys.read(io.BytesIO(self.snapshot), "feed")
        return header, arrays["words"]


def _archive(header: dict[str, Any], **arrays: Array) -> bytes:
    write_archive(content := io.BytesIO(), header, arrays)
    return content.getvalue()


def row_bytes(row: MendedRow) -> bytes:
    return json.dumps(row, default=vars, separators=(",", ":")).encode()


def read_row(content: bytes | str) -> MendedRow:
    fields = json.loads(content)
    return MendedRow(**fields | {"verdicts": [Verdict(**each) for each in fields["verdicts"]]})


def _taken_apart(feed: Feed) -> tuple[dict[str, Any], Array]:
    """The header, and all arrays as words. Their number never changes, and fills whole blocks of an archive."""
    model, window, layout = feed.model, feed.model.window, feed.layout
    monitor = {
        name: each.tolist() if isinstance(each, np.ndarray) else each for name, each in vars(model.monitor).items()
    }
    header = {
        "content": "feed",
        "version": 1,
        "layout": vars(layout) | {"time_format": layout.time_format and vars(layout.time_format)},
        "last_time": feed.last_time,
        "text": feed.text,
        "window": {"capacity": window.capacity, "periods": window.periods, "dropped": window.dropped},
        "length": len(window),
        "monitor": monitor | {"episodes": list(map(vars, model.monitor.episodes))},
        "calibration": {"written": model.calibration.written, "turn": model.calibration.turn},
        "domains": list(map(vars, model.domains)),
        "relations": list(map(vars, model.relations)),
    }
    parts = [model.calibration.records.astype("<f8").tobytes()]
    for name, dtype in _RINGS.items():
        own = getattr(window, name)
        ring = np.zeros((*own.shape[:-1], window.capacity), dtype)
        ring[..., : len(window)] = own
        parts.append(np.roll(ring, window.dropped, axis=-1).tobytes())
    return header, np.frombuffer(b"".join([*parts, bytes(-sum(map(len, parts)) % 64)]), "<i8")


def _put_together(header: dict[str, Any], words: Array) -> Feed:
    calibration, ring, series = Calibration(**header["calibration"]), header["window"], len(header["domains"])
    calibration.records[:] = words[: calibration.records.size].view("<f8").reshape(calibration.records.shape)
    arrays, offset = dict[str, Any](), calibration.records.nbytes
    for name, dtype in _RINGS.items():
        shape = (series, ring["capacity"]) if name in ("values", "good") else (ring["capacity"],)
        stored = np.frombuffer(words, dtype, int(np.prod(shape)), offset).reshape(shape)
        arrays[name] = np.roll(stored, -ring["dropped"], axis=-1)[..., : header["length"]]
        offset += stored.nbytes
    monitor, layout = header["monitor"], header["layout"]
    monitor |= {name: np.array(monitor[name]) for name in ("sensors", "meters", "limits", "extremes", "former")}
    model = FeedModel(
        Window(**arrays, **ring),
        Monitor(**monitor | {"episodes": [Episode(**each) for each in monitor["episodes"]]}),
        calibration,
        [Domain(**each) for each in header["domains"]],
        [Relation(**each) for each in header["relations"]],
    )
    time_format = layout["time_format"] and TimeFormat(**layout["time_format"])
    return Feed(Layout(**layout | {"time_format": time_format}), model, header["last_time"], header["text"])
