"""Feeds through the real service: text as typed, kills, races, replicas, keys, refits, the client and the page."""

import io
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import rankmend
from rankmend_service import Client, errors
from tests.logs import station
from tests.pages import MARKUP, fact, press
from tests.planted import GAPPY
from tests.serving import RANKMEND, refusal

TRUTH = station(460)
LOG = TRUTH.mask(np.random.default_rng(1).random(TRUTH.shape) < 0.15)
PAST, NEW = LOG[:400], LOG[400:]


def text(rows, **options):
    return rows.to_csv(**{"date_format": "%Y-%m-%d %H:%M:%S"} | options).encode()


def open_feed(server, job):
    response = server.http.post("/v1/feeds", json={"job": job["id"]})
    assert response.status_code == 201, response.text
    return response.headers["location"]


def send(server, feed, content, headers=None, **choices):
    content = content if isinstance(content, bytes) else text(content)
    headers = {"Content-Type": "text/csv"} | (headers or {})
    return server.http.post(f"{feed}/rows", content=content, headers=headers, params=choices)


def frame(response):
    return pd.read_csv(io.BytesIO(response.raise_for_status().content), index_col=0, parse_dates=True)


@pytest.fixture(scope="module")
def job(plain_server):
    return plain_server.solve(observations=text(PAST))


@pytest.fixture(scope="module")
def expected(plain_server, job):
    return frame(send(plain_server, open_feed(plain_server, job), NEW))


def test_a_feeds_life(server, expected):
    job = server.solve(observations=text(PAST))
    feed = open_feed(server, job)
    server.http.delete(f"/v1/jobs/{job['id']}").raise_for_status()
    assert frame(send(server, feed, NEW[:30])).equals(expected[:30])
    assert frame(send(server, feed, NEW[20:])).equals(expected[20:])
    assert "not after" in refusal(send(server, feed, NEW[5:6] + 1), 409)
    summary = server.http.get(feed).json()
    assert (summary["rows"], summary["last_time"]) == (60, str(NEW.index[-1]))
    assert summary in server.http.get("/v1/feeds").json()["feeds"]
    earlier = server.http.get(f"{feed}/rows", params={"limit": 2, "last": 10}).json()["rows"]
    assert [row["a"] for row in earlier] == expected.a[8:10].tolist()
    assert server.http.delete(feed).status_code == 204 and "no feed" in refusal(send(server, feed, NEW), 404)


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M", "na_rep": "NA", "lineterminator": "\r\n"},
        {"sep": "\t", "date_format": "%Y-%m-%dT%H:%M:%SZ"},
    ],
    ids=["european", "zoned"],
)
def test_text_comes_back_as_it_was_typed(plain_server, expected, options):
    def typed(rows):
        return text(rows.assign(note="ok, =1+1"), float_format="%.2f", **options)

    feed = open_feed(plain_server, plain_server.solve(observations=typed(PAST)))
    answer = send(plain_server, feed, typed(NEW)).content
    mended = pd.read_csv(io.BytesIO(answer), sep=options["sep"], decimal=options.get("decimal", "."))
    assert np.abs(mended[NEW.columns].to_numpy() - expected.to_numpy()).max() < 0.1
    assert answer == typed(NEW.fillna(mended[NEW.columns].set_index(NEW.index)))


def test_json_rows_and_a_header_in_another_order(plain_server, job, expected):
    feed = open_feed(plain_server, job)
    assert frame(send(plain_server, feed, NEW[:10].iloc[:, ::-1]))[NEW.columns].equals(expected[:10])
    row = {"time": NEW.index[10].isoformat(), **NEW.iloc[10].dropna(), "a": -9999}
    answer = plain_server.http.post(f"{feed}/rows?observed=cleaned&flags=words", json={"rows": [row]}).json()
    (change,) = [each for each in answer["changes"] if each["col"] == "a"]
    assert change["lower"] < change["now"] == answer["rows"][0]["a"] == pytest.approx(TRUTH.a.iloc[410], abs=0.5)
    assert answer["rows"][0]["a_flag"] == "replaced: range" and answer["faults"][0]["kind"] == "range"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (b"2026-03-17 17:00:00,1,2\n", "Line 3: it has 3 cells"),
        (b"2026-03-17 17:00:00,1,2,warm,4,5\n", "'c'"),
        (b"later,1,2,3,4,5\n", "Line 3: its time"),
    ],
)
def test_a_bad_line_changes_nothing(plain_server, job, line, words):
    feed = open_feed(plain_server, job)
    assert words in refusal(send(plain_server, feed, text(NEW[:1]) + line), 422)
    assert plain_server.http.get(feed).json()["rows"] == 0


def test_what_is_refused(plain_server, job):
    feed, table = open_feed(plain_server, job), plain_server.solve(observations=GAPPY)
    assert "time series" in refusal(plain_server.http.post("/v1/feeds", json={"job": table["id"]}), 422)
    assert "1,000 rows" in refusal(send(plain_server, feed, station(1500)[400:]), 413)
    assert "text/csv" in refusal(send(plain_server, feed, NEW, {"Content-Type": "image/png"}), 415)


def test_rows_with_no_time_are_repeats_by_their_key(plain_server):
    feed = open_feed(plain_server, plain_server.solve(observations=text(PAST, index=False)))
    first, again, _ = (send(plain_server, feed, text(NEW[:5], index=False), {"Idempotency-Key": key}) for key in "aab")
    assert first.content == again.content and plain_server.http.get(feed).json()["rows"] == 10


def test_kills_races_and_replicas(launch, database_url, tmp_path, expected):
    shared = {"database_url": database_url or f"sqlite:///{tmp_path}/shared.db", "storage_url": str(tmp_path / "store")}
    first, second = launch(**shared), launch(**shared)
    feed = open_feed(first, first.solve(observations=text(PAST)))

    def send_singly(server):
        return pd.concat(frame(send(server, feed, NEW[k : k + 1])) for k in range(30))

    with ThreadPoolExecutor(4) as pool:
        assert all(each.equals(expected[:30]) for each in pool.map(send_singly, [first, second] * 2))
    first.kill()
    for child in second.family():
        child.kill()
    with Client(second.url) as client:
        mended, count = client.feed(feed.rpartition("/")[2]).append_text(text(NEW[29:]))
    assert pd.read_csv(io.BytesIO(mended), index_col=0, parse_dates=True).equals(expected[29:]) and count == 31
    assert second.http.get(feed).json()["rows"] == 60


def test_a_feed_belongs_to_its_key_and_keys_have_a_limit(launch):
    keys = "first-key-0123456789abcdef", "other-key-0123456789abcdef"
    server = launch(api_keys="first:{},other:{}".format(*keys), max_feeds=1)
    with Client(server.url, keys[0]) as own, Client(server.url, keys[1]) as other:
        feed = own.open_feed(job := own.submit(PAST)["id"])
        server.http.headers["Authorization"] = f"Bearer {keys[1]}"
        for method, path in ("GET", ""), ("GET", "/rows"), ("POST", "/refit"), ("DELETE", ""):
            refusal(server.http.request(method, f"/v1/feeds/{feed.id}{path}"), 404)
        refusal(send(server, f"/v1/feeds/{feed.id}", NEW), 404)
        refusal(server.http.post("/v1/feeds", json={"job": job}), 404)
        assert not list(other.feeds()) and [each["id"] for each in own.feeds()] == [feed.id]
        with pytest.raises(errors.TooLarge, match="MAX_FEEDS"):
            own.open_feed(job)


def test_the_client_gives_what_the_library_gives_and_a_refit_is_adopted(server):
    local = rankmend.recover(PAST).feed()
    with Client(server.url) as client:
        feed = client.open_feed(client.submit(PAST)["id"])
        assert feed.append(NEW[:50]).equals(local.append(NEW[:50])) and len(feed.changes) == len(local.changes)
        refit = client.result(feed.refit()["id"])
        assert np.abs(refit.matrix() - TRUTH[:450].to_numpy()).max() < 0.6
        assert (feed.summary()["job"], feed.summary()["refit"]) == (refit.job["id"], None)
        assert np.abs(feed.append(NEW[50:]) - TRUTH[450:]).max().max() < 0.5 and feed.rows == 60


@pytest.mark.parametrize("remote", [False, True])
def test_follow_answers_each_line_before_the_next(plain_server, job, expected, tmp_path, remote):
    (tmp_path / "past.csv").write_bytes(text(PAST))
    source = ["--url", plain_server.url, "--feed", open_feed(plain_server, job)[-32:]] if remote else ["past.csv"]
    lines, mended = text(NEW[:10]).splitlines(keepends=True), []
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([RANKMEND, "follow", *source], cwd=tmp_path, bufsize=0, **pipes) as process:
        for line in [*lines[:5], b"broken\n", *lines[5:]]:
            process.stdin.write(line)
            mended.append(process.stdout.readline())
        assert b"line 6 is left as it is" in process.communicate()[1] and process.returncode == 2
    assert mended.pop(5) == b"broken\n"
    assert pd.read_csv(io.BytesIO(b"".join(mended)), index_col=0, parse_dates=True).equals(expected[:10])


def test_follow_survives_a_torn_line_and_stops_at_a_wrong_header(plain_server):
    job = plain_server.solve(observations=text(PAST.assign(note="ok"), sep=";"))
    rows = text(TRUTH[400:404].assign(note=["a\nb", "c;d", "ok", "ok"]), sep=";").replace(b'd"\n', b"\n")
    feed = open_feed(plain_server, job)
    command = [RANKMEND, "follow", "--url", plain_server.url, "--feed", feed[-32:]]
    swapped = text(NEW[4:6].iloc[:, ::-1].assign(Note="ok"), sep=";")
    done = subprocess.run(command, input=rows + swapped, capture_output=True)
    assert b"line 4 is left as it is" in done.stderr and b"line 7: the header has 'Note'" in done.stderr
    assert (done.stdout, done.returncode, plain_server.http.get(feed).json()["rows"]) == (rows, 2, 3)


def test_a_refit_keeps_the_rules_between_series(plain_server):
    table = LOG.assign(b=LOG.b + 1, note="ok")
    feed = open_feed(plain_server, plain_server.solve({"rules": ["a <= b"]}, observations=text(table[:400])))
    refit = plain_server.http.post(f"{feed}/refit", headers={"Prefer": "wait=60"}).json()
    assert refit["spec"]["rules"]["add"] == ["a <= b"] and plain_server.http.get(feed).json()["job"] == refit["id"]
    row = table[400:401].assign(a=np.nan, b=TRUTH.a.iloc[400] - 0.5)
    assert frame(send(plain_server, feed, row)).eval("a <= b").all()


def test_the_page_opens_a_feed_and_follows_it(page, plain_server):
    job = plain_server.solve(observations=text(PAST.rename(columns={"a": MARKUP})))
    page.goto(f"{plain_server.url}/#/jobs/{job['id']}")
    press(page, "Open a feed")
    expect(page.get_by_role("heading", name="No rows yet")).to_be_visible()
    rows, feed = NEW[:10].rename(columns={"a": MARKUP}), "/v1/feeds/" + page.url.rpartition("/")[2]
    rows.iloc[5, 0] = -9999
    send(plain_server, feed, rows).raise_for_status()
    expect(fact(page, "Rows appended")).to_have_text("10")
    expect(page.locator("mark.filled")).to_have_count(int(rows.isna().sum().sum()))
    expect(page.get_by_role("cell", name=MARKUP).last).to_be_visible()
    expect(page.locator("mark.replaced")).to_have_count(1)
    press(page, "Delete")
    expect(page.locator("#file")).to_be_attached()
    assert plain_server.http.get(feed).status_code == 404
