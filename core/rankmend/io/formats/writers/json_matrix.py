"""The matrix as JSON, with null where a row or column had no values."""

from collections.abc import Iterator

from pydantic_core import to_json

from rankmend.io.formats.writers.window import Window


def write_json(window: Window) -> Iterator[bytes]:
    head = {"shape": window.shape, "row_labels": window.row_labels, "col_labels": window.col_labels}
    yield to_json(head)[:-1] + b',"values":['
    for index, block in enumerate(window.blocks()):
        yield b"," * bool(index) + to_json(block.tolist(), inf_nan_mode="null")[1:-1]
    yield b"]}"
