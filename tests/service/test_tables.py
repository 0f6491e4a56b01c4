"""The round trip through the real service, its client and the command line."""

import csv
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from rankmend_service import Client, errors
from tests.serving import refusal
from tests.tables import mend, weather, with_gaps

FRAME = with_gaps(weather().assign(remark="=ok"), temp=[5, 6, 7], load=[30]).drop(index=[50])
FRAME.loc[80, "temp"] = 85.0
SENT = ("Station Süd\r\n\r\n" + FRAME.to_csv(index=False, sep=";", decimal=",", na_rep="NA")).encode("cp1252")


@pytest.fixture(scope="module")
def job(plain_server, tmp_path_factory):
    (path := tmp_path_factory.mktemp("upload") / "station.csv").write_bytes(SENT)
    with Client(plain_server.url) as client:
        return client.wait(client.submit(path)["id"])


@pytest.mark.parametrize("choices", [{}, {"observed": "cleaned"}, {"max_gap": 2}, {"draw": 3}])
def test_the_changes_are_those_of_the_table(plain_server, job, choices):
    answer = plain_server.get(job, "/table", **choices)
    assert answer.headers["content-type"] == "text/csv" and "mended.csv" in answer.headers["content-disposition"]
    old, new = ([line.split(";") for line in each.decode("cp1252").splitlines()] for each in (SENT, answer.content))
    found = [
        (line, old[2][column], float(after.replace(",", ".")))
        for line, rows in enumerate(zip(old, new, strict=True), 1)
        for column, (before, after) in enumerate(zip(*rows, strict=True))
        if before != after
    ]
    with Client(plain_server.url) as client:
        changes = list(client.changes(job["id"], limit=2, **choices))
    assert found == [(each["line"], each["col"], each["now"]) for each in changes]
    assert len(found) == {"observed": 5, "max_gap": 1}.get(next(iter(choices), ""), 4)
    assert all(each["lower"] <= each["now"] <= each["upper"] for each in changes) or "draw" in choices


def test_changes_as_csv_with_added_rows_and_another_coverage(plain_server, job):
    rows = list(csv.DictReader(io.StringIO(plain_server.get(job, "/changes", format="csv", absent="add").text)))
    assert [(each["row"], each["col"]) for each in rows[-2:]] == [
        ("2026-05-03 02:00:00", name) for name in ("temp", "load")
    ]
    wider = plain_server.get(job, "/changes", coverage=0.99).json()["changes"][0]
    assert wider["lower"] < float(rows[0]["lower"]) and rows[0]["was"] == ""


def test_columns(plain_server, job):
    time, temp, load, remark = plain_server.get(job, "/columns").json()["columns"]
    assert [each["role"] for each in (time, temp, remark)] == ["time", "value", "label"]
    assert (temp["gaps"], temp["outliers"], load["type"]) == (3, 1, "integer")
    assert 0.03 < temp["mae"] < temp["simple_mae"] and load["mae"] > 10 * temp["mae"]


def test_a_rerun_keeps_the_upload_until_both_jobs_are_deleted(launch):
    server = launch()
    first = server.solve(observations=np.array([[1, 2, 3], [2, np.nan, 6], [3, 6, 9]]))
    second = server.wait(server.act(first, "rerun", spec={"rank": 1}).json())
    server.http.delete(first["links"]["self"])
    assert np.array_equal(
        pd.read_csv(io.BytesIO(server.get(second, "/table", format="csv").content), header=None)[1], [2, 4, 6]
    )
    server.http.delete(second["links"]["self"])
    assert not [
        path for name in ("inputs", "uploads") for path in server.folder.rglob(f"{name}/**/*") if path.is_file()
    ]


def test_a_json_body_sensing_and_bad_choices(plain_server, job):
    body = b'{"spec": {}, "observations": [[1, 2, 3], [2, null, 6], [3, 6, 9]]}'
    sent = plain_server.http.post("/v1/jobs", content=body, headers={"Content-Type": "application/json"}).json()
    assert plain_server.get(plain_server.wait(sent), "/table").content == body.replace(b"null", b"4")
    sensing = np.random.default_rng(0).standard_normal((40, 3, 3))
    sensed = plain_server.solve({"rank": 1}, observations=sensing.sum(axis=(1, 2)), sensing=sensing)
    assert plain_server.get(sensed, "/table").text == plain_server.get(sensed, "/matrix", format="csv").text
    assert "Sensing" in refusal(plain_server.get(sensed, "/changes"), 422)
    assert "max_gap" in refusal(plain_server.get(job, "/table", max_gap=-1), 422)


def test_the_client_mends_as_the_library_does(plain_server):
    with Client(plain_server.url) as client:
        with pytest.warns(UserWarning):
            pd.testing.assert_frame_equal(client.mend(FRAME, absent="add"), mend(FRAME, absent="add"))
        with pytest.raises(errors.InvalidInput, match="observed"):
            client.mend(FRAME, observed="fitted")


def test_the_command(plain_server, job, tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "rankmend_service", *arguments]
        return subprocess.run(command, input=SENT, capture_output=True, cwd=tmp_path, check=True)

    piped = run("mend", "-")
    assert piped.stdout == plain_server.get(job, "/table").content and b"Changed 4 cells. 1 " in piped.stderr
    run("mend", "/dev/stdin", "--url", plain_server.url, "-o", "out.xlsx", "--format", "xlsx")
    assert pd.read_excel(tmp_path / "out.xlsx").temp.notna().all()
    assert b"119 " in run("solve", "/dev/stdin", "--rank", "1").stdout


def test_an_spss_file_comes_back_with_its_labels_and_codes(plain_server, tmp_path):
    path, frame = tmp_path / "survey.sav", with_gaps(weather(), temp=[5]).drop(index=50)
    frame.loc[30, "load"] = -1
    pyreadstat.write_sav(frame, str(path), column_labels={"temp": "Air"}, missing_ranges={"load": [-1]})
    answer = plain_server.get(plain_server.solve(observations=path.read_bytes()), "/table", absent="add")
    assert (
        answer.headers["content-type"] == "application/x-spss-sav" and ".sav" in answer.headers["content-disposition"]
    )
    path.write_bytes(answer.content)
    mended, metadata = pyreadstat.read_sav(str(path), user_missing=True)
    assert mended.time.tolist() == weather().time.tolist() and np.allclose(mended.temp, weather().temp, atol=1)
    assert mended.load[30] == -1 and metadata.column_names_to_labels["temp"] == "Air"


def test_a_panel_whose_second_fit_outlasts_a_progress_report(plain_server):
    frame = pd.concat(weather(300, seed)[["time", "temp", "load"]].assign(site=f"site {seed}") for seed in range(4))
    frame.iloc[::7, 1] = np.nan
    job = plain_server.solve(observations=frame.to_csv(index=False).encode())
    assert job["attempts"] == 1 and job["input"]["time"]["units"] == ["site"]
