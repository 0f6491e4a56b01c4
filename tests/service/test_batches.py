"""`rankmend mend` on several files."""

import json
import subprocess

import pytest

from tests.serving import RANKMEND, clean_environment, free_port

TABLE = "a,b,c\n1,2,3\n2,{},6\n3,6,9\n4,8,12\n"


def run(folder, *arguments):
    command = [RANKMEND, "mend", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, env=clean_environment(), timeout=200)


def statuses(done):
    return {each["file"]: each["status"] for each in json.loads(done.stdout)["files"]}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in/deep").mkdir(parents=True)
    for name, cell in {"a.csv": "", "bad.csv": "ERR", "deep/a.csv": "", ".hidden": ""}.items():
        (tmp_path / "in" / name).write_text(TABLE.format(cell))
    return tmp_path


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_folder_is_mended_past_a_refusal_and_nothing_twice(folder, is_remote, plain_server):
    arguments = "in", "--output-dir", "in/out", "--json", *["--url", plain_server.url] * is_remote
    first = run(folder, *arguments)
    assert first.returncode == 2 and statuses(first) == {
        "in/a.csv": "mended",
        "in/bad.csv": "refused",
        "in/deep/a.csv": "mended",
    }
    good, bad, _ = json.loads(first.stdout)["files"]
    assert (folder / "in/out/deep/a.csv").read_text() == TABLE.format(4) and "ERR" in bad["message"]
    assert (good["gaps"], good["faults"], good["output"]) == (1, {"fail": 0, "suspect": 0}, "in/out/a.csv")
    (folder / "in/bad.csv").write_text(TABLE.format(""))
    (folder / "in/deep/a.csv").write_text(TABLE.format("") + "5,10,\n")
    second = run(folder, *arguments)
    assert second.returncode == 0 and list(statuses(second).values()) == ["skipped", "mended", "mended"]
    assert json.loads(second.stdout)["files"][0] == good | {"status": "skipped"}


def test_other_choices_are_other_work_and_the_text_names_each_file(folder):
    arguments = "in/a.csv", "--output-dir", "out"
    for more, line in (
        ([], "mended. Gaps filled: 1."),
        (["--max-gap", "0"], "mended. Gaps filled: 0."),
        (["--format", "json"], "mended"),
    ):
        assert f"in/a.csv: {line}" in run(folder, *arguments, *more).stdout
    assert sorted(path.name for path in (folder / "out").glob("a.*")) == ["a.csv", "a.json"]


def test_nothing_is_overwritten(folder):
    for arguments, words in (
        (["in/a.csv", "in/deep/a.csv", "--output-dir", "out"], "both be written"),
        (["in", "--output-dir", "in"], "also an input"),
        (["in"], "need --output-dir"),
    ):
        done = run(folder, *arguments)
        assert done.returncode == 2 and words in done.stderr and (folder / "in/a.csv").read_text() == TABLE.format("")


def test_only_its_own_outputs_are_replaced(folder):
    arguments = "in/a.csv", "--output-dir", "out", "--json"
    (folder / "out").mkdir()
    (folder / "out/a.csv").write_text("someone's work")
    (folder / "out/.rankmend-done.jsonl").write_bytes(b"5\n\xff\n{}")
    assert statuses(run(folder, *arguments)) == {"in/a.csv": "refused"}
    assert (folder / "out/a.csv").read_text() == "someone's work"
    assert statuses(run(folder, *arguments, "--again")) == {"in/a.csv": "mended"}
    assert statuses(run(folder, "in/deep/a.csv", *arguments[1:])) == {"in/deep/a.csv": "refused"}


def test_a_service_that_is_away_is_asked_once(folder):
    done = run(folder, "in", "--output-dir", "out", "--json", "--url", f"http://127.0.0.1:{free_port()}")
    assert done.returncode == 3 and list(statuses(done).values()) == ["failed", "not tried", "not tried"]
