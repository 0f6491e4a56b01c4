"""Behind a real nginx, set up as the docs say, and among the variables that hosts set."""

import json
import re
import subprocess
import sys
from pathlib import Path

import httpx
import pydantic
import pytest
from playwright.sync_api import expect

from rankmend_service.loopback import goes_direct
from rankmend_service.settings import Settings
from tests import daemons
from tests.planted import GAPPY, low_rank, observe
from tests.serving import ENDLESS, Server, as_file, clean_environment, free_port, refusal

OPERATIONS = (Path(__file__).parents[2] / "docs/guides/operations.md").read_text()
LOCATION = re.search(r"^location .*?^}", OPERATIONS, re.MULTILINE | re.DOTALL)[0]


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    port = free_port()
    public = f"http://127.0.0.1:{port}/mend"
    # As Kubernetes sets it in every pod beside a Service named rankmend.
    environment = {"RANKMEND_PORT": "tcp://127.0.0.1:8000"}
    server = Server(tmp_path_factory.mktemp("proxied"), environment=environment, public_url=public)
    http = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)
    with daemons.nginx(port, LOCATION.replace("8000", str(server.port))), server, http:
        yield server, http, public


def test_the_page_and_the_api_docs_work(page, proxied):
    public, failures = proxied[2], []
    page.on("response", lambda response: response.status >= 400 and failures.append(response.url))
    page.goto(public)
    page.get_by_role("button", name="Compressed sensing").click()
    expect(page.get_by_text("Read with:")).to_be_visible()
    page.get_by_role("button", name="Mend", exact=True).click()
    expect(page.locator(".facts div", has_text="Rank").locator("dd")).to_have_text("2")
    with page.expect_download():
        page.get_by_role("button", name="Download the matrix").click()
    page.get_by_role("link", name="API", exact=True).click()
    expect(page.locator(".servers option")).to_have_text("/mend")
    assert page.url == f"{public}/docs" and not failures


def test_links_lead_through_the_proxy_and_events_are_not_held_back(proxied):
    _, http, _ = proxied
    table = as_file(observe(low_rank((200, 150), 3), noise=0.05)[0])
    accepted = http.post("/mend/v1/jobs", files={"observations": table}, data={"spec": json.dumps(ENDLESS)})
    links = http.get(accepted.headers["location"]).json()["links"]
    assert http.get("/mend/v1/jobs").json()["jobs"][0]["links"] == links
    with http.stream("GET", links["events"]) as stream:
        lines = stream.iter_lines()
        assert "event: trace" in lines
        assert http.post(links["cancel"]).json()["links"] == links
        assert links["matrix"] in list(lines)[-2]


def test_a_proxy_may_keep_the_prefix_and_other_sites_are_still_refused(proxied):
    server, http, public = proxied
    assert server.http.get(server.solve(observations=GAPPY)["links"]["matrix"]).is_success
    assert server.http.get("/mend", follow_redirects=True).url.path == "/mend/"
    for way in (server.http, http):
        assert way.get("/mend/v1/jobs", headers={"Origin": public.removesuffix("/mend")}).is_success
        foreign = {"Origin": "http://other.example"}
        refusal(way.post("/mend/v1/jobs", files={"observations": as_file(GAPPY)}, headers=foreign), 403)
    refusal(server.http.get("/mend/v1/jobs", headers={"Host": "other.example"}), 403)


@pytest.mark.parametrize(
    ("url", "origin", "prefix"),
    [
        ("https://Lab.example:443/", "https://lab.example", ""),
        ("http://[::1]:81/a b/c/", "http://[::1]:81", "/a%20b/c"),
    ],
)
def test_the_public_address_is_spelled_as_a_browser_would(url, origin, prefix):
    settings = Settings(public_url=url)
    assert (settings.public_origin, settings.prefix) == (origin, prefix)


@pytest.mark.parametrize("url", ["lab.example/a", "http://a/b?c", "http://me:secret@a/", "http://a/v1", "http://a//b"])
def test_a_public_address_that_cannot_work_is_refused(url):
    with pytest.raises(pydantic.ValidationError, match="public_url"):
        Settings(public_url=url)


def test_kubernetes_address_is_not_taken_for_the_port(monkeypatch):
    monkeypatch.setenv("RANKMEND_PORT", "tcp://127.0.0.1:80")
    assert Settings().port == 8000
    monkeypatch.setenv("RANKMEND_PORT", "eighty")
    with pytest.raises(pydantic.ValidationError):
        Settings()


def test_the_images_health_check_goes_past_a_forward_proxy(proxied):
    def status(port):
        environment = clean_environment(port=port) | {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": ""}
        return subprocess.run([sys.executable, "-m", "rankmend_service.healthcheck"], env=environment).returncode

    assert [status(port) for port in (proxied[0].port, free_port())] == [0, 1]


def test_which_hosts_skip_a_forward_proxy():
    assert all(map(goes_direct, ["localhost", "app.localhost", "127.0.0.2", "::1", "0.0.0.0"]))
    assert not any(map(goes_direct, ["lab.example", "localhost.example", "192.0.2.1"]))
