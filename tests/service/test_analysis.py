"""Rules, limits, draws, totals and the report through the real service, its client and the command line."""

import io
import subprocess

import pandas as pd
import pytest

import rankmend
from rankmend_service import Client
from tests import tables
from tests.serving import RANKMEND, refusal

STUDY = tables.as_bytes(tables.with_limit(tables.hide(tables.study(150))))
LOG = tables.as_bytes(tables.with_gaps(tables.weather(), temp=range(20, 30)).rename(columns={"load": "=load"}))


@pytest.fixture(scope="module")
def jobs(plain_server):
    return plain_server.solve(observations=STUDY), plain_server.solve(observations=LOG)


def test_the_service_gives_what_the_library_gives(plain_server, jobs):
    study, log = tables.recover(STUDY), tables.recover(LOG)
    assert jobs[0]["result"]["rules"] == study.rules and len(study.rules) == 3
    with Client(plain_server.url) as client:
        assert client.table(jobs[0]["id"], draws=2, censored="fill") == tables.mend(STUDY, draws=2, censored="fill")
        assert client.report(jobs[0]["id"]) == rankmend.report(study)
        assert client.totals(jobs[1]["id"], "day", "mean", limit=3) == rankmend.totals(log, "day", "mean")


def test_totals_as_csv_keep_a_heading_from_running_as_a_formula(plain_server, jobs):
    totals = pd.read_csv(io.BytesIO(plain_server.get(jobs[1], "/totals", every="day", format="csv").content))
    assert totals.col.tolist() == ["temp", "'=load"] * 5 and totals.filled.tolist() == [4, 0, 6] + [0] * 7


def test_what_cannot_be_done_is_refused_at_once(plain_server, jobs):
    wrong = {"rules": ["total = q1 + q9"]}
    assert "q9" in refusal(plain_server.post(wrong, observations=STUDY), 422)
    assert "q9" in refusal(plain_server.act(jobs[0], "rerun", spec=wrong), 422)
    assert "no dates" in refusal(plain_server.get(jobs[0], "/totals", every="day"), 422)
    assert "every" in refusal(plain_server.get(jobs[1], "/totals", every="decade"), 422)
    assert "either" in refusal(plain_server.get(jobs[0], "/table", draws=2, draw=1), 422)


@pytest.mark.parametrize("remote", [False, True])
def test_the_command_line(plain_server, jobs, tmp_path, remote):
    def run(*arguments, given):
        command = [RANKMEND, *arguments, "-", *(["--url", plain_server.url] * remote)]
        return subprocess.run(command, input=given, capture_output=True, check=True)

    done = run("mend", "--draws", "2", "--censored", "fill", "--report", tmp_path / "report.txt", given=STUDY)
    assert done.stdout == plain_server.get(jobs[0], "/table", draws=2, censored="fill").content
    assert b"Rule: total = q1 + q2 + q3" in done.stderr and "(MAR)" in (tmp_path / "report.txt").read_text()
    assert (
        run("totals", "--every", "day", given=LOG).stdout
        == plain_server.get(jobs[1], "/totals", every="day", format="csv").content
    )
