"""Who works on a completion's blocks: this process alone, or a cluster's workers."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, Protocol

from rankmend.data.problems.blocks import CellBlock


class Shelf:
    """The blocks that one process keeps between sweeps. Any of them can be built again, so none is ever sent."""

    def __init__(self, most_bytes: float) -> None:
        self.most_bytes = most_bytes
        self.blocks: dict[Hashable, CellBlock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Shelf, (self.most_bytes,)

    def offer(self, key: Hashable, block: CellBlock) -> None:
        """Sweeps go round the blocks, so dropping an old one for a new one would never leave the next at hand."""
        if block.nbytes + sum(each.nbytes for each in self.blocks.values()) <= self.most_bytes:
            self.blocks[key] = block


# What is done for one block, wherever that is. It must survive pickling, and may be run twice.
Errand = Callable[[Shelf], Any]


class Crew(Protocol):
    @property
    def size(self) -> int:
        """How many errands can run at once."""

    def run(self, numbers: range, errand: Callable[[int], Errand]) -> list[Any]:
        """The outcome for each block. The same number goes to the same process for as long as that lives."""


@dataclass
class Solo:
    """A `Crew` of this process."""

    shelf: Shelf
    # Called before each block, and may raise to end the fit.
    check: Callable[[], None] = field(default=lambda: None)
    size: int = 1

    def run(self, numbers: range, errand: Callable[[int], Errand]) -> list[Any]:
        outcomes = []
        for number in numbers:
            self.check()
            outcomes.append(errand(number)(self.shelf))
        return outcomes
