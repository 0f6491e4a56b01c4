"""The Python client and the command line."""

import contextlib
import json
import os
import pty
import socket
import subprocess
import sys
import threading

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse

import rankmend
from rankmend_service import Client, errors
from tests.planted import GAPPY, TABLE, error, sense
from tests.serving import ENDLESS, RANKMEND, clean_environment, free_port

FRAME = pd.DataFrame(GAPPY, index=[f"00{k}" for k in range(7)] + ["=1+1"], columns=range(2020, 2026))


@pytest.fixture
def client(plain_server):
    with Client(plain_server.url) as client:
        yield client


def test_the_result_reads_like_the_librarys(client):
    remote, local = client.recover(FRAME, loss="huber"), rankmend.recover(FRAME, loss="huber")
    for observed in ("fitted", "kept"):
        pd.testing.assert_frame_equal(remote.to_frame(observed), local.to_frame(observed), check_exact=True)
    assert remote.row_labels[0] == "000" and remote.predict(["000"], [2025]).values == pytest.approx([6])
    assert remote.rerun(rank=2).job["spec"] == {
        "rank": 2,
        "input": remote.spec.input.model_dump(mode="json", exclude_unset=True),
    }


def test_every_kind_of_input(client, tmp_path):
    FRAME.to_csv(tmp_path / "table.csv")
    sensing, exact = sense(TABLE, 60)
    results = [
        client.recover(each) for each in (GAPPY, scipy.sparse.csr_array(np.nan_to_num(GAPPY)), tmp_path / "table.csv")
    ]
    for result in (*results, client.recover(exact, sensing=scipy.sparse.coo_array(sensing))):
        assert error(result.matrix(), TABLE) < 1e-5


def test_problems_are_typed(client):
    with pytest.raises(errors.InvalidInput, match="at most 6"):
        client.recover(GAPPY, rank=9)
    with pytest.raises(errors.NotFound):
        client.job("0" * 32)
    job = client.submit(GAPPY, **ENDLESS)
    client.cancel(job["id"])
    with pytest.raises(errors.JobCancelled):
        client.result(job["id"])
    with pytest.raises(errors.Unreachable):
        Client(f"http://127.0.0.1:{free_port()}", patience=0.2).job("0")


def test_a_lost_answer_is_retried_and_makes_one_job(client, plain_server):
    """A relay that passes the first request on, and hangs up in place of the answer."""

    def pump(source, sink, lose):
        with contextlib.suppress(OSError):
            while (data := source.recv(1 << 16)) and not lose:
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

    def relay():
        for lose in (True, False):
            with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", plain_server.port)) as far:
                threading.Thread(target=pump, args=(near, far, False), daemon=True).start()
                pump(far, near, lose)

    before = len(list(client.jobs()))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, daemon=True).start()
        with Client(f"http://127.0.0.1:{listener.getsockname()[1]}") as relayed:
            assert error(relayed.recover(GAPPY).matrix(), TABLE) < 1e-5
    assert len(list(client.jobs())) == before + 1


@pytest.fixture
def run(tmp_path, plain_server):
    FRAME.to_csv(tmp_path / "in.csv")

    def run(*arguments, **streams):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
        environment = clean_environment(url=plain_server.url) | {"TERM": "xterm"}
        return subprocess.run([RANKMEND, *arguments], cwd=tmp_path, env=environment, text=True, timeout=120, **streams)

    return run


def test_solve_and_submit_write_the_same_file(run, tmp_path):
    solved, submitted = (
        run(command, "in.csv", "-o", f"{command}.csv", "--observed", "kept", "--json")
        for command in ("solve", "submit")
    )
    assert (tmp_path / "solve.csv").read_bytes() == (tmp_path / "submit.csv").read_bytes()
    assert json.loads(solved.stdout)["result"]["rank"] == 1 and solved.stderr == ""
    assert json.loads(submitted.stdout)["id"] in run("jobs", "--limit", "1").stdout


def test_a_terminal_gets_a_progress_bar_and_a_workbook_no_formula(run, tmp_path):
    terminal, far_end = pty.openpty()
    shown = bytearray()

    def watch():
        """A terminal that nobody reads fills up, and the command would wait for ever."""
        with contextlib.suppress(OSError):
            while chunk := os.read(terminal, 1 << 16):
                shown.extend(chunk)

    (watcher := threading.Thread(target=watch, daemon=True)).start()
    assert "Rank 1" in run("solve", "in.csv", "-o", "out.xlsx", stderr=far_end).stdout
    os.close(far_end)
    watcher.join(10)
    assert "━" in shown.decode(errors="ignore")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert (sheet["A9"].value, sheet["A9"].data_type) == ("=1+1", "s") and sheet["B9"].value == pytest.approx(8)


def test_cancel(run):
    job_id = run("submit", "in.csv", "--no-wait", "--spec", json.dumps(ENDLESS)).stdout.strip()
    assert run("cancel", job_id).stdout.split() == [job_id, "cancelled"]


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["solve", "absent.csv"], 2, "does not exist"),
        (["solve", "in.csv", "-o", "in.csv"], 2, "also an input"),
        (["submit", "in.csv", "--rank", "9"], 2, "at most 6"),
        (["jobs", "--url", f"127.0.0.1:{free_port()}"], 3, "did not answer"),
    ],
    ids=["no file", "overwrite", "refused", "no service"],
)
def test_errors_are_one_line(run, arguments, code, words):
    failed = run(*arguments)
    assert failed.returncode == code and words in failed.stderr and len(failed.stderr.splitlines()) == 1


def test_help_and_version_load_nothing_heavy(run):
    assert run("--version").stdout.startswith("rankmend 0.") and "demo" in run("--help").stdout
    script = "import sys, rankmend_service.cli; assert not {'numpy', 'pydantic', 'httpx'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.slow
def test_demo(run):
    assert json.loads(run("demo", "--json").stdout)["rmse"] < 0.1
