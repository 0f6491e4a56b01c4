"""`follow`: mend standard input line by line."""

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


def follow(send: Send) -> int:
    """A line that is refused goes out as it came, so that none is lost. Returns how many were."""
    head, is_in_head, refused, record = b"", True, 0, b""
    for number, line in enumerate(sys.stdin.buffer, 1):
        # A quoted cell may go on over several lines.
        if b',"' in (record := record + line) and record.count(b'"') % 2 and len(record) < 1 << 16:
            continue
        try:
            reply = send(head + record)
            mended = b"".join(reply.content.splitlines(keepends=True)[len(head.splitlines()) :])
            if not reply.count and record.strip() and not record.startswith(b"#"):
                # The header goes with every row, since it may give another order. A new file's takes its place.
                head, is_in_head = head * is_in_head + record, True
            is_in_head &= not reply.count
        except (InputError, errors.InvalidInput, errors.Conflict, errors.TooLarge) as error:
            mended, refused = record, refused + 1
            reason = str(error).partition(": ")[2] if str(error).startswith("Line ") else str(error)
            print(f"rankmend: line {number} is left as it is: {printable(reason)}", file=sys.stderr)
        sys.stdout.buffer.write(mended)
        sys.stdout.buffer.flush()
        record = b""
    sys.stdout.buffer.write(record)
    return refused + bool(record)
