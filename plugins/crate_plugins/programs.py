"""Finding the programs that a system's packages provide."""

import shutil
import sys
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
