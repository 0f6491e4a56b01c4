"""Keys, origins and admission limits."""

import socket
import subprocess

import numpy as np
import pytest

from tests.planted import GAPPY
from tests.serving import RANKMEND, Server, clean_environment, refusal, until

LAB, SHOP = "lab-key-0123456789abcdef", "shop-key-0123456789abcdef"


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed"), api_keys=f"lab:{LAB},shop:{SHOP}", max_upload_bytes="20kB") as server:
        yield server


def test_each_key_sees_only_its_own_jobs(keyed):
    shared = {"Idempotency-Key": "same", "Prefer": "wait=30"}
    mine, theirs = (keyed.post({}, bearer(key) | shared, observations=GAPPY).json() for key in (LAB, SHOP))
    assert [job["id"] for job in keyed.http.get("/v1/jobs", headers=bearer(SHOP)).json()["jobs"]] == [theirs["id"]]
    assert keyed.http.get(mine["links"]["matrix"], headers=bearer(LAB)).is_success
    for name, link in mine["links"].items():
        method = "POST" if name in ("predict", "fold-in", "rerun", "cancel") else "GET"
        refusal(keyed.http.request(method, link, headers=bearer(SHOP)), 404)
        refusal(keyed.http.request(method, link, headers=bearer(LAB[:-1])), 401)
    refusal(keyed.http.delete(mine["links"]["self"], headers=bearer(SHOP)), 404)
    refusal(keyed.http.get("/metrics"), 401)
    assert LAB[:-1] not in keyed.log() and SHOP not in keyed.log()


@pytest.mark.parametrize(("authorization", "status"), [("", b"401"), (f"Authorization: Bearer {LAB}\r\n", b"413")])
def test_key_and_size_are_checked_before_the_body_is_sent(keyed, authorization, status):
    with socket.create_connection(("127.0.0.1", keyed.port), timeout=10) as connection:
        connection.sendall(
            f"POST /v1/jobs HTTP/1.1\r\nHost: x\r\n{authorization}Content-Length: 999999\r\n\r\n".encode()
        )
        assert connection.recv(100).split()[1] == status


def test_a_body_of_unstated_length_is_limited_too(keyed):
    headers = bearer(LAB) | {"Content-Type": "application/json"}
    assert "20,000" in refusal(keyed.http.post("/v1/jobs", content=iter([b" " * 9000] * 3), headers=headers), 413)


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.example"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_without_keys_other_sites_are_refused(plain_server, headers):
    refusal(plain_server.post({}, headers, observations=GAPPY), 403)
    refusal(plain_server.http.get("/v1/jobs", headers=headers), 403)
    assert plain_server.http.get("/v1/jobs", headers={"Origin": plain_server.url}).is_success


@pytest.mark.parametrize(
    ("arguments", "settings", "words"),
    [(["--host", "0.0.0.0"], {}, "--allow-anonymous"), ([], {"api_keys": "lab:tiny-secret"}, "at least 16")],
)
def test_unsafe_settings_stop_the_start(tmp_path, arguments, settings, words):
    run = subprocess.run(
        [RANKMEND, "serve", *arguments],
        env=clean_environment(**settings),
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (
        run.returncode and words in run.stderr and "tiny-secret" not in run.stderr and len(run.stderr.splitlines()) == 1
    )


def test_a_full_queue_and_retention(launch, database_url):
    server = launch(database_url=database_url, workers=0, max_queue=2, retention_seconds=1)
    first = server.post({}, {"Idempotency-Key": "one"}, observations=GAPPY).json()
    second = server.submit(observations=np.ones((2, 2)))
    response = server.post(observations=GAPPY)
    assert "2 jobs" in refusal(response, 429) and int(response.headers["retry-after"]) > 0
    assert server.post({}, {"Idempotency-Key": "one"}, observations=GAPPY).json()["id"] == first["id"]
    server.act(first, "cancel")
    until(lambda: server.get(first).status_code == 404 and len(server.files()) == 1, what="retention")
    assert server.state(second)["status"] == "queued"
