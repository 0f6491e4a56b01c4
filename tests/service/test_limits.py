"""Whatever is past a documented limit is 413, and the client reaches this machine without a proxy."""

import numpy as np
import pytest
import scipy.sparse

from rankmend_service import Client, errors
from tests.planted import GAPPY
from tests.serving import free_port, refusal


def test_input_past_a_limit(plain_server):
    job, huge = plain_server.solve(observations=GAPPY), np.nan_to_num(GAPPY, nan=1e308)
    measurements = scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(50_000_001, 1))
    for response in (
        plain_server.post({"rank": 1001}, observations=GAPPY),
        plain_server.post(observations=huge),
        plain_server.post(observations=measurements, sensing=np.ones((2, 2, 2))),
        plain_server.act(job, "rerun", spec={"rank": 1001}),
        plain_server.act(job, "fold-in", observations=[[1e308] * GAPPY.shape[1]]),
    ):
        refusal(response, 413)
    with Client(plain_server.url) as client, pytest.raises(errors.TooLarge):
        client.submit(GAPPY, rank=1001)


def test_output_past_a_limit(plain_server):
    lines = np.arange(16_384)
    wide = scipy.sparse.coo_array((1.0 + lines % 3, (lines % 4000, lines)))
    job = plain_server.solve({"rank": 1, "holdout": False, "max_iterations": 1}, observations=wide)
    assert "16,383 columns" in refusal(plain_server.get(job, "/matrix", format="xlsx", rows="0:1"), 413)
    assert "pixels" in refusal(plain_server.get(job, "/matrix", format="png"), 413)


def test_the_client_skips_a_forward_proxy_for_loopback(plain_server, monkeypatch):
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, f"http://127.0.0.1:{free_port()}")
    monkeypatch.setenv("no_proxy", "")
    for host in ("127.0.0.1", "localhost"):
        with Client(f"http://{host}:{plain_server.port}") as client:
            assert client.recover(GAPPY).rank == 1
