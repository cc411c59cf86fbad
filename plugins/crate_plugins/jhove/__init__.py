"""Validation and technical metadata from JHOVE, with the module that the file's content calls for."""

import re
from pathlib import Path

from crate_plugins.java import JavaTool
from crate_server.analysis import Plugin, Tool

HERE = Path(__file__).parent
JHOVE = JavaTool("jhove", HERE / "JhoveWorker.java", r"jhove-(?:core|apps)-(\d[\w.-]*)\.jar", ("FileHead", "Offline"))
_REPORTING_MODULE = re.compile(rb"<reportingModule[^>]*>([\w-]{1,30})<")
_TYPES = {
    "AIFF-hul": "audio/aiff audio/x-aiff",
    "GIF-hul": "image/gif",
    "HTML-hul": "text/html",
    "JPEG-hul": "image/jpeg",
    "JPEG2000-hul": "image/jp2 image/jpx",
    "PDF-hul": "application/pdf",
    "PNG-gdm": "image/png",
    "TIFF-hul": "image/tiff",
    "UTF8-hul": "text/plain text/css text/csv text/javascript text/markdown",
    "WAVE-hul": "audio/wav audio/wave audio/x-wav audio/vnd.wave",
    "XML-hul": "text/xml application/xml application/xhtml+xml application/atom+xml application/rss+xml "
    "application/rdf+xml image/svg+xml",
}
MODULES = {media_type: module for module, types in _TYPES.items() for media_type in types.split()}
"""For a file whose content does not tell; ModuleChoice.java has the rules."""


def find(memory: int, home: Path | None = None) -> Tool:
    found = JHOVE.locate(home)
    own_config = found.home / "conf" / "jhove.conf"
    config = own_config if own_config.is_file() else HERE / "jhove.conf"
    worker = found.worker(memory, config, *(f"{media_type}={module}" for media_type, module in MODULES.items()))
    command = f"{_exec('MODULE')}, with the module for the file's content"
    return Tool(worker, command, f"JHOVE {found.version}", [*found.files, config], exec_of_output=_exec_of_report)


def install() -> bool:
    from crate_plugins.java.install import install

    return install(JHOVE, "Well-Formed and valid")


def _exec_of_report(report: bytes) -> str | None:
    module = _REPORTING_MODULE.search(report)
    return _exec(module[1].decode()) if module else None


def _exec(module: str) -> str:
    return f"JHOVE in a worker, as jhove -m {module} -h xml %s"


plugin = Plugin(find, mime=tuple(MODULES), options={"home": Path, "memory": int}, install=install)
