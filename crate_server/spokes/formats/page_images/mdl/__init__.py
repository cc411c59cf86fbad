"""The package of the Minnesota Digital Library's prototype for HathiTrust: a folder for each object, and a catalog."""

from collections.abc import Iterator, Sequence

from crate_server.crate.xml_text import DECLARATION, attributes
from crate_server.spokes.export import Export
from crate_server.spokes.formats.page_images.checks import ExportChecks
from crate_server.spokes.formats.page_images.folders import PackageFolders
from crate_server.spokes.formats.page_images.interface import PageImageSpoke
from crate_server.spokes.formats.page_images.mdl.events import premis_xml
from crate_server.spokes.formats.page_images.mdl.mets import PageFiles, mets_xml
from crate_server.spokes.formats.page_images.mdl.objects import MdlObject, ObjectPage, checked_objects
from crate_server.spokes.formats.page_images.mdl.records import oai_dc
from crate_server.spokes.formats.page_images.writer import ObjectWriter
from crate_server.spokes.outputs import Output

CATALOG = "catalog.xml"
_LEAST_ARCHIVE = 128 * 2**10


class MinnesotaDigitalLibrary(PageImageSpoke):
    """The `mdl` format."""

    title = "Minnesota Digital Library objects of page images"

    def check_and_write(self, export: Export, output: Output, checks: ExportChecks) -> None:
        objects = checked_objects(PackageFolders(export.snapshot, checks))
        checks.refuse_problems(export.name, "mdl")
        is_archive = output.zip_stem is not None
        output.write(CATALOG, map(str.encode, _catalog(objects)))  # First, as the receiver loads it first.
        size = 0
        for found in objects:
            writer = ObjectWriter(export, output, f"{found.local_id}/")
            files = [_write_page(entry, writer) for entry in found.pages]
            premis = premis_xml(found, is_archive=is_archive)
            writer.data(f"{found.local_id}.xml", mets_xml(found, files, premis))
            size += sum(file.size for file in writer.written)
        if is_archive and size <= _LEAST_ARCHIVE:
            checks.warn(export.name, "the project takes only archives of over 128 KB; send it with more objects")


def _write_page(entry: ObjectPage, writer: ObjectWriter) -> PageFiles:
    files = {"image": writer.image(entry.stem + entry.page.ending, entry.page, entry.stamp)}
    if entry.page.text:
        files["ocr"] = writer.text(f"{entry.stem}.ocr", entry.page.text)
    if entry.fields:
        files["dc"] = writer.data(f"{entry.stem}.dc", f"{DECLARATION}{oai_dc(entry.fields)}\n".encode())
    return files


def _catalog(objects: Sequence[MdlObject]) -> Iterator[str]:
    yield f"{DECLARATION}<catalog>\n"
    for found in objects:
        yield f"<record{attributes(id=found.objid)}>\n{oai_dc(found.fields)}\n</record>\n"
    yield "</catalog>\n"


spoke = MinnesotaDigitalLibrary()
