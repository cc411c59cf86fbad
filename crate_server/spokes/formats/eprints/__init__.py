"""EPrints' EP3 XML, with the files embedded."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from crate_server.crate.xml_text import DECLARATION
from crate_server.hub import Access, Snapshot
from crate_server.spokes.export import Export
from crate_server.spokes.formats.eprints import documents, fields
from crate_server.spokes.formats.eprints.reader import NAMESPACE, read_eprints
from crate_server.spokes.formats.foreign_xml import parse_foreign
from crate_server.spokes.interface import MergingSpoke
from crate_server.spokes.kept import Statement
from crate_server.spokes.model import Item, Record
from crate_server.spokes.outputs import Output
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import first_bytes

_ROOT = re.compile(rb"[^<]*(?:<[?!][^>]*>\s*)*<(?:\w+:)?eprints?[\s>/]")
_START = f'<eprint xmlns="{NAMESPACE}">\n'
_END = "</eprint>"


class Eprints(MergingSpoke):
    """The `eprints` format."""

    title = "EPrints EP3 XML"
    ending = ".xml"

    def recognises(self, source: Path) -> bool:
        return _ROOT.match(first_bytes(source)) is not None

    def read(self, source: Path, scratch: Scratch) -> Iterable[Item]:
        return read_eprints(source, scratch)

    def describe(self, snapshot: Snapshot) -> Record:
        return _record(fields.from_mods(snapshot.head.mods.xml))

    def statements(self, records: Sequence[Record]) -> list[Statement]:
        return [found for record in records for found in fields.statements(parse_foreign(record.data, record.name))]

    def record_of(self, statements: Iterable[Statement]) -> Record:
        return _record("".join(f"{xml}\n" for xml in fields.elements(statements).values()))

    def stated_access(self, access: Access) -> Access:
        return access

    def to_mods(self, data: bytes) -> str:
        return fields.to_mods(parse_foreign(data, "the eprint"))

    def write(self, export: Export, output: Output) -> None:
        output.write(f"{export.name}{self.ending}", _document(export))


def _record(xml: str) -> Record:
    return Record("the eprint's fields", "text/xml", f"{_START}{xml}{_END}".encode())


def _document(export: Export) -> Iterator[bytes]:
    """Files share a document as far as their access allows, since only there do relative references resolve."""
    assert export.record is not None
    described = export.record.data.decode().removeprefix(_START).removesuffix(_END)
    yield f'{DECLARATION}<eprints xmlns="{NAMESPACE}">\n<eprint>\n{described}<documents>\n'.encode()
    front_page = export.front_page
    records = (parse_foreign(record.data, record.name) for record in export.kept.records)
    held = [document for record in records for document in record.iterfind("{*}documents/{*}document")]
    for access, entries in documents.by_access(export.entries()).items():
        main = max(entries, key=lambda entry: (entry.name == front_page, entry.is_current))
        yield from documents.document_xml(access, entries, main, documents.staff_fields(held, entries))
    yield b"</documents>\n</eprint>\n</eprints>\n"


spoke = Eprints()
