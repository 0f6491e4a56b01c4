"""The cores and the memory that this process may use: the machine's, or less inside a container.

A container's limits are those of its Linux control group, of version 1 or 2, and of each group above that one.
"""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_PROCESS = Path("/proc/self")


def cores(process: Path = _PROCESS) -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min([allowed, *_quotas(process)]))


def memory_bytes(process: Path = _PROCESS) -> int:
    limits = (_numbers(group, "memory.max", "memory.limit_in_bytes") for group in _groups(process, "memory"))
    return min([int(psutil.virtual_memory().total), *(limit[0] for limit in limits if limit)])


@functools.cache
def _quotas(process: Path) -> list[float]:
    """In cores. Each is so much processor time in each period."""
    pairs = (_numbers(group, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for group in _groups(process, "cpu"))
    return [pair[0] / pair[1] for pair in pairs if len(pair) == 2]


def _numbers(group: Path, *names: str) -> list[int]:
    """What those of the files that exist hold. No limit is written as `max` or -1, and is left out."""
    words: list[str] = []
    for name in names:
        with contextlib.suppress(OSError):
            words += (group / name).read_text().split()
    return [int(word) for word in words if word.isdigit()]


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of its ancestors, as far up as they are mounted."""
    try:
        memberships, mounts = (os.fsdecode((process / name).read_bytes()) for name in ("cgroup", "mountinfo"))
    except OSError:
        return
    # Version 2 has one hierarchy, which names no controller.
    lines = (line.split(":", 2) for line in memberships.splitlines())
    paths = {name: PurePosixPath(path) for _, names, path in lines for name in names.split(",")}
    for mount in mounts.splitlines():
        fields = mount.split(" ")
        root, folder, kind, options = fields[3], fields[4], fields[-3], fields[-1].split(",")
        name = "" if kind == "cgroup2" else controller if kind == "cgroup" and controller in options else None
        if name in paths:
            # A container often sees its own group as the top.
            inside = paths[name].relative_to(root) if paths[name].is_relative_to(root) else PurePosixPath()
            yield from (Path(folder, each) for each in (inside, *inside.parents))
