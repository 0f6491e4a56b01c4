"""An upload that is read in pieces, and fitted by one machine with less memory than its values need."""

import glob
import io
import resource

import numpy as np
import pandas as pd
import pytest

import rankmend
from benchmarks.common import planted_cells
from tests.planted import error
from tests.serving import until

pytestmark = pytest.mark.slow


def test_a_fit_larger_than_the_memory_cap(launch):
    observed, (rows, cols, truth) = planted_cells(12_000, 6_000_000, cols=12_000, rank=3)
    server = launch(job_memory_bytes="300MB")
    job, local = server.solve({"rank": 3}, observations=observed), rankmend.recover(observed, rank=3)
    asked = {"rows": rows[:2000].tolist(), "cols": cols[:2000].tolist()}
    predicted = np.array(server.act(job, "predict", **asked).json()["values"])
    assert error(predicted, local.predict(**asked).values) < 1e-6 < error(predicted, truth[:2000]) < 0.002
    assert job["result"]["outliers"] == pytest.approx(len(local.outliers), abs=3)
    until(lambda: [path.name for path in server.files()] == [job["id"]], what="the removal of the blocks")
    # A named method has to hold the values.
    whole = server.wait(server.act(job, "rerun", spec={"rank": 3, "method": "hq-pf"}).json())
    assert whole["error"]["code"] == "out_of_memory"


def test_the_blocks_of_a_killed_attempt_are_removed_by_the_next(launch):
    server = launch(job_memory_bytes="260MB")
    observed = planted_cells(12_000, 4_000_000, cols=12_000, rank=3)[0]
    server.submit({"rank": 3, "tolerance": 0, "max_iterations": 100_000}, observations=observed)

    def folders():
        return set(glob.glob("storage/scratch/*/blocks-*", root_dir=server.data))

    first = until(folders, what="the first attempt's blocks")
    for child in server.family():
        child.kill()
    assert until(lambda: folders() - first, what="the second attempt's blocks") == folders()


def test_a_disk_that_fills_while_the_pieces_are_written(launch):
    server, table = launch(workers=0), np.random.default_rng(0).integers(9, size=(3000, 1000), dtype=np.int8)
    server.post(path="/v1/previews", observations=table[:9]).raise_for_status()
    for process in server.family():
        process.rlimit(resource.RLIMIT_FSIZE, (1 << 22, resource.RLIM_INFINITY))
    refusal = server.post(observations=table)
    assert refusal.status_code == 503 and "File too large" in refusal.json()["detail"]


def test_a_long_table_that_was_read_in_pieces_is_previewed_and_given_back(plain_server):
    observed = planted_cells(3000, 2_600_000, cols=3000, rank=2)[0]
    frame = pd.DataFrame({"user": observed.row + 1, "item": observed.col + 1, "rating": observed.data})
    frame.loc[[5, 2_000_000], "rating"] = np.nan
    frame.to_parquet(content := io.BytesIO())
    preview = plain_server.post(path="/v1/previews", observations=content.getvalue()).json()
    assert preview["input"]["observed"] == len(frame) - 2 and preview["first_rows"]["columns"][2]["gaps"] == 2
    job = plain_server.solve({"rank": 2}, observations=content.getvalue())
    mended = pd.read_parquet(io.BytesIO(plain_server.get(job, "/table").raise_for_status().content))
    assert mended.notna().all(axis=None) and mended.mask(frame.isna()).equals(frame)
