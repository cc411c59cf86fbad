"""PRONOM identification by Siegfried, which comes with the pygfried package."""

import json
from pathlib import Path

from crate_plugins.programs import find_library
from crate_server.analysis import AnalysisFailed, Function, Plugin, Tool


def find() -> Tool:
    # It must not be imported here: Go's runtime hangs in a forked child.
    library, version = find_library("pygfried", "pip install pygfried")
    run = Function(identify, plain_names=True)
    return Tool(run, "pygfried, as sf -json %s", f"Siegfried in pygfried {version}", [library])


def identify(path: Path, _media_type: str) -> str:
    import pygfried

    try:
        report = pygfried.identify(str(path), detailed=True)
    except pygfried.GoError as error:
        raise AnalysisFailed(str(error)) from None
    return json.dumps(report, ensure_ascii=False) + "\n"


plugin = Plugin(find)
