"""`follow`: mend standard input line by line."""

import codecs
import contextlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rankmend import InputError, recover
from rankmend.feeds.answers import FeedChoices
from rankmend.io.feeds.upload import history_of, open_on_upload
from rankmend.io.formats.detect import seekable
from rankmend.io.mending.choices import Choices
from rankmend.io.mending.table import Mending
from rankmend_service import errors
from rankmend_service.client import Client
from rankmend_service.commands.fitting import run_remotely, show_progress
from rankmend_service.commands.terminal import Bar, printable
from rankmend_service.execution.feeding import Reply, Rows, mend_rows

Send = Callable[[bytes], Reply]
_REFUSALS = InputError, errors.InvalidInput, errors.Conflict, errors.TooLarge
_QUOTED, _TORN = re.compile(rb'(^|[,;|\s])"'), "it has a quote that is never closed."


def local_feed(file: Path, spec: dict[str, Any], choices: FeedChoices) -> Send:
    with seekable(file) as path, Bar() as bar:
        mending = Mending(recover(path, **spec, callback=show_progress(bar)), path, Choices())
        feed = open_on_upload(mending, history_of(mending))
    return lambda content: mend_rows(feed, Rows(content, True, True, choices))


def remote_feed(client: Client, source: Path | str, spec: dict[str, Any], choices: FeedChoices) -> Send:
    """`source` is a history to open a new feed on, or the id of one that is open."""
    if isinstance(source, Path):
        with Bar() as bar:
            feed = client.open_feed(run_remotely(client, {"observations": source}, spec, bar)["id"])
        print(f"Opened a feed. To go on with it later, give --feed {feed.id}", file=sys.stderr)
    else:
        feed = client.feed(source)
    return lambda content: Reply(*feed.append_text(content, **dict(choices)))


class _Follower:
    def __init__(self, send: Send) -> None:
        self.send, self.head, self.is_in_head, self.refused = send, b"", True, 0

    def mend(self, record: bytes) -> Reply:
        reply = self.send(self.head + record)
        mended = b"".join(reply.content.splitlines(keepends=True)[len(self.head.splitlines()) :])
        return Reply(mended, reply.count)

    def take(self, record: bytes, number: int) -> None:
        try:
            reply = self.mend(record)
        except _REFUSALS as error:
            reason = str(error).partition(": ")[2] if str(error).startswith("Line ") else str(error)
            if reason.startswith("the header"):
                # The rows below it would be read into the wrong columns.
                raise InputError(f"line {number}: {reason}") from None
            return self.refuse(record, number, reason)
        if not reply.count and record.strip() and not record.startswith(b"#"):
            # The header goes with every row, since it may give another order. A new file's takes its place.
            self.head, self.is_in_head = self.head * self.is_in_head + record, True
        self.is_in_head &= not reply.count
        return _write(reply.content)

    def refuse(self, record: bytes, number: int, reason: str) -> None:
        self.refused += 1
        print(f"rankmend: line {number} is left as it is: {printable(reason)}", file=sys.stderr)
        _write(record)


def follow(send: Send) -> int:
    """A line that is refused goes out as it came, so that none is lost. Returns how many were."""
    follower, record, first = _Follower(send), b"", 1
    for number, line in enumerate(sys.stdin.buffer, 1):
        if number == 1 and line.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise InputError("standard input is in UTF-16. Pipe it through `iconv -f UTF-16 -t UTF-8`.")
        # A quoted cell may go on over several lines. But if the next is a row by itself, the last was torn.
        if record and line.count(b'"') % 2 == 0:
            with contextlib.suppress(*_REFUSALS):
                if (reply := follower.mend(line)).count:
                    follower.refuse(record, first, _TORN)
                    _write(reply.content)
                    record = b""
                    continue
        first, record = first if record else number, record + line
        if not (_QUOTED.search(record) and record.count(b'"') % 2 and len(record) < 1 << 16):
            follower.take(record, first)
            record = b""
    if record:
        follower.refuse(record, first, _TORN)
    return follower.refused


def _write(content: bytes) -> None:
    sys.stdout.buffer.write(content)
    sys.stdout.buffer.flush()
