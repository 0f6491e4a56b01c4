"""Write a window of a result's matrix as a stream of bytes. Only a block of rows is ever held in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from rankmend.io.formats.writers.csv_matrix import write_csv
from rankmend.io.formats.writers.json_matrix import write_json
from rankmend.io.formats.writers.npy_matrix import write_npy
from rankmend.io.formats.writers.parquet_matrix import write_parquet
from rankmend.io.formats.writers.png_matrix import write_png
from rankmend.io.formats.writers.window import Window
from rankmend.io.formats.writers.xlsx_matrix import write_xlsx


@dataclass(frozen=True)
class Writer:
    media_type: str
    write: Callable[[Window], Iterator[bytes]]


def _of_real_numbers(write: Callable[[Window], Iterator[bytes]]) -> Callable[[Window], Iterator[bytes]]:
    """Only npy holds complex numbers. The others get the modulus, unless a part has been chosen."""
    return lambda window: write(replace(window, result=window.result.as_real()))


WRITERS = {
    "json": Writer("application/json", _of_real_numbers(write_json)),
    "npy": Writer("application/x-npy", write_npy),
    "csv": Writer("text/csv", _of_real_numbers(write_csv)),
    "png": Writer("image/png", _of_real_numbers(write_png)),
    "xlsx": Writer("application/vnd.openxmlformats-officedocument.spreadsheetml.sheet", _of_real_numbers(write_xlsx)),
    "tsv": Writer("text/tab-separated-values", _of_real_numbers(partial(write_csv, separator="\t"))),
    "parquet": Writer("application/vnd.apache.parquet", _of_real_numbers(write_parquet)),
}

__all__ = ["WRITERS", "Window", "Writer"]
