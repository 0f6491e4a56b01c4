"""Work on a few series at a time: on every core, within the processor's cache, and with little memory."""

from collections.abc import Callable
from typing import TypeVar

from rankmend.kernels import threads

Outcome = TypeVar("Outcome")
_PIECE_CELLS = 60_000


def series_pieces(shape: tuple[int, ...]) -> list[slice]:
    """Of a table of shape (series, steps). Their number is even where it can be, which keeps two cores busy."""
    count = -(-shape[0] // max(_PIECE_CELLS // max(shape[1], 1), 1))
    count = min(count + count % 2 * (count > 1), shape[0])
    return [slice(piece * shape[0] // count, (piece + 1) * shape[0] // count) for piece in range(count)]


def for_pieces(function: Callable[[slice], Outcome], shape: tuple[int, ...]) -> list[Outcome]:
    return threads.run_all(function, series_pieces(shape))
