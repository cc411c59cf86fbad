"""The entry point, and the one place where failures become a sentence and an exit status."""

import atexit
import gc
import logging
import os
import sys

import click

from crate_server import __version__
from crate_server.cli.console import WarningHandler, tell
from crate_server.cli.lazy_group import LazyGroup
from crate_server.errors import CrateServerError

_COMMANDS = {
    "serve": "serve",
    "check": "check",
    "warm": "warm",
    "forget": "catalog",
    "confirm": "catalog",
    "tools": "tools",
    "pack": "crates",
    "show": "crates",
    "unpack": "crates",
    "survey": "survey",
    "harvest": "harvest",
    "crawl": "crawl",
    "hub": "hub.group",
    "lrcrud": "lrcrud",
}


@click.group("crate", cls=LazyGroup, modules=_COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="crate")
def crate_command() -> None:
    """Publish a web site as CRATEs, or harvest one into an archive."""


def main() -> None:
    # Looking for cycles among the objects that imports make, and again at exit, was a sixth of a short command.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # httpx would otherwise load its own command line, with rich and pygments.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    logging.getLogger("crate_server").addHandler(WarningHandler(logging.WARNING))
    try:
        crate_command(prog_name="crate")
    except CrateServerError as error:
        tell(f"Error: {error}")
        sys.exit(error.exit_status)
    except OSError as error:
        where = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes | os.PathLike) else ""
        tell(f"Error: {where}{error.strerror or error}.")
        sys.exit(1)
