"""Validation of HTML5 by the Nu HTML checker."""

from pathlib import Path

from crate_plugins.java import JavaTool
from crate_server.analysis import Plugin, Tool

VNU = JavaTool(
    "vnu",
    Path(__file__).with_name("NuWorker.java"),
    r"validator-(\d[\w.-]*)\.jar",
    ("FileHead", "Offline", "VerdictLine"),
)
_PAGE = b'<!DOCTYPE html>\n<html lang="en"><title>Sample</title><p>Text</p></html>\n'


def find(memory: int, home: Path | None = None) -> Tool:
    found = VNU.locate(home)
    command = "the Nu HTML checker in a worker, giving the first errors in the markup of %s"
    return Tool(found.worker(memory), command, f"Nu HTML checker {found.version}", found.files)


def install() -> bool:
    from crate_plugins.java.install import Sample, install

    return install(VNU, '"crate_verdict": "valid"', sample=Sample("sample.html", "text/html", _PAGE))


plugin = Plugin(find, mime=("text/html",), options={"home": Path, "memory": int}, timeout=120, install=install)
