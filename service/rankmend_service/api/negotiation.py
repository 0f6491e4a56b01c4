"""Choosing an answer's format, and reading a window from the query."""

import re
from collections.abc import Mapping

from rankmend_service.errors import InvalidInput, NotAcceptable

WINDOW_PATTERN = r"^[0-9]{0,12}:[0-9]{0,12}$"
_QUALITY = re.compile(r";\s*q\s*=\s*([01](?:\.[0-9]*)?)")


def choose_format(asked: str | None, accept: str | None, media_types: Mapping[str, str]) -> str:
    """`format` overrides `Accept`. The first format on offer is the default."""
    if asked:
        return asked
    wishes = [
        (entry.partition(";")[0].strip().lower(), _QUALITY.search(entry)) for entry in (accept or "*/*").split(",")
    ]
    ranked = sorted(
        ((float(found[1]) if found else 1, "*" not in wish, wish) for wish, found in wishes),
        key=lambda each: each[:2],
        reverse=True,
    )
    for quality, _, wish in ranked:
        for name, media_type in media_types.items():
            aliases = media_type, "*/*", media_type.partition("/")[0] + "/*"
            if quality and (wish in aliases or (wish, name) == ("application/octet-stream", "npy")):
                return name
    raise NotAcceptable(f"Accept one of {', '.join(media_types.values())}, or pass `format`.")


def window(name: str, text: str | None, length: int) -> range:
    """`a:b` as in Python: from a up to but not including b, which may lie past the end."""
    first, _, last = (text or ":").partition(":")
    chosen = range(length)[int(first or 0) : int(last or length)]
    if not chosen:
        raise InvalidInput(f"{name}: the window {text} is empty; there are {length} {name}, counted from 0.")
    return chosen
