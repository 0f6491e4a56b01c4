"""Bad requests are refused at upload, and large ones cost the API little."""

import threading

import httpx
import numpy as np
import psutil
import pytest

from tests.planted import GAPPY
from tests.serving import as_file, refusal

JSON = {"Content-Type": "application/json"}
FORM = {"Content-Type": "multipart/form-data; boundary=x"}
FILE = as_file(GAPPY)


@pytest.mark.parametrize(
    ("request_", "status", "words"),
    [
        ({"files": {"mask": FILE}}, 422, "observations: this field is required"),
        ({"files": {"../observations": FILE}}, 422, "is not a field"),
        ({"files": {"observations": FILE}, "data": {"rank": "1"}}, 422, "inside `spec`"),
        ({"files": [("observations", FILE), ("observations", FILE)]}, 422, "twice"),
        ({"files": {"observations": FILE}, "data": {"spec": "{rank: 1}"}}, 422, "spec: this is not valid JSON"),
        ({"files": {"observations": FILE}, "data": {"spec": '{"rank": 1, "rank": 2}'}}, 422, "duplicate key"),
        ({"files": {"observations": FILE}, "data": {"spec": " " * 100_000}}, 413, "limit"),
        ({"files": {"observations": ("a", b"")}}, 422, "empty"),
        ({"files": {"observations": ("a", FILE[1][:-8])}}, 422, "cut short"),
        ({"files": {"observations": as_file(np.array([[None]]))}}, 422, "objects"),
        ({"json": {"observations": "/etc/passwd"}}, 422, "expected a list"),
        ({"json": [[1, 2]]}, 422, "expected an object"),
        ({"content": b'{"observations": [[1e999, 1]]}', "headers": JSON}, 422, "infinite"),
        ({"content": b"[" * 100_000, "headers": JSON}, 413, "nesting"),
        ({"content": b"1,2", "headers": {"Content-Type": "text/csv"}}, 415, "multipart"),
        ({"content": b"--x\r\nno colon\r\n", "headers": FORM}, 400, "malformed"),
        (
            {"content": b'--x\r\nContent-Disposition: form-data; name="observations"\r\n\r\n1', "headers": FORM},
            400,
            "ends",
        ),
    ],
)
def test_refusals_name_the_cause_and_leave_nothing(plain_server, request_, status, words):
    before = set(plain_server.files())
    assert words in refusal(plain_server.http.post("/v1/jobs", **request_), status)
    assert set(plain_server.files()) <= before


def test_other_errors_are_problems_too(plain_server):
    refusal(plain_server.http.get("/nowhere"), 404)
    refusal(plain_server.http.put("/v1/jobs"), 405)
    assert "limit" in refusal(plain_server.http.get("/v1/jobs?limit=0"), 422)


def test_a_400_megabyte_upload_streams_to_disk(plain_server, tmp_path):
    sensing = np.lib.format.open_memmap(tmp_path / "sensing.npy", "w+", np.float32, (10_000, 100, 100))
    sensing[:, 0] = 1
    api, answered, peak = psutil.Process(plain_server.process.pid), 0, 0
    before, responses = api.memory_info().rss, []

    def upload():
        with (tmp_path / "sensing.npy").open("rb") as file:
            files = {"observations": as_file(np.ones(10_000)), "sensing": file}
            responses.append(httpx.post(f"{plain_server.url}/v1/jobs", files=files, timeout=120, trust_env=False))

    thread = threading.Thread(target=upload)
    thread.start()
    while thread.is_alive():
        answered += plain_server.http.get("/v1/jobs?limit=1").is_success
        peak = max(peak, api.memory_info().rss)
    assert responses[0].status_code == 202
    plain_server.http.delete(responses[0].headers["location"])
    (tmp_path / "sensing.npy").unlink()
    assert peak - before < 100e6 and answered > 10
