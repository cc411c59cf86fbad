"""EPrints' EP3 XML, with the files embedded."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import pybase64

from crate_server.crate.xml_text import DECLARATION, element
from crate_server.hub import Snapshot
from crate_server.spokes.export import Export, ExportEntry
from crate_server.spokes.formats.eprints import fields
from crate_server.spokes.formats.eprints.reader import NAMESPACE, read_eprints
from crate_server.spokes.formats.foreign_xml import parse_foreign
from crate_server.spokes.interface import Spoke
from crate_server.spokes.model import Item, Record
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import digests_of, first_bytes

_ROOT = re.compile(rb"[^<]*(?:<[?!][^>]*>\s*)*<(?:\w+:)?eprints?[\s>/]")
_LINE_BYTES = 57


class Eprints(Spoke):
    """The `eprints` format."""

    title = "EPrints EP3 XML"
    ending = ".xml"

    def recognises(self, source: Path) -> bool:
        return _ROOT.match(first_bytes(source)) is not None

    def read(self, source: Path, scratch: Scratch) -> Iterable[Item]:
        return read_eprints(source, scratch)

    def describe(self, snapshot: Snapshot) -> Record:
        xml = f'<eprint xmlns="{NAMESPACE}">\n{fields.from_mods(snapshot.head.mods.xml)}</eprint>'
        return Record("the eprint's fields", "text/xml", xml.encode())

    def to_mods(self, data: bytes) -> str:
        return fields.to_mods(parse_foreign(data, "the eprint"))

    def write(self, export: Export, output: Output) -> None:
        output.write(f"{export.name}{self.ending}", _document(export))


def _document(export: Export) -> Iterator[bytes]:
    """All files are in one EPrints document, since only there do relative references resolve."""
    first = next(export.snapshot.files(), None)
    main = export.snapshot.linked_file("") or first
    about = element("mime_type", main and main.media_type) + element("main", main and main.content.location)
    yield (
        f'{DECLARATION}<eprints xmlns="{NAMESPACE}">\n<eprint>\n{fields.from_mods(export.snapshot.head.mods.xml)}'
        f"<documents>\n<document>\n<format>other</format><security>public</security>{about}\n<files>\n"
    ).encode()
    for entry in export.entries():
        yield from _file(entry)
    yield b"</files>\n</document>\n</documents>\n</eprint>\n</eprints>\n"


def _file(entry: ExportEntry) -> Iterator[bytes]:
    md5 = digests_of(entry.chunks(), ["md5"])["md5"]
    yield (
        f"<file>{element('filename', entry.name)}{element('mime_type', entry.media_type)}<hash>{md5}</hash>"
        f'<hash_type>MD5</hash_type><filesize>{entry.size}</filesize>\n<data encoding="base64">'
    ).encode()
    pending = b""
    for chunk in entry.chunks():
        pending += chunk
        whole = len(pending) - len(pending) % _LINE_BYTES
        yield pybase64.encodebytes(pending[:whole])
        pending = pending[whole:]
    yield pybase64.encodebytes(pending) + b"</data></file>\n"


spoke = Eprints()
