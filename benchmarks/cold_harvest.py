"""A first harvest with the paper's five tools, against one process for each tool and file.

Ours is the whole `crate harvest` command against a new `crate serve` with an empty cache, so it includes starting the
JVMs, HTTP and writing the package. The peer only runs the tools, one after another as the paper's module did, on the
same files, with the same text for OTS, and with JHOVE's module for the media type, also on HTML5. It leaves out DROID,
whose command line cannot be had with Maven. The peer, nearly a thousand processes, runs once; ours is a median.
"""

import json
import shutil
import statistics
import subprocess
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lxml import etree

from benchmarks.rig import RUNS, TIME_LIMIT, Row, publishing, scratch, timed, write_settings
from crate_plugins import jhove, ots
from crate_server.webcontent.media_types import type_of_file
from tests.support.commands import CRATE
from tests.support.reference import debian_site

TOOLS = ("md5sum", "file", "jhove", "droid", "ots")
EVERY_NTH_FILE = 4


def run() -> list[Row]:
    with scratch() as folder:
        site = folder / "site"
        files = _copy_sample(site)
        peer, described = _one_process_each(files)
        described["droid"] = len(files)
        ours = statistics.median(_first_harvest(site, folder / str(n), described) for n in range(RUNS))
    return [
        {
            "work": "First harvest, cold cache, the paper's five tools",
            "peer": "one process for each tool and file, without DROID",
            "files": len(files),
            "seconds": round(ours, 2),
            "peer_seconds": round(peer.total(), 2),
            "peer_seconds_by_tool": {tool: round(seconds, 2) for tool, seconds in peer.items()},
            "files_per_second": round(len(files) / ours, 1),
            "times_as_fast": round(peer.total() / ours, 1),
        }
    ]


def _copy_sample(site: Path) -> list[Path]:
    source = debian_site("sqlite3-doc")
    copies = []
    for path in sorted(path for path in source.rglob("*") if path.is_file())[::EVERY_NTH_FILE]:
        copy = site / path.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copies.append(Path(shutil.copy2(path, copy)))
    return copies


def _one_process_each(files: list[Path]) -> tuple[Counter[str], Counter[str]]:
    """The seconds that each tool took, and the number of files that it described."""
    seconds: Counter[str] = Counter()
    described: Counter[str] = Counter()
    for path in files:
        for tool, commands, given in _commands(path, type_of_file(path)):
            started = time.perf_counter()
            for words in commands:
                subprocess.run(words, input=given, capture_output=True, check=True, timeout=TIME_LIMIT)
            seconds[tool] += time.perf_counter() - started
            described[tool] += 1
    return seconds, described


def _commands(path: Path, media_type: str) -> Iterator[tuple[str, list[list[Any]], bytes]]:
    yield "md5sum", [["md5sum", path]], b""
    yield "file", [["file", "-kz", path]], b""
    if module := jhove.MODULES.get(media_type):
        found = jhove.JHOVE.locate(None)
        command = [found.java, "-cp", found.class_path, "edu.harvard.hul.ois.jhove.Jhove"]
        yield "jhove", [[*command, "-c", jhove.HERE / "jhove.conf", "-m", module, "-h", "xml", path]], b""
    if media_type in ots.plugin.mime:
        yield "ots", [["ots", "--about"], ["ots"]], ots.ots_input(path, media_type)


def _first_harvest(site: Path, folder: Path, expected: Counter[str]) -> float:
    with publishing(
        write_settings(folder, site, f'listing = "all"\ninclude = ["**"]\nplugin = {json.dumps(TOOLS)}')
    ) as server:
        seconds = timed(CRATE, "harvest", f"{server.url}/modoai", "--hub", folder / "hub").seconds
    if (harvested := _described(folder / "hub")) != expected:
        raise SystemExit(f"The harvest did other work than its peer: {harvested} against {expected}.")
    return seconds


def _described(hub: Path) -> Counter[str]:
    crates = (path for path in hub.glob("packages/*/metadata/**/*") if path.is_file())
    descriptions = (node for path in crates for node in etree.parse(path).iter("{*}description"))
    labels = (node.findtext("{*}label") for node in descriptions if node.get("status") in ("ok", "truncated"))
    return Counter(label for label in labels if label in TOOLS)
