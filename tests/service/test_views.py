"""What the page draws agrees with what is downloaded; and the names of jobs."""

import io

import numpy as np
import pandas as pd

from rankmend.recover import recover
from rankmend_service import Client, views
from rankmend_service.api import tickets
from rankmend_service.views import series
from rankmend_service.views.cells import MendedTable
from tests.planted import GAPPY, low_rank, observe
from tests.serving import as_file, refusal
from tests.tables import weather


def test_an_overview_is_the_mean_of_each_block():
    observed = observe(low_rank((60, 40), 2), noise=0.01, outliers=0.05, gaps=0.1)[0]
    result = recover(observed)
    overview = views.overview(result, 10)
    np.testing.assert_allclose(
        overview["recovered"], result.matrix().reshape(10, 6, 10, 4).mean(axis=(1, 3)), atol=1e-12
    )
    np.testing.assert_allclose(overview["observed"], np.nanmean(observed.reshape(10, 6, 10, 4), axis=(1, 3)))


def test_cells_and_jumps_are_the_changes(plain_server):
    values = observe(low_rank((80, 5), 1), gaps=0.05, noise=0.02, outliers=0.01)[0].round(2)
    frame = pd.DataFrame(values, [f"r{row}" for row in range(80)], list("abcde")).astype(object)
    frame.insert(2, "sign", np.where(np.arange(80) % 20 == 3, "", np.where(values[:, 0] > 0, "up", "down")))
    frame.loc["r5", "e"] = "<0.5"
    job = plain_server.solve(observations=frame.to_csv().encode())
    found, changes = (
        plain_server.get(job, "/cells").json(),
        plain_server.get(job, "/changes", observed="cleaned").json(),
    )
    assert found["col_names"] == list(frame) and found["cells"][5][5][0] == "limit"
    marked = {
        (row, col): cell for row, line in enumerate(found["cells"]) for col, cell in enumerate(line)
        if cell[0] in ("filled", "outlier")
    }  # fmt: skip
    assert {(f"r{row}", frame.columns[col]): [*cell[1:], None, None][:4] for (row, col), cell in marked.items()} == {
        (each["row"], each["col"]): [each[key] for key in ("was", "now", "lower", "upper")]
        for each in changes["changes"]
    }
    for backwards, cell in ((False, [0, -1]), (True, [79, 6])):
        visited = []
        while cell := plain_server.get(job, "/next-change", row=cell[0], col=cell[1], backwards=backwards).json()[
            "cell"
        ]:
            visited.append(tuple(cell))
        assert visited == sorted(marked, reverse=backwards)


def test_a_long_series_keeps_its_extremes_in_time_order():
    hours = np.arange(20_000)
    values = np.sin(hours / 50)[:, None] * [1, 2, 3] + np.random.default_rng(0).normal(0, 0.01, (20_000, 3))
    values[777, 0] = 30
    frame = pd.DataFrame(values, pd.date_range("2020-01-01", periods=20_000, freq="h"))[::-1]
    table = MendedTable(recover(frame, rank=1))
    whole = series.series(table, 0, None, None)
    assert whole["thinned"] and len(whole["x"]) < 3100 and whole["x"] == sorted(whole["x"])
    assert (min(whole["was"]), max(whole["was"]), whole["x"][0]) == (values[:, 0].min(), 30, 1_577_836_800)
    assert series.series(table, 0, whole["x"][0], whole["x"][0] + 9 * 3600)["was"] == values[:11, 0].tolist()
    found = series.patterns(table)
    curve = np.sin((np.array(found["x"]) - whole["x"][0]) / 3600 / 50)
    assert np.corrcoef(found["patterns"][0]["values"], curve)[0, 1] > 0.99


def test_names_are_kept_and_searched_as_text(server, tmp_path):
    def named(file_name, **query):
        files = {"observations": (file_name, as_file(GAPPY)[1])}
        return server.http.post("/v1/jobs", files=files, params=query).raise_for_status().json()

    def found(words):
        return [job["name"] for job in server.http.get("/v1/jobs", params={"search": words}).json()["jobs"]]

    job = server.wait(named("data/Straße 50%.npy"))
    named("x.npy", name="strasse\0 5_\n")
    assert found("STRASSE") == ["strasse 5_", "Straße 50%.npy"] and found("5_ stra") == ["strasse 5_"]
    assert found("0% straß") == found(job["id"][:8]) == [job["name"]] and named("observations")["name"] is None
    rerun = server.act(job, "rerun").json()
    assert (rerun["name"], rerun["input_key"]) == (job["name"], job["input_key"])
    assert len(server.http.get("/v1/jobs", params={"input_key": job["input_key"]}).json()["jobs"]) == 2
    refusal(server.http.patch(job["links"]["self"], json={"name": "x" * 201}), 422)
    np.save(tmp_path / "sites.npy", GAPPY)
    with Client(server.url) as client:
        assert client.submit(tmp_path / "sites.npy")["name"] == "sites.npy"
        client.rename(job["id"], 'a"; b\r\nX: y.npy')
    saved = server.get(job, "/table")
    assert saved.headers["content-disposition"].endswith("UTF-8''a_%3B%20bX_%20y-mended.npy")
    assert np.isfinite(np.load(io.BytesIO(saved.content))).all()


def test_a_ticket_expires_and_ends_with_its_key(monkeypatch):
    query = tickets.issue(b"secret", "/a", "b=1").encode()
    assert tickets.redeem([("you", b"other"), ("me", b"secret")], "/a", query) == ("me", b"b=1")
    assert tickets.redeem([("me", b"new")], "/a", query) is None
    monkeypatch.setattr(tickets, "SECONDS", -2)
    assert tickets.redeem([("me", b"secret")], "/a", tickets.issue(b"secret", "/a", "b=1").encode()) is None


def test_skipped_times_are_in_a_series(plain_server):
    job = plain_server.solve(
        observations=weather()[["time", "temp", "load"]].drop(index=range(40, 50))[::-1].to_csv(index=False).encode()
    )
    found, added = (
        plain_server.get(job, "/series", label="temp").json(),
        plain_server.get(job, "/changes", absent="add").json(),
    )
    assert found["kinds"][39:51] == ["measured", *["skipped"] * 10, "measured"] and set(np.diff(found["x"])) == {3600}
    assert found["now"][40:50] == [each["now"] for each in added["changes"] if each["col"] == "temp"][::-1]
