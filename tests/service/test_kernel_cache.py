"""An upgrade in place never runs machine code that was compiled from the release before."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from rankmend import warmup
from rankmend.kernels import compiler
from rankmend.kernels.posterior import update_lines

CALLEE = "from compiler import helper\n@helper\ndef factor():\n    return {}\n"
CALLER = """
from callee import factor
from compiler import kernel
@kernel
def scaled(value):
    return factor() * value
print(scaled(1), sum(scaled.stats.cache_hits.values()))
"""


def test_a_kernel_is_compiled_again_when_a_function_in_another_file_changes(tmp_path):
    shutil.copy(compiler.__file__, tmp_path)
    (tmp_path / "caller.py").write_text(CALLER)

    def value_and_cache_hits(factor):
        (tmp_path / "callee.py").write_text(CALLEE.format(factor))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", tmp_path / "caller.py"], env=environment).split()

    assert [value_and_cache_hits(factor) for factor in (2, 2, 3)] == [[b"2", b"0"], [b"2", b"1"], [b"3", b"0"]]


def test_warming_up_removes_the_code_of_other_releases():
    outdated = Path(update_lines.stats.cache_path, "posterior.update_lines-99.py311.1.nbc")
    outdated.touch()
    warmup.warm_up()
    assert not outdated.exists() and warmup.is_compiled()


def test_a_later_start_loads_every_kernel_that_the_fits_call():
    program = """
from rankmend import warmup
fits, warmup._call_every_kernel = warmup._call_every_kernel, None
warmup.warm_up()
loaded = [len(kernel.signatures) for kernel in warmup.KERNELS]
fits()
assert loaded == [len(kernel.signatures) for kernel in warmup.KERNELS]
"""
    subprocess.run([sys.executable, "-c", program], check=True)
