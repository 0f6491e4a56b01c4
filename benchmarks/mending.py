"""What giving a large CSV back costs, beside its fit: python -m benchmarks.mending [MEGABYTES]. Needs Linux."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks import common
from rankmend.io.mending.choices import TableChoices
from rankmend_service.execution.mending import RESULT, Workplace, write_table
from rankmend_service.execution.orders import Order
from rankmend_service.execution.reading import Upload, store_upload
from rankmend_service.execution.solving import run_order
from rankmend_service.storage import open_storage

COLUMNS, BLOCK = 40, 50_000


def write_csv(path, size):
    """Rank 3, with two decimals and a tenth of the cells empty."""
    generator, first = np.random.default_rng(0), 0
    right = generator.standard_normal((3, COLUMNS))
    with path.open("wb") as file:
        while file.tell() < size:
            values = 500 + 50 * generator.standard_normal((BLOCK, 3)) @ right + generator.normal(size=(BLOCK, COLUMNS))
            columns = {
                f"c{k}": pa.array(each.round(2), mask=generator.random(BLOCK) < 0.1) for k, each in enumerate(values.T)
            }
            table = pa.table({"id": np.arange(first, first + BLOCK), **columns})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=not first))
            first += BLOCK


def read(folder):
    return store_upload(Upload(folder / "upload", ["observations"]), str(folder))[1]


def fit(folder, report):
    order = Order("job", 1, {"rank": 3}, report, "upload", str(folder), 1e9)
    (folder / RESULT).write_bytes(run_order(order, lambda _: None, lambda: False).content)


def give_back(folder):
    write_table(Workplace(folder, str(folder), "upload", "job", 0), TableChoices())


def with_pandas(folder):
    frame = pd.read_csv(folder / "upload" / "observations")
    frame.fillna(frame.mean().round(2)).to_csv(folder / "pandas.csv", index=False)


def measured(step, *arguments):
    started = time.perf_counter()
    return step(*arguments), time.perf_counter() - started, common.memory("VmHWM") // 10**6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        (folder / "upload").mkdir()
        open_storage(name).create(awaited=lambda: False)
        write_csv(folder / "upload" / "observations", float(sys.argv[1] if sys.argv[1:] else 1000) * 1e6)
        report, *cost = common.in_fresh_process(measured, read, folder)
        rows.append(["Reading the upload", *cost])
        for title, *step in (
            ("The fit, at rank 3", fit, folder, report),
            ("Writing the mended file", give_back, folder),
            ("pandas: read, fill with means, write", with_pandas, folder),
        ):
            rows.append([title, *common.in_fresh_process(measured, *step)[1:]])
    print(common.machine(), common.table(["Step", "Seconds", "Peak MB"], rows), sep="\n\n")
