"""Webhooks, against a receiver on loopback."""

import base64
import hmac
import json

import httpx
import pytest
from pydantic import ValidationError

from rankmend_service import Client
from rankmend_service.settings import Settings
from tests.logs import station
from tests.planted import GAPPY
from tests.serving import ENDLESS, Receiver, Server, refusal, until

OLD_SECRET = "whsec_" + base64.b64encode(b"the secret that is being replaced").decode()


@pytest.fixture(scope="module")
def receiver():
    with Receiver() as running:
        yield running


@pytest.fixture(scope="module")
def server(receiver, tmp_path_factory):
    settings = receiver.settings | {"webhook_secret": f"{Receiver.SECRET},{OLD_SECRET}"}
    with Server(tmp_path_factory.mktemp("webhooks"), **settings) as running:
        yield running


def submit(server, url, spec=None, **headers):
    return server.post(spec, headers, f"/v1/jobs?{httpx.QueryParams(webhook=url)}", observations=GAPPY)


def settled(server, job, status):
    return until(lambda: (state := server.state(job)["webhook"])["status"] == status and state)


def test_a_message_is_the_job_signed_with_each_secret(server, receiver):
    job = submit(server, receiver.url("/done?token=abc")).json()
    assert settled(server, job, "delivered")["attempts"] == 1 and "token" not in server.log()
    ((headers, body, _),) = receiver.at("/done?token=abc")
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    for secret, signature in zip((Receiver.SECRET, OLD_SECRET), headers["webhook-signature"].split(), strict=True):
        assert (
            signature == "v1," + base64.b64encode(hmac.digest(base64.b64decode(secret[6:]), signed, "sha256")).decode()
        )
    message, now = json.loads(body), server.state(job)
    assert (message["type"], message["timestamp"]) == ("job.succeeded", now["finished_at"])
    assert message["data"] | {"webhook": None} == now | {"webhook": None}


def test_a_rerun_and_a_cancelled_job_have_their_own(server, receiver):
    with Client(server.url) as client:
        first = client.submit(GAPPY, webhook=receiver.url("/first"))
        assert client.rerun(first["id"])["webhook"] is None
        endless = client.rerun(first["id"], webhook=receiver.url("/second"), **ENDLESS)
        assert (
            endless["webhook"]["status"] == "waiting" and client.cancel(endless["id"])["webhook"]["status"] == "pending"
        )
        client.delete(endless["id"])
    assert json.loads(until(lambda: receiver.at("/second"))[0][1])["type"] == "job.cancelled"


def test_a_redirect_is_not_followed_and_gone_is_final(server, receiver):
    receiver.answers |= {"/moved": [307], "/gone": [410]}
    moved, gone = (submit(server, receiver.url(path)).json() for path in ("/moved", "/gone"))
    assert "410" in settled(server, gone, "failed")["error"]
    state = until(lambda: (state := server.state(moved)["webhook"])["error"] and state)
    assert "Redirects" in state["error"] and state["next_attempt_at"] and not receiver.at("/elsewhere")


def test_a_receiver_that_hangs_holds_up_nothing(launch, receiver):
    with Receiver() as slow:
        slow.answers["/"] = [None]
        server = launch(**receiver.settings | {"webhook_hosts": f"{slow.host},{receiver.host}"})
        stuck = [server.wait(submit(server, slow.url("/")).json()) for _ in range(6)]
        settled(server, submit(server, receiver.url("/quick")).json(), "delivered")
        assert len(slow.calls) == 4 and not any(server.state(job)["webhook"]["error"] for job in stuck)


def test_a_message_is_sent_again_after_a_kill(launch, receiver, database_url):
    path = f"/again/{database_url is None}"
    receiver.answers[path], server = [500], launch(database_url=database_url, **receiver.settings)
    job = submit(server, receiver.url(path)).json()
    until(lambda: server.state(job)["webhook"]["error"])
    server.kill()
    receiver.answers[path] = [200]
    assert settled(server.start(), job, "delivered")["attempts"] >= 2
    assert len({(headers["webhook-id"], body) for headers, body, _ in receiver.at(path)}) == 1


def test_a_feeds_fault_is_told_once_while_it_lasts(server, receiver):
    rows = station(480)
    rows.iloc[420:, 0] = rows.iloc[419, 0]
    with Client(server.url) as client:
        feed = client.open_feed(client.submit(rows[:400])["id"], webhook=receiver.url("/feed"))
        for first in range(400, 480, 4):
            feed.append(rows[first : first + 4])
    until(lambda: server.http.get(f"/v1/feeds/{feed.id}").json()["webhook"]["status"] == "delivered")
    messages = [json.loads(body) for _, body, _ in receiver.at("/feed")]
    told = [(each["id"], each["kind"], each["verdict"]) for message in messages for each in message["data"]["faults"]]
    assert {(each["type"], each["data"]["id"]) for each in messages} == {("feed.faults", feed.id)}
    assert "stuck" in [kind for _, kind, _ in told] and len(told) == len(set(told)) < 8


def test_only_listed_hosts_are_taken(server, receiver):
    host, port = receiver.host.split(":")
    for url in (
        f"http://{host}:1/",
        f"http://localhost:{port}/",
        f"ftp://{host}:{port}/",
        f"http://a:b@{host}:{port}/",
        "",
        "http://[",
    ):
        assert "RANKMEND_WEBHOOK_HOSTS" in refusal(submit(server, url), 422)
    key = {"Idempotency-Key": "once"}
    assert (
        submit(server, receiver.url("/a"), **key).json()["id"] == submit(server, receiver.url("/a"), **key).json()["id"]
    )
    assert "different request" in refusal(submit(server, receiver.url("/b"), **key), 422)


def test_the_settings_are_checked():
    settings = Settings(webhook_hosts="Hooks.example, other.example:443 [::1]:9000", webhook_secret=OLD_SECRET)
    allowed = "https://hooks.example/a", "http://hooks.example:80", "https://other.example", "http://[::1]:9000"
    refused = (
        "https://hooks.example:8443",
        "http://other.example",
        "https://a.hooks.example",
        "http://hooks.example:443",
    )
    assert [settings.allows_webhook(httpx.URL(url)) for url in (*allowed, *refused)] == [True] * 4 + [False] * 4
    for fields, words in (
        ({"webhook_hosts": "a.example"}, "needs RANKMEND_WEBHOOK_SECRET"),
        ({"webhook_secret": "whsec_c2hvcnQ="}, "24 or more bytes"),
        ({"webhook_hosts": "https://a.example", "webhook_secret": OLD_SECRET}, "host or host:port"),
    ):
        with pytest.raises(ValidationError, match=words):
            Settings(**fields)
