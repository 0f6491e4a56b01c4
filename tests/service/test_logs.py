"""A log through the service: every route gives the whole estimate, and the first release's client can read it."""

import contextlib
import io
from pathlib import Path

import numpy as np
import pytest

import rankmend
from rankmend.io.formats.archive import read_archive
from rankmend.io.saving import load_factors
from rankmend_service import Client
from tests.planted import runs_of_gaps, sensor_log
from tests.serving import until

TRUTH = sensor_log()
BLACKOUTS = runs_of_gaps(TRUTH.shape, 1, 6, 0.1, whole_rows=True)
OBSERVED = np.where(BLACKOUTS | runs_of_gaps(TRUTH.shape, 1, 20, 0.1, seed=1), np.nan, TRUTH)
EMPTY = int(np.argmax(BLACKOUTS[:, 0]))


@pytest.fixture(scope="module")
def job(plain_server):
    return plain_server.solve(observations=OBSERVED)


@pytest.fixture(scope="module")
def local():
    return rankmend.recover(OBSERVED)


def test_every_route_fills_the_empty_steps(plain_server, job, local):
    matrix, links, http = plain_server.matrix(job), job["links"], plain_server.http
    assert np.array_equal(matrix, local.matrix()) and np.abs(matrix - TRUTH)[BLACKOUTS].mean() < 0.45
    assert job["result"]["holdout"]["simple_mae"] > job["result"]["holdout"]["mae"] and not job["result"]["warnings"]
    assert np.array_equal(plain_server.matrix(job, observed="kept"), np.where(np.isnan(OBSERVED), matrix, OBSERVED))
    parts = np.load(io.BytesIO(http.get(links["factors"]).content))
    np.testing.assert_allclose(
        parts["left"] @ parts["right"].T + parts["row_offsets"][:, None] + parts["col_offsets"], matrix
    )
    cell = http.post(links["predict"], json={"rows": [EMPTY], "cols": [0], "coverage": 0.9}).json()
    assert cell["known"] == [False] and cell["lower"][0] < cell["values"][0] == matrix[EMPTY, 0] < cell["upper"][0]
    assert http.get(links["line"], params={"axis": "col", "position": 1}).json()["fitted"] == matrix[:, 1].tolist()
    overview = http.get(links["overview"], params={"size": 3}).json()["recovered"]
    np.testing.assert_allclose(overview, matrix.reshape(3, 320, 3, 2).mean(axis=(1, 3)))
    following = http.post(links["fold-in"], json={"observations": [[None] * 6]}).json()["values"]
    assert np.abs(following - TRUTH[-1]).max() < 2 and http.get(links["trace"]).json()["phase"][-1] == "local"


def test_a_caller_gets_the_first_format_unless_it_asks_for_more(plain_server, job, local):
    with (Path(__file__).parents[1] / "fixtures/format-1/result.rankmend").open("rb") as file:
        released_header, released_arrays = read_archive(file)
    content = plain_server.http.get(job["links"]["result"]).content
    header, arrays = read_archive(io.BytesIO(content))
    # The first reader passes whole groups of keys to constructors, so none may have gained a key.
    assert header["version"] == 1 and set(arrays) == set(released_arrays)
    assert all(
        set(header[group]) == set(released_header[group]) for group in ("holdout", "outliers", "uncertainty", "trace")
    )
    np.testing.assert_allclose(rankmend.load_result(io.BytesIO(content)).matrix(), local.matrix())
    with Client(plain_server.url) as client:
        remote = client.result(job["id"])
        assert remote.rank == local.rank and remote.holdout == local.holdout
        assert np.abs(remote.rerun().matrix() - local.matrix()).mean() < 0.02


@pytest.mark.slow
def test_a_log_resumes_from_a_checkpoint_taken_in_its_local_part(launch):
    truth = sensor_log(8000, 12)
    hidden = runs_of_gaps(truth.shape, 1, 30, 0.1, whole_rows=True)
    server = launch(checkpoint_seconds=0.01, lease_seconds=1)
    job = server.submit({}, observations=np.where(hidden, np.nan, truth))

    def saved_in_local_part():
        with (
            contextlib.suppress(FileNotFoundError),
            (server.data / f"storage/scratch/{job['id']}/checkpoint").open("rb") as file,
        ):
            return "local" in load_factors(file)[1].phase

    until(saved_in_local_part, 90)
    server.kill()
    job = server.start().wait(job)
    assert (job["status"], job["attempts"]) == ("succeeded", 2)
    assert job["result"]["holdout"]["mae"] == pytest.approx(np.abs(server.matrix(job) - truth)[hidden].mean(), rel=0.2)
