"""Whether a job's completion is fitted in blocks, in how many, and how its cells get into them."""

import contextlib
import functools
import math
import re
import uuid
from collections.abc import Callable, Iterator
from dataclasses import replace

import psutil

from rankmend import Spec
from rankmend.data.problems import Problem
from rankmend.data.problems.blocks import CellBlock, LocalBlockSet
from rankmend.data.problems.crew import Crew, Shelf, Solo
from rankmend.data.problems.spread import Recipe, SpreadBlocks
from rankmend.data.problems.stored import Workshop
from rankmend.io.saving import load_block, open_problem, save_block
from rankmend.lowrank import methods
from rankmend.lowrank.standard_cells import StandardCells
from rankmend.modalities.blockwise import suits_blocks
from rankmend_service.execution.orders import Order
from rankmend_service.storage import Storage, StorageFiles, input_path, open_storage, scratch_path

Place = Callable[[StandardCells], StandardCells] | None
# Below this many values, moving the factors costs more than a second worker gains.
_SPLIT_FROM = 5_000_000
# A block's usual size. Making the blocks of columns takes the square of their number in reads, so past the usual
# number they grow instead, up to the largest size.
_BLOCK_CELLS, _USUAL_BLOCKS, _LARGEST_BLOCK = 4_000_000, 64, 20_000_000
# Bytes for each value of a fit in memory, and of a block while it is made; and for each line, at a usual rank.
_WHOLE_BYTES, _BLOCK_BYTES, _LINE_BYTES = 50, 50, 1500
# The shares of a job's free memory for the block at hand, and for those that are kept.
_BLOCK_SHARE, _SHELF_SHARE = 0.2, 0.3
_SMALLEST_BLOCK = 100_000


def is_for_a_cluster(order: Order) -> bool:
    spec = Spec.model_validate(order.spec)
    wanted = spec.partitions > 1 if spec.partitions else order.input["observed"] >= _SPLIT_FROM
    return wanted and "cube" not in order.input and methods.can_split(spec, order.input["kind"])


@contextlib.contextmanager
def cells_of(order: Order, crew: Crew | None, check: Callable[[], None]) -> Iterator[tuple[Problem, Place]]:
    """The job's problem, and what spreads its cells over the `crew` if it had to be loaded whole."""
    storage, path = open_storage(order.storage_url), input_path(order.input_key)
    workshop = _on_cluster(order, crew) if crew else _alone(order, check)
    try:
        if workshop:
            _remove_earlier_blocks(storage, order)
            with storage.reading(path) as file:
                stored = open_problem(file, path, workshop)
            if suits_blocks(stored, Spec.model_validate(order.spec), order.input):
                yield stored, None
                return
            del stored
        place = functools.partial(_spread, order.storage_url, workshop) if crew and workshop else None
        yield storage.problem(order.input_key, mapped=crew is not None), place
    finally:
        if workshop:
            with contextlib.suppress(Exception):
                storage.remove_folder(workshop.scratch)


def _remove_earlier_blocks(storage: Storage, order: Order) -> None:
    """An attempt that was killed left its own, which are as large as the values."""
    for name in storage.names(scratch_path(order.job_id)) if order.claim > 1 else ():
        if (found := re.match(r"blocks-(\d+)-", name)) and int(found[1]) < order.claim:
            with contextlib.suppress(OSError):
                storage.remove_folder(scratch_path(order.job_id, name))


def _on_cluster(order: Order, crew: Crew) -> Workshop:
    count = order.input["observed"]
    blocks = max(min(count / _BLOCK_CELLS, _USUAL_BLOCKS), count / _LARGEST_BLOCK)
    return _workshop(order, crew, order.spec.get("partitions") or crew.size * math.ceil(blocks / crew.size))


def _alone(order: Order, check: Callable[[], None]) -> Workshop | None:
    """None if the job has memory enough to do without blocks."""
    if not order.memory_bytes or order.input["kind"] != "completion":
        return None
    memory, count = psutil.Process().memory_info(), order.input["observed"]
    lines = min(sum(order.input["shape"]), count)
    free = max(order.memory_bytes - memory.rss + getattr(memory, "shared", 0) - _LINE_BYTES * lines, 0)
    if _WHOLE_BYTES * count <= free or count <= _SMALLEST_BLOCK:
        return None
    size = min(max(_BLOCK_SHARE * free / _BLOCK_BYTES, _SMALLEST_BLOCK, count / _USUAL_BLOCKS**2), _LARGEST_BLOCK)
    return _workshop(order, Solo(Shelf(_SHELF_SHARE * free), check), math.ceil(count / size))


def _workshop(order: Order, crew: Crew, blocks: int) -> Workshop:
    folder = scratch_path(order.job_id, f"blocks-{order.claim}-{uuid.uuid4().hex}")
    return Workshop(crew, blocks, StorageFiles(order.storage_url), folder)


def _spread(storage_url: str, workshop: Workshop, cells: StandardCells) -> StandardCells:
    assert isinstance(cells.block_set, LocalBlockSet)
    folder, recipes = f"{workshop.scratch}/{uuid.uuid4().hex}", []
    for side, whole in enumerate(cells.block_set.blocks):
        recipes.append(theirs := list[Recipe]())
        for first, last in whole.lines.split(workshop.block_count):
            with workshop.files.writing(path := f"{folder}/{side}-{first}") as file:
                save_block(whole.part(first, last), file)
            theirs.append(Recipe(slice(first, last), functools.partial(_load, storage_url, path)))
    return replace(cells, block_set=SpreadBlocks(workshop.crew, recipes).narrowing())


def _load(storage_url: str, path: str) -> CellBlock:
    with open_storage(storage_url).reading(path) as file:
        return load_block(file)
