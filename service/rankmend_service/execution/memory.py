"""How much memory a job may take when its operator has not said, and how much a warm process keeps."""

import contextlib
import ctypes
import sys

# About what the API and its idle children hold.
_SERVICE_BYTES = 512 << 20
# The rest is for the system, for small jobs beside a large one, and for growth between two checks.
_SHARE = 0.8
# A child holds over half of this before it has read anything.
_LEAST_BYTES = 256 << 20
# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, and the bytes for each.
_TRIM, _MMAP, _KEPT_BYTES, _REUSED_BYTES = -1, -3, 256 << 20, 128 << 20
_KEPT_SHARE = 0.1


def keep_freed_memory(allowed_bytes: int | None) -> None:
    """Have glibc reuse large arrays' pages. In a virtual machine, touching new ones can take a third of a fit.

    Kept pages count against a job's limit, so a process with a tight one keeps none.
    """
    if sys.platform == "linux" and (allowed_bytes is None or _KEPT_SHARE * allowed_bytes >= _KEPT_BYTES):
        with contextlib.suppress(AttributeError, OSError):
            mallopt = ctypes.CDLL(None).mallopt
            if mallopt(_MMAP, _REUSED_BYTES):
                mallopt(_TRIM, _KEPT_BYTES)


def default_job_bytes(memory_bytes: int) -> int:
    return max(int(_SHARE * (memory_bytes - _SERVICE_BYTES)), _LEAST_BYTES)
