"""PRONOM identification by Siegfried, which comes with the pygfried package."""

import functools
import json
from importlib.util import find_spec
from pathlib import Path

from crate_server.analysis import AnalysisFailed, Function, Plugin, Tool, ToolMissing


def find() -> Tool:
    # It must not be imported here: Go's runtime hangs in a forked child.
    spec = find_spec("pygfried")
    if not spec or not spec.origin:
        raise ToolMissing("pygfried is not installed", "pip install pygfried")
    library = Path(spec.origin)
    run = Function(identify, plain_names=True)
    return Tool(run, "pygfried, as sf -json %s", _version(library.stat().st_mtime_ns), [library])


@functools.cache
def _version(_installed_at: int) -> str:
    from importlib.metadata import version

    return f"Siegfried in pygfried {version('pygfried')}"


def identify(path: Path, _media_type: str) -> str:
    import pygfried

    try:
        report = pygfried.identify(str(path), detailed=True)
    except pygfried.GoError as error:
        raise AnalysisFailed(str(error)) from None
    return json.dumps(report, ensure_ascii=False) + "\n"


plugin = Plugin(find)
