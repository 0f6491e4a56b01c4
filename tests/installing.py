"""Rankmend installed by pip into an environment of its own, from a wheel or from git."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

from rankmend.kernels.compiler import FINGERPRINT
from rankmend.kernels.posterior import update_lines
from tests.serving import clean_environment

CHECKOUT = Path(__file__).parents[1]
PIP, OFFLINE = [sys.executable, "-m", "pip"], ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=clean_environment(), **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(requirement, target):
    """Returns the environment's folder of packages."""
    # The dependencies are borrowed from this environment, but not its editable link to the checkout.
    run(sys.executable, "-m", "venv", "--without-pip", target)
    run(*PIP, "install", *OFFLINE, "--ignore-installed", "--prefix", target, requirement)
    packages = next(target.glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    script = target / "bin" / "rankmend"
    script.write_text(f"#!{target}/bin/python\n" + script.read_text().partition("\n")[2])
    # So are the compiled kernels, which are valid for the same source files with the same times.
    for kernel in (CHECKOUT / "core/rankmend/kernels").glob("*.py"):
        if (installed := packages / "rankmend/kernels" / kernel.name).exists():
            shutil.copystat(kernel, installed)
    (cache := packages / "rankmend/kernels/__pycache__").mkdir(exist_ok=True)
    for compiled in Path(update_lines.stats.cache_path).glob(f"*{FINGERPRINT}*.nb[ic]"):
        shutil.copy(compiled, cache)
    return packages
