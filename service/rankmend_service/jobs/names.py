"""A job's name, which is the user's text."""

import unicodedata

LONGEST = 200
# What clients call a file that has no name of its own.
_PLACEHOLDERS = ("observations", "blob")


def tidy(name: str | None) -> str | None:
    """Without control characters, which no database or terminal should see, and without overrides of direction."""
    kept = (
        each
        for each in name or ""
        if unicodedata.category(each) not in ("Cc", "Cs") and not "\u202a" <= each <= "\u202e"
    )
    return "".join(kept).strip()[:LONGEST] or None


def of_file(file_name: str) -> str | None:
    name = tidy(file_name.replace("\\", "/").rpartition("/")[2])
    return None if name in _PLACEHOLDERS else name


def folded(name: str) -> str:
    """For searching. The databases' own case folding knows only ASCII, or depends on their locale."""
    return unicodedata.normalize("NFKC", name).casefold()


def columns(name: str | None) -> dict[str, str | None]:
    return {"name": name, "folded_name": name and folded(name)}
