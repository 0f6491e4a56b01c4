"""Blocks that a crew builds from storage, and keeps where it has room.

The leader holds only a recipe for each. So a block whose worker died, or that did not fit in memory, is built again.
"""

import functools
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.blocks import CellBlock, Work, narrowed
from rankmend.data.problems.crew import Crew, Errand, Shelf

# A block that touches more of the crossing lines than this shares one whole table of them with the other blocks.
_NARROW_SHARE = 0.5


@dataclass(frozen=True)
class Recipe:
    """How to make the block of these lines. The functions must survive pickling."""

    lines: slice
    read: Callable[[], CellBlock]
    # Changes a block that was just read, or that the shelf holds as it was read.
    finish: Callable[[CellBlock], CellBlock] | None = None
    # Whether the crossing lines are numbered among those that the block touches, if those are few.
    narrows: bool = False
    # Tells the finished block on a shelf from the same one as it was read.
    is_final: bool = False
    name: str = field(default_factory=lambda: uuid.uuid4().hex)

    def block(self, shelf: Shelf, keep: bool) -> CellBlock:
        key = self.name, self.is_final
        if block := shelf.blocks.get(key):
            return block
        block = shelf.blocks.pop((self.name, False), None) or self.read()
        block = self.finish(block) if self.finish else block
        block = _renumbered(block) if self.narrows else block
        if keep:
            shelf.offer(key, block)
        return block


@dataclass
class SpreadBlocks:
    """A `BlockSet` whose blocks a crew holds."""

    crew: Crew
    # Of the blocks of rows, and of the blocks of columns.
    recipes: Sequence[Sequence[Recipe]]
    # If not, each block is read, used and dropped.
    keep: bool = True
    # For each block, the crossing lines that it touches as packed bits, or None if it is to be sent them all.
    touched: Sequence[Sequence[Array | None]] = ()

    def narrowing(self) -> "SpreadBlocks":
        """The same blocks, each of which is sent only its own part of what they share."""
        recipes, touched = [], []
        for side in self.recipes:
            final = [replace(each, narrows=True, is_final=True) for each in side]
            loads = [functools.partial(_load, each, self.keep) for each in final]
            touched.append(found := self.crew.run(range(len(loads)), loads.__getitem__))
            recipes.append([replace(each, narrows=bits is not None) for each, bits in zip(final, found, strict=True)])
        return replace(self, recipes=recipes, touched=touched)

    def run(
        self, side: int, work: Work, own: Sequence[Array], shared: Any, hide: bool
    ) -> tuple[Sequence[Array], Array]:
        parts: list[list[Array]] = []
        total: Any = 0
        for arrays, sums in self.outcomes(side, work, own, shared, hide):
            parts.append(list(arrays))
            total = total + sums
        # One array at a time, so that its parts can go before the next is made.
        return [np.concatenate([each.pop(0) for each in parts]) for _ in range(len(parts[0]))], total

    def outcomes(
        self, side: int, work: Callable[..., Any], own: Sequence[Array], shared: Any, hide: bool
    ) -> Iterator[Any]:
        """What `work` gives for each block, in order."""
        recipes = self.recipes[side]

        def errand(number: int) -> Errand:
            recipe, bits = recipes[number], self.touched[side][number] if self.touched else None
            theirs = shared if bits is None else narrowed(shared, np.flatnonzero(np.unpackbits(bits)))
            return functools.partial(
                _visit, recipe, self.keep, work, [each[recipe.lines] for each in own], theirs, hide
            )

        # A pass over blocks that are not kept may give much for each, so it takes a few at a time.
        step = len(recipes) if self.keep else self.crew.size
        for first in range(0, len(recipes), step):
            outcomes = self.crew.run(range(first, min(first + step, len(recipes))), errand)
            while outcomes:
                yield outcomes.pop(0)


def _visit(recipe: Recipe, keep: bool, work: Work, own: Sequence[Array], shared: Any, hide: bool, shelf: Shelf) -> Any:
    if not keep:
        # Such a pass comes between fits, so what the last one kept is of no more use.
        shelf.blocks.clear()
    return recipe.block(shelf, keep).run(work, own, shared, hide)


def _load(recipe: Recipe, keep: bool, shelf: Shelf) -> Array | None:
    return recipe.block(shelf, keep).touched


def _renumbered(block: CellBlock) -> CellBlock:
    lines = block.lines
    touched = lines.crossing_counts() > 0
    count = int(np.count_nonzero(touched))
    if not 0 < count <= _NARROW_SHARE * len(touched):
        return block
    crossings = (np.cumsum(touched, dtype=np.int32) - 1).take(lines.crossings)
    return replace(block, lines=replace(lines, crossings=crossings, crossing_count=count), touched=np.packbits(touched))
