"""The commit that wrote each stored format is installed from git, and works with today's code in both directions."""

import io
import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import rankmend
from rankmend_service import Client
from tests import earlier_program, operators, pictures, records, tables
from tests.installing import CHECKOUT, install, run
from tests.planted import GAPPY, TABLE, error, low_rank, observe, runs_of_gaps, sense, sensor_log
from tests.serving import Server

pytestmark = pytest.mark.slow
COMMITS = {
    1: "621aff45e69af36d36ec7e29347ec8367fbe21dc",
    2: "8ae6b179c77d2cf4e0381602fd95e06cd4be15c6",
    3: "91ed2bbff4e3827abedf974753c104b8b6ff8675",
}
TRUTH = low_rank((60, 30), 2)
NOISY = observe(TRUTH, noise=0.01, outliers=0.02)[0]
LOG = np.where(runs_of_gaps((400, 4), 3, 9, 0.15), np.nan, sensor_log(400, 4))
RECORDS = records.hide(records.countries(150), 0.1)[0]


@dataclass(frozen=True)
class Release:
    version: int
    folder: Path

    def program(self, *arguments):
        return json.loads(run(self.folder / "bin/python", "-I", earlier_program.__file__, *arguments, cwd=self.folder))


@pytest.fixture(scope="module", params=COMMITS, ids=lambda version: COMMITS[version][:7])
def release(request, tmp_path_factory):
    packages = install(
        f"git+{CHECKOUT.as_uri()}@{COMMITS[request.param]}", folder := tmp_path_factory.mktemp("release")
    )
    found = run(folder / "bin/python", "-I", "-c", "import rankmend.saving as each; print(each.VERSION, each.__file__)")
    assert found.startswith(f"{request.param} {packages}")
    return Release(request.param, folder)


def uploads(folder):
    """For each kind of result, the arguments of `submit`."""
    generator, weather = np.random.default_rng(0), tables.with_gaps(tables.weather(200), temp=range(50, 56))
    frames = {
        "times": weather.drop(index=range(90, 95)).assign(meter=lambda frame: frame.load.cumsum()),
        "panel": pd.concat([weather.assign(site=site, load=weather.load + 9 * k) for k, site in enumerate("abcd")]),
        "words": pd.DataFrame(RECORDS).add_prefix("v").assign(size=np.where(RECORDS[:, 0] > 5e6, "large", "small")),
    }
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    sensing, measured = sense(low_rank((10, 8), 1), 400)
    _, observed, row_operator, col_operator = operators.two_sided()
    _, loads, routing = operators.network()
    (rows, cols), liking = np.indices((120, 60)), low_rank((300, 150), 3)
    linked = (rows % 2 == cols % 2) | (cols == 0)
    rated = generator.random(liking.shape) < 0.06 * np.exp(liking.clip(-1.5, 1.5))
    cells = np.nonzero(~np.isnan(NOISY))
    return {name: {"observations": folder / f"{name}.csv"} for name in frames} | {
        "matrix": {"observations": NOISY},
        "named method": {"observations": NOISY, "method": "hq-pf", "rank": 2},
        "column bounds": {"observations": NOISY, "columns": {"0": {"bounds": [-99, 99]}}},
        "empty lines": {"observations": scipy.sparse.coo_array((NOISY[cells], cells), shape=(1_100_000, 30))},
        "log": {"observations": LOG},
        "step": {"observations": folder / "times.csv", "input": {"step": "1h"}},
        "records": {"observations": RECORDS},
        "picture": {"observations": np.where(pictures.gaps("scattered"), np.nan, pictures.scene()[0])},
        "groups": {"observations": np.where(linked, observe(low_rank(linked.shape, 3), 0.1, 0.1)[0], np.nan)},
        "ratings": {"observations": np.where(rated, np.clip(np.rint(3 + liking), 1, 5), np.nan)},
        "sensing": {"observations": measured + 0.01 * generator.normal(size=400), "sensing": sensing},
        "operators": {"observations": observed, "row_operator": row_operator, "col_operator": col_operator},
        "flows": {"observations": loads, "col_operator": routing},
    }


@pytest.fixture(scope="module")
def results(plain_server, tmp_path_factory):
    with Client(plain_server.url) as client:
        found = {name: client.recover(**upload) for name, upload in uploads(tmp_path_factory.mktemp("uploads")).items()}
    parts = {type(result.part or result.local).__name__ for result in found.values()}
    assert parts == {
        "NoneType",
        "SeriesPart",
        "RecordsPart",
        "PicturePart",
        "Arrangement",
        "Solution",
        "ImplicitFeedback",
    }
    assert found["groups"].uncertainty.between and found["empty lines"].low_rank.is_compact
    return found


def assert_alike(theirs, results, version):
    """An older format keeps no bounds for single columns, and has only symmetric intervals with no groups.

    No release knows rules or limits, so each has the model's own values.
    """
    for answer, (name, whole) in zip(theirs, results.items(), strict=True):
        result = replace(whole, rule_set=None, censored=None)
        ours, ends = earlier_program.answers(result), np.array(answer.pop("ends"))
        matrix = result.clip(np.array(answer.pop("matrix")), slice(None))
        np.testing.assert_allclose(matrix, ours["matrix"], rtol=1e-5, atol=1e-7, err_msg=name)
        assert np.isfinite(ends).all() and (ends[0] <= ends[1]).all(), name
        if version == 3 or name in ("matrix", "named method", "empty lines", "log", "sensing"):
            np.testing.assert_allclose(ends, ours["ends"], rtol=1e-5, err_msg=name)
        assert answer.items() <= ours.items(), name


def test_its_client_gets_every_kind_of_result(release, results, plain_server):
    jobs = [result.job["id"] for result in results.values()]
    assert_alike(release.program("fetch", plain_server.url, *jobs), results, release.version)


def test_it_opens_every_kind_of_result_saved_in_its_format(release, results, tmp_path):
    for name, result in results.items():
        rankmend.save_result(result, tmp_path / name, release.version)
    assert_alike(release.program("load", *(tmp_path / name for name in results)), results, release.version)


def test_its_client_gets_a_result_with_rules_and_limits(release, plain_server):
    table = tables.as_bytes(tables.with_limit(tables.hide(tables.study())))
    job = plain_server.solve({"rules": ["q1 <= total"]}, observations=table)
    with Client(plain_server.url) as client:
        result = client.result(job["id"])
    assert len(result.rules) == 4 and result.censored
    assert_alike(
        release.program("fetch", plain_server.url, job["id"]),
        {"rules": result},
        release.version,
    )


def test_its_client_and_its_command_line_run_jobs(release, plain_server, tmp_path):
    np.save(upload := tmp_path / "upload.npy", NOISY)
    assert all(error(np.array(each), TRUTH) < 0.05 for each in release.program("recover", plain_server.url, upload))
    np.save(upload, GAPPY)
    command = release.folder / "bin/rankmend"
    assert "Rank" in run(command, "submit", upload, "--url", plain_server.url, "--output", tmp_path / "filled.npy")
    assert error(np.load(tmp_path / "filled.npy"), TABLE) < 1e-5
    assert "succeeded" in run(command, "jobs", "--url", plain_server.url)


def test_its_data_folder_opens(release, tmp_path):
    paths = [tmp_path / f"{name}.npy" for name in ("matrix", "log", "records")]
    for path, table in zip(paths, (NOISY, LOG, RECORDS), strict=True):
        np.save(path, table)
    with Server(tmp_path, command=str(release.folder / "bin/rankmend")) as earlier:
        jobs = release.program("submit", earlier.url, *paths)
        then = release.program("fetch", earlier.url, *jobs)
    with Server(tmp_path) as server, Client(server.url) as client:
        assert_alike(then, {path.stem: client.result(job) for path, job in zip(paths, jobs, strict=True)}, 3)
        for job in jobs:
            assert client.table(job, draw=0) != client.table(job, draw=1)
            # What a later release stored under format 1 is not handed on to the first release's client as it is.
            assert b"result.column_errors" not in server.get({"id": job}, "/result").raise_for_status().content
        assert error(client.result(jobs[0]).rerun(rank=2).matrix(), TRUTH) < 0.05


@pytest.mark.parametrize("release", [3], indirect=True)
def test_uploads_that_it_read_otherwise_keep_all_their_downloads(release, tmp_path):
    frame = tables.with_gaps(tables.weather(40), temp=[5]).drop(index=20)
    frame.insert(1, "price", [f"${20 + k / 2:.2f}" for k in range(39)])
    paths = [tmp_path / "prices.csv", tmp_path / "commented.csv"]
    paths[0].write_text(frame.to_csv(index=False))
    paths[1].write_text("# " + frame.drop(columns="price").to_csv(index=False))
    with Server(tmp_path, command=str(release.folder / "bin/rankmend")) as earlier:
        jobs = release.program("submit", earlier.url, *paths)
        with Client(earlier.url) as client:
            then = [client.table(job, absent="add") for job in jobs]
    with Server(tmp_path) as server, Client(server.url) as client:
        assert [client.table(job, absent="add") for job in jobs] == then and then[0].count(b"\n") == 41
        assert pd.read_parquet(io.BytesIO(client.table(jobs[0], format="parquet"))).price.tolist() == list(frame.price)


@pytest.mark.parametrize("release", [3], indirect=True)
def test_it_keeps_a_daily_counter_s_new_rows(release, tmp_path):
    count = (np.arange(240) % 24 + 0.5) * np.repeat(np.linspace(1, 2, 10), 24)
    frame = tables.weather(240).assign(count=count).drop(columns="load")
    rankmend.save_result(tables.recover(frame), tmp_path / "result")
    np.save(tmp_path / "rows.npy", frame[["temp", "count"]].to_numpy()[110:135])
    new = np.array(release.program("fold_in", tmp_path / "result", tmp_path / "rows.npy"))
    assert np.abs(new[:, 1] - count[110:135]).mean() < 1
