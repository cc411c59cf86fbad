"""Web archives: WARC, ARC and WACZ from any crawler; written as WARC 1.1 in one .warc.gz, or as a WACZ."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from crate_server.config.sizes import counted
from crate_server.spokes.export import Export
from crate_server.spokes.formats.warc.items import read_archives
from crate_server.spokes.formats.warc.job_folders import is_archive, is_job_folder
from crate_server.spokes.formats.warc.wacz_reader import find_archives, is_wacz, manifest_metadata
from crate_server.spokes.formats.warc.wacz_writer import write_wacz
from crate_server.spokes.formats.warc.writer import export_records
from crate_server.spokes.interface import ModsSpoke
from crate_server.spokes.model import InvalidSourceError, Item
from crate_server.spokes.names import some_names
from crate_server.spokes.outputs import Output, write_file
from crate_server.spokes.scratch import Scratch


class Warc(ModsSpoke):
    """The `warc` format."""

    title = "WARC 1.1, for replay"
    ending = ".warc.gz"
    rank = -1
    """Any other package may have a WARC among its files."""
    carries_package = False
    writes_all_versions = True
    skips_links = True
    record_name = "the MODS metadata record"

    def recognises(self, source: Path) -> bool:
        return is_job_folder(source) if source.is_dir() else is_archive(source)

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        if not source.is_dir():
            yield read_archives({source.name: source}, scratch)
            return
        found = find_archives(source, scratch, is_unpacked_wacz=self.ending == ".wacz" or is_wacz(source))
        if not found.files:
            raise InvalidSourceError("it holds no WARC, ARC or WACZ file")
        item = read_archives(found.files, scratch)
        if is_wacz(source) and not (item.origin or any(record.name == "mods.xml" for record in item.records)):
            record, mods = manifest_metadata(source)
            item = replace(item, records=(*item.records, record), mods=mods or item.mods)
        yield replace(item, warnings=(*found.warnings, *_left_out(found.others), *item.warnings))

    def write(self, export: Export, output: Output) -> None:
        chunks = (chunk for record in export_records(export) for chunk in record.gzipped())
        output.write(f"{export.name}{self.ending}", chunks)


class Wacz(Warc):
    """The `wacz` format."""

    title = "WACZ, for ReplayWeb.page"
    ending = ".wacz"
    rank = 0
    skips_links = False

    def recognises(self, source: Path) -> bool:
        return source.is_dir() and is_wacz(source)

    def write(self, export: Export, output: Output) -> None:
        write_wacz(export, made := export.scratch / "made.wacz")
        write_file(output, f"{export.name}{self.ending}", made)


def _left_out(names: list[str]) -> Iterator[str]:
    if names:
        yield f"Not imported: {counted(len(names), 'other file')} beside the archives ({some_names(names)})."


spoke = Warc()
wacz_spoke = Wacz()
