"""What a release stored opens, whole, in this one.

Each folder in fixtures/ is a data folder that the service wrote in that format, with the answers it gave then. Its
jobs are a labelled completion (weighted in format 1, a log in format 2, a table in format 3), a sensing fit and a
queued warm rerun. Add folders; never change one.
"""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import rankmend
from rankmend.io.formats.archive import read_archive, write_archive
from tests.logs import station
from tests.planted import low_rank, observe
from tests.serving import Server

FIXTURES = sorted((Path(__file__).parents[1] / "fixtures").glob("format-*"))


def assert_holds(now, then):
    """Later releases may add fields, and round differently."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_holds(now[name], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-9) if isinstance(then, float) else then)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_stored_data_folder_opens(fixture, tmp_path):
    shutil.copytree(fixture / "data", tmp_path / "data")
    recorded = json.loads((fixture / "answers.json").read_text())
    with Server(tmp_path) as server:
        for exchange in recorded["exchanges"]:
            answer = server.http.request(exchange["method"], exchange["path"], json=exchange["body"])
            assert_holds(answer.json(), exchange["answer"])
        # The stored inputs, and the start that was saved for the queued job, can still be solved.
        for old, job in (
            (recorded["completion"], recorded["queued"]),
            (recorded["sensing"], server.act(recorded["sensing"], "rerun").json()),
        ):
            assert server.wait(job)["status"] == "succeeded"
            # Two fits of a log may differ by a few times its held-out error, which is 0.27.
            is_log = "local" in server.state(old)["result"]["choices"]
            np.testing.assert_allclose(server.matrix(job), server.matrix(old), atol=0.75 if is_log else 0.1)


@pytest.mark.parametrize("fixture", FIXTURES, ids=lambda path: path.name)
def test_a_saved_result_opens(fixture):
    result = rankmend.load_result(fixture / "result.rankmend")
    job, matrix = (each["answer"] for each in json.loads((fixture / "answers.json").read_text())["exchanges"][:2])
    assert_holds(result.summary(), job["result"])
    assert_holds(result.matrix().tolist(), matrix["values"])
    assert (result.row_labels, result.col_labels) == (matrix["row_labels"], matrix["col_labels"])


def test_a_saved_log_still_folds_in_and_implicit_empty_lines_open():
    log = rankmend.load_result(FIXTURES[1] / "result.rankmend")
    assert np.abs(log.fold_in([[None, None, None]]) - log.matrix()[-1]).max() < 1.5
    sparse = rankmend.load_result(FIXTURES[1] / "empty-lines.rankmend")
    np.testing.assert_allclose(sparse.matrix(slice(400_001, 400_003)), [[np.nan] * 4, [3, 6, 9, 12]], rtol=1e-6)


def test_a_stored_upload_comes_back_and_an_older_job_gives_its_matrix(tmp_path):
    for fixture in (FIXTURES[0], FIXTURES[2]):
        shutil.copytree(fixture / "data", tmp_path / fixture.name / "data")
        job = json.loads((fixture / "answers.json").read_text())["completion"]
        with Server(tmp_path / fixture.name) as server:
            matrix = server.get(job, "/matrix", format="csv", observed="kept").content
            expected = (fixture / "table.csv").read_bytes() if fixture == FIXTURES[2] else matrix
            assert server.get(job, "/table").content == expected
            assert server.get(job, "/changes").json()["count"] and server.get(job, "/columns").json()["columns"]


@pytest.mark.parametrize("name", ["records", "picture", "panel", "ratings"])
def test_each_kind_of_local_part_opens(name):
    result = rankmend.load_result(FIXTURES[2] / f"{name}.rankmend")
    cells = result.predict_at(np.arange(8), np.arange(8) % 2, 0.9)
    new = result.fold_in(result.matrix()[:1] * np.where(np.arange(result.shape[1]) % 2, np.nan, 1))[0, :4]
    then = json.loads((FIXTURES[2] / "parts.json").read_text())[name]
    for now, key in ((cells.values, "values"), (cells.upper, "upper"), (new, "new")):
        np.testing.assert_allclose(now, then[key], rtol=1e-3, atol=1e-3)


def test_what_came_through_operators_opens():
    for name, then in json.loads((FIXTURES[2] / "operators.json").read_text()).items():
        result = rankmend.load_result(FIXTURES[2] / f"{name}.rankmend")
        cells = result.as_real().predict_at(np.arange(8), np.arange(8), 0.9)
        np.testing.assert_allclose([cells.values, cells.upper], [then["values"], then["upper"]], rtol=1e-6)
    with (FIXTURES[2] / "operators.input").open("rb") as file:
        problem = rankmend.io.saving.load_problem(file)
    np.testing.assert_allclose(problem.measure(np.array([[1.0], [2]]), np.array([[1.0], [2], [3]])), problem.values)


def saved(result, version):
    rankmend.save_result(result, file := io.BytesIO(), version)
    return read_archive(io.BytesIO(file.getvalue()))


def test_column_errors_are_written_in_format_3_alone_and_read_in_any():
    result = rankmend.recover(observe(low_rank((60, 30), 2), noise=0.1)[0])
    with (FIXTURES[0] / "result.rankmend").open("rb") as file:
        released = read_archive(file)[1]
    for version in (1, 2):
        header, arrays = saved(result, version)
        assert header["version"] == 1 and arrays.keys() == released.keys()
    assert saved(result, 3)[0]["version"] == 3
    for content in (saved(result, 3), (header, arrays | {"result.column_errors": result.column_errors})):
        write_archive(file := io.BytesIO(), *content)
        np.testing.assert_equal(rankmend.load_result(io.BytesIO(file.getvalue())).column_errors, result.column_errors)


def test_the_current_format_has_a_fixture():
    assert FIXTURES[-1].name == f"format-{rankmend.io.saving.VERSION}"


def test_a_saved_feed_opens():
    """It was saved ten rows into an offset, which goes on."""
    feed = rankmend.load_feed(FIXTURES[0].with_name("feed-1") / "station.feed")
    rows = station(240)[220:].iloc[:, :3]
    assert feed.rows == 20 and [each["kind"] for each in feed.faults] == ["offset"]
    mended = feed.append(rows.assign(a=(rows.a + 5).round(2)), observed="cleaned")
    assert feed.rows == 40 and np.abs(mended - rows).max().max() < 0.3
