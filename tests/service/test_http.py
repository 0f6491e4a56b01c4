"""What HTTP, and those who monitor it, expect of any service."""

import pytest

from tests.planted import GAPPY, low_rank, observe
from tests.serving import ENDLESS, refusal

NOISY = observe(low_rank((200, 150), 3), noise=0.05)[0]


def test_head_answers_as_get_does_without_the_body(plain_server):
    http, links = plain_server.http, plain_server.solve(observations=GAPPY)["links"]
    for path in ("/healthz", "/readyz", "/", "/assets/main.js", "/v1/jobs/absent", links["self"], links["matrix"]):
        head, get = http.head(path), http.get(path)
        assert (head.status_code, head.content) == (get.status_code, b"")
        assert all(head.headers.get(name) == get.headers.get(name) for name in ("content-type", "content-length"))
    endless = plain_server.submit(ENDLESS, observations=NOISY)
    assert http.head(endless["links"]["events"]).is_success and http.head(links["cancel"]).status_code == 405
    assert plain_server.act(endless, "cancel").is_success


def test_repeated_headers_all_count(plain_server):
    wishes = [("Prefer", "respond-async"), ("Prefer", "wait=60")]
    job = plain_server.post(ENDLESS | {"time_limit": 0.2}, wishes, observations=NOISY).json()
    assert job["status"] == "succeeded"
    answer = plain_server.http.get(job["links"]["matrix"], headers=[("Accept", "text/html"), ("Accept", "text/csv")])
    assert answer.headers["content-type"].startswith("text/csv")


def test_every_kind_of_failure_is_counted_from_zero(plain_server):
    metrics = plain_server.http.get("/metrics").text
    assert 'rankmend_jobs_failed_total{code="storage"} 0' in metrics
    assert metrics.count("rankmend_jobs_failed_total{") == 5


@pytest.mark.parametrize(
    ("action", "body"),
    [("predict", {"rows": [0] * 2_000_001, "cols": [0]}), ("fold-in", {"observations": [[1]] * 10_001})],
    ids=["predict", "fold-in"],
)
def test_a_request_past_a_limit_is_413(plain_server, action, body):
    assert "limit" in refusal(plain_server.act(plain_server.solve(observations=GAPPY), action, **body), 413)
