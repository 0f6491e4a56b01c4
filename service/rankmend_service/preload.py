"""Imported by the fork server, or by a spawned child, so that a task finds the library and its kernels in memory."""

# ruff: noqa: E402
import gc
import signal

# Loading makes many objects and next to no garbage, so the collector would only slow it.
gc.disable()

import pyarrow

import rankmend_service.cli
import rankmend_service.execution.feeding
import rankmend_service.execution.folding
import rankmend_service.execution.reading
import rankmend_service.execution.solving  # noqa: F401
from rankmend.kernels.threads import core_count, limit_native_threads
from rankmend.warmup import warm_up

signal.signal(signal.SIGINT, signal.SIG_IGN)
limit_native_threads()
pyarrow.set_cpu_count(core_count())
warm_up()
# Keeps the collector from touching, and so copying, the pages that children share.
gc.freeze()
gc.enable()
