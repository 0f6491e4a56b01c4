"""Write a window of a result's matrix as a stream of bytes. Only a block of rows is ever held in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from rankmend.formats.writers.csv_matrix import write_csv
from rankmend.formats.writers.json_matrix import write_json
from rankmend.formats.writers.npy_matrix import write_npy
from rankmend.formats.writers.png_matrix import write_png
from rankmend.formats.writers.window import Window
from rankmend.formats.writers.xlsx_matrix import write_xlsx


@dataclass(frozen=True)
class Writer:
    media_type: str
    write: Callable[[Window], Iterator[bytes]]


WRITERS = {
    "json": Writer("application/json", write_json),
    "npy": Writer("application/x-npy", write_npy),
    "csv": Writer("text/csv", write_csv),
    "png": Writer("image/png", write_png),
    "xlsx": Writer("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", write_xlsx),
}

__all__ = ["WRITERS", "Window", "Writer"]
