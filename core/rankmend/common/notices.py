"""Messages for the user that are not errors."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    code: str
    message: str


def listing(names: Sequence[str], most: int = 8) -> str:
    return ", ".join(name[:60] for name in names[:most]) + (", ..." if len(names) > most else "")
