"""Finding the programs and libraries that tools consist of."""

import functools
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from crate_server.analysis import ToolMissing


def package_command(debian: str, homebrew: str | None = None) -> str:
    return f"brew install {homebrew}" if sys.platform == "darwin" and homebrew else f"apt-get install {debian}"


def find_program(name: str, home: Path | None, install: str) -> Path:
    """The program in `home` or its bin folder, or without a `home` on the PATH."""
    places = [str(home / name), str(home / "bin" / name)] if home else [name]
    for place in places:
        if program := shutil.which(place):
            return Path(program).absolute()
    raise ToolMissing(f"{name} is not in its home") if home else ToolMissing(f"{name} is not installed", install)


def find_library(name: str, install: str) -> tuple[Path, str]:
    """The main file and the version of a Python package. It is not imported, as this runs in the web server."""
    spec = find_spec(name)
    if not spec or not spec.origin:
        raise ToolMissing(f"{name} is not installed", install)
    library = Path(spec.origin)
    return library, _version(name, library.stat().st_mtime_ns)


@functools.cache
def _version(name: str, _installed_at: int) -> str:
    from importlib.metadata import version

    return version(name)
