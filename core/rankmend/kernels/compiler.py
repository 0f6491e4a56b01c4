"""How kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Every fast-math flag but those that assume finite values: NaN marks a held-out cell.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}


def _fingerprint() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"\0".join([numba.__version__.encode(), *sources])).hexdigest()[:16]


# numba checks cached code against the kernel's own file only, though it holds all that the kernel calls.
FINGERPRINT = _fingerprint()
KERNELS: list[Any] = []


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code on disk if there is a writable place for it."""
    # The cache's files are named after the function, so code from other sources is never even opened.
    name = function.__qualname__
    function.__qualname__ = f"{name}.{FINGERPRINT}"
    try:
        compiled = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        compiled = numba.njit(**_OPTIONS)(function)
    function.__qualname__ = compiled.__qualname__ = name
    KERNELS.append(compiled)
    return compiled


def helper(function: Callable[..., Any]) -> Any:
    """A function for kernels only. It allocates nothing, which spares threads the shared reference counts."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
