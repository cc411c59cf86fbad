"""Running the real `crate` command and other people's programs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

BIN = Path(sys.executable).parent
CRATE = str(BIN / "crate")


def run_crate(*arguments, status=0, env=None, cwd=None, timeout=240):
    """Run `crate`, insisting on its exit status and on no traceback."""
    result = subprocess.run(
        [CRATE, *map(str, arguments)],
        capture_output=True,
        text=True,
        errors="replace",
        env={**os.environ, **(env or {})},
        cwd=cwd,
        timeout=timeout,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stdout + result.stderr
    return result


def missing(what, cure):
    """Skip for want of a tool, but fail in CI, which installs them all."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing: {cure}")


def need_program(name, debian_package):
    path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    return path or missing(name, f"apt-get install {debian_package}")
