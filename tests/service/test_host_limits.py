"""A container's limits, read from control groups laid out as Linux lays them out."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from rankmend.common import host
from rankmend_service.execution.memory import default_job_bytes

MACHINE = host.cores(Path("nowhere")), psutil.virtual_memory().total
VERSION_2 = "30 23 0:26 / {0} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
VERSION_1 = (
    "33 32 0:30 /docker/a {0}/cpu,cpuacct ro - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 /docker/a {0}/cpuset ro - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 /docker/a {0}/memory ro - cgroup cgroup rw,memory"
)
DOCKER = "4:memory:/docker/a\n3:cpuset:/docker/a\n1:cpu,cpuacct:/docker/a\n0::/"


def version_1(quota, memory):
    cpu = {"cpu,cpuacct/cpu.cfs_quota_us": quota, "cpu,cpuacct/cpu.cfs_period_us": 100_000}
    return cpu | {"memory/memory.limit_in_bytes": memory}


@pytest.mark.parametrize(
    ("memberships", "mounts", "files", "expected"),
    [
        ("0::/", VERSION_2, {"cpu.max": "50000 100000", "memory.max": 1 << 30}, (1, 1 << 30)),
        ("0::/", VERSION_2, {"cpu.max": "150000 100000"}, (min(2, MACHINE[0]), MACHINE[1])),
        ("0::/", VERSION_2, {"cpu.max": "max 100000", "memory.max": "max"}, MACHINE),
        (
            "0::/pod/app",
            VERSION_2,
            {"pod/cpu.max": "100000 100000", "pod/memory.max": 1 << 29, "pod/app/memory.max": 1 << 30},
            (1, 1 << 29),
        ),
        (DOCKER, VERSION_1, version_1(100_000, 1 << 30), (1, 1 << 30)),
        (DOCKER, VERSION_1, version_1(-1, 2**63 - 4096), MACHINE),
    ],
    ids=["half a core", "one and a half", "none", "a parent's", "version 1", "none in version 1"],
)
def test_the_tightest_limit_counts(tmp_path, memberships, mounts, files, expected):
    (tmp_path / "cgroup").write_text(memberships)
    (tmp_path / "mountinfo").write_text("22 1 8:1 / / rw - ext4 /dev/sda rw\n" + mounts.format(tmp_path / "groups"))
    for name, content in files.items():
        (path := tmp_path / "groups" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{content}\n")
    assert (host.cores(tmp_path), host.memory_bytes(tmp_path)) == expected


def test_native_libraries_keep_to_the_thread_count():
    pools = "{pyarrow.cpu_count(), *(pool['num_threads'] for pool in threadpoolctl.threadpool_info())}"
    code = f"import rankmend_service.preload, pyarrow, threadpoolctl; print({pools})"
    environment = os.environ | {"RANKMEND_THREADS": "1", "OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"{1}\n"


def test_a_job_has_a_memory_limit_by_default(plain_server):
    in_force = plain_server.http.get("/v1/methods").json()["limits"]["job_memory_bytes"]
    assert in_force == default_job_bytes(host.memory_bytes()) < host.memory_bytes()
    assert [default_job_bytes(size << 20) >> 20 for size in (512, 2048, 16_384)] == [256, 1228, 12_697]
