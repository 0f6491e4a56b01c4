"""Change values of a Matrix Market file, and no other byte."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from rankmend.io.formats.edits import Edits
from rankmend.io.formats.encodings import exact_codec
from rankmend.io.formats.patching.cells import coordinates, spell

_LAST_WORD = re.compile(r"\S+(?=\s*$)")


def patch_matrix_market(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with source.open("rb") as file:
        codec = exact_codec(file.read(4096)) or "latin-1"
    rows, cols, values = (part.tolist() for part in coordinates(edits))
    changes = dict(zip(zip(rows, cols, strict=True), values, strict=True))
    with source.open(encoding=codec, errors="surrogateescape", newline="") as lines:

        def copy_until_written() -> list[str]:
            for line in lines:
                target.write(line.encode(codec, "surrogateescape"))
                if words := line.removeprefix("\ufeff").lower().split():
                    return words
            raise EOFError

        layout, kind, symmetry = copy_until_written()[2:5]
        while (size := copy_until_written())[0].startswith("%"):
            pass
        if symmetry != "general":
            # One triangle is stored. It takes its own edits, or else the mirror's.
            sign = -1 if symmetry == "skew-symmetric" else 1
            changes = {(col, row): sign * value for (row, col), value in changes.items()} | changes
        whole = "integer" in kind and not guesses.get("fractions")
        array_cells = _array_cells(int(size[0]), int(size[1]), symmetry)
        for line in lines:
            if (words := line.split()) and not words[0].startswith("%"):
                cell = next(array_cells) if layout == "array" else (int(words[0]) - 1, int(words[1]) - 1)
                if (value := changes.get(cell)) is not None:
                    text = str(round(value)) if whole else spell(value).replace(".", guesses.get("decimal", "."))
                    line = _LAST_WORD.sub(text, line, 1)
            target.write(line.encode(codec, "surrogateescape"))


def _array_cells(m: int, n: int, symmetry: str) -> Iterator[tuple[int, int]]:
    for col in range(n):
        first = {"general": 0, "skew-symmetric": col + 1}.get(symmetry, col)
        yield from ((row, col) for row in range(first, m))
