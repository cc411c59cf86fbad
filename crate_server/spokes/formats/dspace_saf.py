"""DSpace's Simple Archive Format: a folder for each item, with Dublin Core and a list of its files."""

import re
from collections.abc import Iterator
from pathlib import Path

from crate_server.config.user_files import decode_text
from crate_server.crate.xml_text import DECLARATION, attributes, escape
from crate_server.hub import Snapshot
from crate_server.spokes.export import Export
from crate_server.spokes.formats import dublin_core
from crate_server.spokes.formats.dublin_core import Field
from crate_server.spokes.formats.foreign_xml import local_name, parse_foreign, text_of
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.outputs import Output, write_file
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import files_below, inner_name, listed_file, record_bytes
from crate_server.webcontent.paths import path_of_name

DUBLIN_CORE = "dublin_core.xml"
CONTENTS = "contents"
HISTORY_BUNDLE = "PRESERVATION"
GENERATED_BUNDLES = ("LICENSE", "CC-LICENSE", "TEXT", "THUMBNAIL", "BRANDED_PREVIEW", "SWORD")
"""What DSpace adds to an item by itself."""
_METADATA = re.compile(r"dublin_core\.xml|metadata_[\w.-]+\.xml")
_LISTS = (CONTENTS, "handle", "collections", "relationships")


class SimpleArchiveFormat(Spoke):
    """The `dspace-saf` format."""

    title = "DSpace Simple Archive Format"

    def recognises(self, source: Path) -> bool:
        return source.is_dir() and ((source / DUBLIN_CORE).is_file() or any(source.glob(f"*/{DUBLIN_CORE}")))

    def read(self, source: Path, scratch: Scratch) -> Iterator[Item]:
        if not source.is_dir():
            raise InvalidSourceError("it is not a folder or a zip")
        if (source / DUBLIN_CORE).is_file():
            yield _item(source, "")
            return
        for entry in sorted(source.iterdir()):
            if entry.is_dir():
                yield _item(entry, f"{entry.name}/")
            elif entry.name != ".DS_Store":
                raise InvalidSourceError(f"{entry.name} belongs to no item; move it, or pass --format directory")

    def describe(self, snapshot: Snapshot) -> Record:
        values = "".join(
            f"  <dcvalue{attributes(element=element, qualifier=qualifier or 'none', language=language)}>"
            f"{escape(value)}</dcvalue>\n"
            for element, qualifier, value, language in dublin_core.from_mods(snapshot.head.mods.xml)
        )
        xml = f'{DECLARATION}<dublin_core schema="dc">\n{values}</dublin_core>\n'
        return Record(DUBLIN_CORE, "text/xml", xml.encode())

    def to_mods(self, data: bytes) -> str:
        return dublin_core.to_mods(_fields(data, DUBLIN_CORE))

    def write(self, export: Export, output: Output) -> None:
        assert export.record is not None
        # DSpace takes the top folder of a deep zip entry for the archive's root.
        top = "saf/item_000/" if output.zip_stem else "item_000/"
        contents = export.scratch / CONTENTS
        front_page = export.front_page
        with contents.open("w", encoding="ascii") as lines:
            for entry in export.entries():
                output.write(top + entry.name, entry.chunks(), entry.size)
                primary = "\tprimary:true" if entry.name == front_page else ""
                lines.write(f"{entry.name}\tbundle:{'ORIGINAL' if entry.is_current else HISTORY_BUNDLE}{primary}\n")
        write_file(output, top + CONTENTS, contents)
        output.write_bytes(top + DUBLIN_CORE, export.record.data)


def _item(folder: Path, prefix: str) -> Item:
    files = files_below(folder)
    if DUBLIN_CORE not in files:
        raise InvalidSourceError(f"{prefix}{DUBLIN_CORE} is missing")
    text = decode_text(record_bytes(files[CONTENTS]), prefix + CONTENTS) if CONTENTS in files else ""
    incoming = {}
    absent = []
    for line in filter(str.strip, text.split("\n")):
        if line.startswith("-r "):
            absent.append(f"The line {line[:200]!r} registers a file in DSpace's own store, which was not read.")
            continue
        written, *options = (part.strip() for part in line.strip().split("\t"))
        name = inner_name(written, prefix + CONTENTS)
        bundles = [option.removeprefix("bundle:").strip() for option in options if option.startswith("bundle:")]
        derived = bundles[0] in GENERATED_BUNDLES if bundles else name == "license.txt"
        incoming[name] = IncomingFile(listed_file(files, name, prefix + CONTENTS), derived=derived)
    records = []
    for name in [name for name in files if name not in incoming]:
        if name in _LISTS:
            records.append(Record(name, "text/plain", record_bytes(files[name]), descriptive=False))
        elif _METADATA.fullmatch(name):
            records.append(Record(name, "text/xml", record_bytes(files[name])))
        else:
            incoming[name] = IncomingFile(files[name])
    fields = [field for record in records if record.descriptive for field in _fields(record.data, prefix + record.name)]
    named = {path_of_name(name): file for name, file in incoming.items()}
    return Item(None, named, tuple(records), dublin_core.to_mods(fields), absent=tuple(absent))


def _fields(data: bytes, name: str) -> Iterator[Field]:
    root = parse_foreign(data, name)
    if local_name(root) != "dublin_core":
        raise InvalidSourceError(f"{name} has the root element {local_name(root)[:40]}, not dublin_core")
    for node in root.iterfind("{*}dcvalue"):
        parts = (root.get("schema"), node.get("element"), node.get("qualifier"))
        yield from schema_field(*parts, text_of(node), node.get("language"))


def schema_field(
    schema: str | None, element: str | None, qualifier: str | None, value: str, language: str | None
) -> Iterator[Field]:
    """One of DSpace's metadata values as Dublin Core; nothing for a local schema."""
    schema, element, qualifier = ((part or "").strip().lower() for part in (schema, element, qualifier))
    if schema == "dcterms":
        yield dublin_core.field_of_term(element, value, language)
    elif schema in ("", "dc"):
        yield Field(element, None if qualifier in ("", "none") else qualifier, value, language)


spoke = SimpleArchiveFormat()
