"""WARC: written as 1.1 in one .warc.gz, read from any crawler."""

from collections.abc import Iterator
from pathlib import Path

from crate_server.spokes.export import Export
from crate_server.spokes.formats.warc.reader import read_warcs
from crate_server.spokes.formats.warc.writer import warc_bytes
from crate_server.spokes.interface import ModsSpoke
from crate_server.spokes.model import Item
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import files_below, first_bytes


class Warc(ModsSpoke):
    """The `warc` format."""

    title = "WARC 1.1, for replay"
    ending = ".warc.gz"
    carries_package = False
    record_name = "the MODS metadata record"

    def recognises(self, source: Path) -> bool:
        files = source.iterdir() if source.is_dir() else iter([source])
        first = next(files, None)
        return first is not None and _is_warc(first) and all(map(_is_warc, files))

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        yield read_warcs(files_below(source).values() if source.is_dir() else [source], scratch)

    def write(self, export: Export, output: Output) -> None:
        output.write(f"{export.name}{self.ending}", warc_bytes(export))


def _is_warc(file: Path) -> bool:
    return first_bytes(file).startswith(b"WARC/") or (file.is_file() and file.name.endswith((".warc", ".warc.gz")))


spoke = Warc()
