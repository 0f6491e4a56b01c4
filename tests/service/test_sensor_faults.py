"""Faults, flags and a user's own verdicts through the real service, its client and the command line."""

import io
import subprocess

import pandas as pd
import pytest

from rankmend_service import Client
from tests import tables
from tests.logs import faulty_station
from tests.serving import RANKMEND, refusal

LOG = faulty_station().rename(columns={"a": "=a"}).to_csv().encode()


@pytest.fixture(scope="module")
def job(plain_server):
    return plain_server.solve(observations=LOG)


def test_the_service_gives_what_the_library_gives(plain_server, job):
    with Client(plain_server.url) as client:
        assert list(client.faults(job["id"])) == tables.recover(LOG).list_faults()
        choices = {"observed": "cleaned", "flags": "words", "reject": [0]}
        assert client.table(job["id"], **choices) == tables.mend(LOG, **choices)


def test_faults_come_in_pages_longest_first_or_as_csv(plain_server, job):
    first = plain_server.get(job, "/faults", order="longest", limit=2).json()
    rest = plain_server.get(job, "/faults", order="longest", cursor=first["next"]).json()
    cells = [each["cells"] for each in first["faults"] + rest["faults"]]
    assert cells == sorted(cells, reverse=True) and len(cells) == first["count"] and rest["next"] is None
    assert pd.read_csv(io.BytesIO(plain_server.get(job, "/faults", format="csv").content)).col[0] == "'=a"


def test_changes_have_reasons_and_follow_the_review(plain_server, job):
    def reasons(**review):
        changes = plain_server.get(job, "/changes", observed="cleaned", limit=1000, **review).json()["changes"]
        return {each["reason"] for each in changes}

    assert reasons() - reasons(reject="0-1") == {"offset", "drift"}
    assert reasons(reject=[0, 1]) == reasons(reject="0-1")
    assert "no fault 999" in refusal(plain_server.get(job, "/table", accept="999"), 422)
    assert "accept" in refusal(plain_server.get(job, "/table", accept="all of them"), 422)


@pytest.mark.parametrize("remote", [False, True])
def test_the_command_line(plain_server, job, tmp_path, remote):
    options = "--observed", "cleaned", "--flags", "qartod", "--reject", "1", "--faults", tmp_path / "faults.csv"
    command = [RANKMEND, "mend", "-", *options, *(["--url", plain_server.url] * remote)]
    done = subprocess.run(command, input=LOG, capture_output=True, check=True)
    assert done.stdout == plain_server.get(job, "/table", observed="cleaned", flags="qartod", reject="1").content
    assert (tmp_path / "faults.csv").read_bytes() == plain_server.get(job, "/faults", format="csv", reject="1").content
