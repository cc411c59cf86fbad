"""PRONOM identification by DROID's own engine, with its binary and container signatures."""

import re
from pathlib import Path

from crate_plugins.java import Installation, JavaTool
from crate_server.analysis import Plugin, Tool, ToolMissing

DROID = JavaTool("droid", Path(__file__).with_name("DroidWorker.java"), r"droid-core-(\d[\w.-]*)\.jar")
BINARY_SIGNATURES = re.compile(r"DROID_SignatureFile[_-]V(\d+)\.xml", re.IGNORECASE)
CONTAINER_SIGNATURES = re.compile(r"container-signature-(\d+)\.xml")
_SCANNED_BYTES = 65536


def find(
    memory: int, home: Path | None = None, signatures: Path | None = None, container_signatures: Path | None = None
) -> Tool:
    found = DROID.locate(home)
    binary = _signature_file(found, signatures, BINARY_SIGNATURES, "signatures")
    container = _signature_file(found, container_signatures, CONTAINER_SIGNATURES, "container_signatures")
    worker = found.worker(memory, binary, container, str(_SCANNED_BYTES))
    command = f"droid-core and droid-container in a worker, scanning {_SCANNED_BYTES} bytes at each end of %s"
    version = f"DROID {found.version} ({binary.name}; {container.name})"
    return Tool(worker, command, version, [*found.files, found.home, binary, container])


def install() -> bool:
    from crate_plugins.droid.signatures import add_signatures
    from crate_plugins.java.install import install

    return install(DROID, '"fmt/4"', add_signatures)


def _signature_file(found: Installation, given: Path | None, pattern: re.Pattern[str], setting: str) -> Path:
    """The one that was given, else the newest in the home, else a bare name for the worker to take from a jar."""
    if given:
        if not given.is_file():
            raise ToolMissing(f"its {setting} file {given.name} does not exist")
        return given
    candidates = [path for path in found.home.glob("*.xml") if pattern.fullmatch(path.name)]
    if not candidates:
        import zipfile

        for jar in found.jars:
            if jar.name.startswith(("droid-results-", "droid-container-")):
                with zipfile.ZipFile(jar) as archive:
                    candidates += map(Path, filter(pattern.fullmatch, archive.namelist()))
    if not candidates:
        raise ToolMissing(f"its home holds no signature file; name one with the setting {setting}")
    return max(candidates, key=lambda path: int(pattern.findall(path.name)[0]))


plugin = Plugin(
    find, options={"home": Path, "signatures": Path, "container_signatures": Path, "memory": int}, install=install
)
