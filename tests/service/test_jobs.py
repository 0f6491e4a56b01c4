"""The main job and its routes, on both databases."""

import csv
import io
import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse

import rankmend
from tests import records
from tests.planted import GAPPY, TABLE, error, low_rank, observe, sense
from tests.serving import ENDLESS, refusal

TRUTH = low_rank((90, 60), 2)
DIRTY, BAD = observe(TRUTH, noise=0.05, outliers=0.05)


@pytest.fixture(scope="module")
def job(server):
    return server.solve(observations=DIRTY)


def test_json_in_json_out(server):
    body = {"observations": np.where(np.isnan(GAPPY), None, GAPPY).tolist()}
    response = server.http.post("/v1/jobs", json=body, headers={"Prefer": "wait=30"})
    job = response.json()
    assert response.status_code == 202 and response.headers["location"] == job["links"]["self"]
    assert (job["status"], job["attempts"], job["input"]["shape"], job["input"]["observed"]) == (
        "succeeded",
        1,
        [8, 6],
        45,
    )
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    np.testing.assert_allclose(server.get(job, "/matrix").json()["values"], TABLE, rtol=1e-5)


def test_the_service_gives_the_librarys_answer(server, job):
    result = rankmend.recover(DIRTY)
    assert np.array_equal(server.matrix(job), result.matrix())
    assert job["result"] | {"solve_seconds": 0} == result.summary() | {"solve_seconds": 0}


def test_matrix_formats_windows_and_factors_agree(server, job):
    matrix, window = server.matrix(job), {"rows": "5:9", "cols": "50:"}
    text = server.http.get(job["links"]["matrix"], params=window, headers={"Accept": "text/html, text/csv;q=0.5"}).text
    for values in (np.loadtxt(io.StringIO(text), delimiter=","), server.get(job, "/matrix", **window).json()["values"]):
        np.testing.assert_allclose(values, matrix[5:9, 50:], atol=1e-13)
    parts = np.load(io.BytesIO(server.get(job, "/factors").content))
    np.testing.assert_allclose(
        parts["left"] @ parts["right"].T + parts["row_offsets"][:, None] + parts["col_offsets"], matrix
    )
    assert "empty" in refusal(server.get(job, "/matrix", rows="90:"), 422)
    refusal(server.http.get(job["links"]["matrix"], headers={"Accept": "audio/wav"}), 406)


def test_outliers_page_and_clean(server, job):
    first = server.get(job, "/outliers", limit=100).json()
    rest = server.get(job, "/outliers", limit=10_000, cursor=first["next"]).json()
    listed = first["outliers"] + rest["outliers"]
    assert rest["next"] is None and {(each["row"], each["col"]) for each in listed} == set(map(tuple, np.argwhere(BAD)))
    kept, cleaned = (server.matrix(job, observed=each) for each in ("kept", "cleaned"))
    assert np.array_equal(kept[BAD], DIRTY[BAD]) and np.array_equal(kept != cleaned, BAD)


def test_trace_predict_and_fold_in(server, job):
    trace = server.get(job, "/trace").json()
    assert {len(values) for values in trace.values()} == {job["result"]["iterations"]}
    rows = list(csv.DictReader(io.StringIO(server.get(job, "/trace", format="csv").text)))
    assert [float(row["objective"]) for row in rows] == trace["objective"]
    answer = server.act(job, "predict", rows=[3], cols=["4"], coverage=0.5).json()
    assert answer["lower"][0] < answer["values"][0] == pytest.approx(server.matrix(job)[3, 4]) and answer["known"] == [
        True
    ]
    assert "no row 90" in refusal(server.act(job, "predict", rows=[90], cols=[0]), 422)
    new = np.where(np.isnan(DIRTY[:2]), None, DIRTY[:2]).tolist()
    assert error(np.array(server.act(job, "fold-in", observations=new).json()["values"]), TRUTH[:2]) < 0.05


def test_sensing_with_a_sparse_operator(server):
    sensing, exact = sense(TABLE, 60)
    operator = scipy.sparse.csr_array(sensing.reshape(60, -1))
    job = server.solve({"input": {"shape": [8, 6]}}, observations=exact, sensing=operator)
    assert job["input"]["kind"] == "sensing" and error(server.matrix(job), TABLE) < 1e-5
    assert "sensing" in refusal(server.get(job, "/matrix", observed="kept"), 422)


def test_a_rerun_shares_the_input_and_outlives_its_parent(server):
    parent = server.solve(observations=DIRTY)
    stored = server.data / "storage" / "inputs" / parent["id"]
    assert "at most 60" in refusal(server.act(parent, "rerun", spec={"rank": 61}), 422)
    child = server.act(parent, "rerun", spec={"loss": "huber"}, warm_start=True).json()
    assert server.http.delete(parent["links"]["self"]).status_code == 204
    assert server.wait(child)["result"]["loss"]["name"] == "huber"
    assert server.get(child, "/trace").json()["change"][0] < 0.05
    assert np.array_equal(server.matrix(child, observed="kept")[BAD], DIRTY[BAD]) and stored.exists()
    refusal(server.get(parent), 404)
    server.http.delete(child["links"]["self"])
    assert not stored.exists()


def test_listing_pages_newest_first(server):
    ids = [server.solve(observations=GAPPY)["id"] for _ in range(3)]
    first = server.http.get("/v1/jobs", params={"limit": 2, "status": "succeeded"}).json()
    second = server.http.get("/v1/jobs", params={"limit": 1, "cursor": first["next"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]


def test_a_long_job_streams_progress_lets_small_ones_by_and_can_be_cancelled(server):
    long = server.running(server.submit(ENDLESS, observations=DIRTY))
    waiting = server.submit(ENDLESS, observations=DIRTY)
    assert "running" in refusal(server.get(long, "/matrix"), 409)
    assert server.get(long, "/trace").json()["iteration"][:2] == [1, 2]
    server.solve(observations=GAPPY)
    assert server.act(waiting, "cancel").json()["attempts"] == 0
    events, last = [], None
    with server.http.stream("GET", long["links"]["events"]) as stream:
        for line in stream.iter_lines():
            if line.startswith("event: "):
                events.append(line[7:])
            elif line.startswith("data: "):
                last = json.loads(line[6:])
                if events.count("progress") == 2:
                    server.act(long, "cancel")
    assert events[0] == "trace" and events[-1] == "end" and last["status"] == "cancelled"
    assert "cancelled" in refusal(server.get(long, "/matrix"), 409)


@pytest.mark.slow
def test_progress_moves_on_after_the_last_iteration(server):
    job, seen = server.submit(observations=records.hide(records.curved(16_000))[0]), {}
    while (job := server.state(job))["status"] in ("queued", "running"):
        if progress := job["progress"]:
            seen[progress["seconds"]] = progress["phase"], progress["iteration"]
        time.sleep(0.02)
    later = [iteration for phase, iteration in seen.values() if phase in ("validation", "imputation")]
    assert len(later) > 1 and set(later) == {job["result"]["iterations"]} and list(seen) == sorted(seen)
    assert job["progress"]["seconds"] >= max(seen)


def test_a_failing_job_harms_no_other(server):
    blocker = server.running(server.submit(ENDLESS, observations=DIRTY))
    broken, sound = (server.submit({"max_iterations": 9999}, observations=GAPPY) for _ in range(2))
    (server.data / "storage" / "inputs" / broken["id"]).write_bytes(b"damaged")
    server.act(blocker, "cancel")
    failure = server.wait(broken)
    assert (failure["status"], failure["attempts"]) == ("failed", 1) and "Traceback" not in failure["error"]["message"]
    assert server.wait(sound)["status"] == "succeeded"


def test_concurrent_retries_make_one_job(server):
    def send(_):
        return server.post({"rank": 1}, {"Idempotency-Key": "nightly"}, observations=GAPPY).json()["id"]

    before = set((server.data / "storage" / "inputs").iterdir())
    with ThreadPoolExecutor(8) as pool:
        assert len(set(pool.map(send, range(16)))) == 1
    assert len(set((server.data / "storage" / "inputs").iterdir()) - before) == 1
    assert "Idempotency" in refusal(server.post({"rank": 1}, {"Idempotency-Key": "nightly"}, observations=TABLE), 422)


def test_logs_and_metrics(server, job):
    entries = [json.loads(line) for line in server.log().splitlines()]
    messages = {entry["message"] for entry in entries if entry.get("job_id") == job["id"]}
    assert messages == {"Job accepted", "Job started", "Job succeeded"}
    metrics = dict(line.rsplit(" ", 1) for line in server.http.get("/metrics").text.splitlines() if line[0] != "#")
    assert float(metrics["rankmend_queue_depth"]) == 0
    assert float(metrics["rankmend_solve_seconds_count"]) >= 1 <= float(metrics["rankmend_queue_wait_seconds_count"])
