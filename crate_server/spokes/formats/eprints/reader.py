"""Reading EP3 XML as a stream: embedded files go to the disk, and the rest of each eprint is kept as its record."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from lxml import etree

from crate_server.crate import CrateError
from crate_server.crate.spool import Base64Decoder
from crate_server.crate.xml_stream import StreamParser
from crate_server.crate.xml_text import DECLARATION
from crate_server.hub import CLOSED
from crate_server.spokes.formats.eprints import documents, fields
from crate_server.spokes.formats.foreign_xml import in_utf8, reading_xml, text_of
from crate_server.spokes.model import IncomingFile, InvalidSourceError, Item, Record
from crate_server.spokes.names import inner_name
from crate_server.spokes.scratch import Scratch
from crate_server.spokes.sources import MAX_RECORD, check_digests, check_size, expanded, known_algorithm
from crate_server.webcontent.paths import path_of_name

NAMESPACE = "http://eprints.org/ep2/data/2.0"
_ELEMENT_COST = 100


def read_eprints(source: Path, scratch: Scratch) -> list[Item]:
    with closing(_EprintsHandler(scratch)) as handler, reading_xml(source.name):
        parser = StreamParser(handler)
        for block in in_utf8(expanded(source, scratch), source.name):
            parser.feed(block)
        parser.close()
    return handler.items


class _EprintsHandler:
    """The parser's target, which makes an item of each eprint."""

    def __init__(self, scratch: Scratch) -> None:
        self.items: list[Item] = []
        self._scratch = scratch
        self._folder = scratch.new_folder()
        self._open: list[str] = []
        self._tree: Any = None  # A TreeBuilder, whose stubs lack what its start returns.
        self._depth = self._size = 0
        self._embedded: dict[etree._Element, Path] = {}
        self._file: IO[bytes] | None = None
        self._base64 = Base64Decoder()

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._open.append(name := tag.rpartition("}")[2])
        if self._open[0] not in ("eprints", "eprint") or self._file:
            raise CrateError(f"it has the unexpected element {name[:40]}")
        if self._open in (["eprints", "eprint"], ["eprint"]):
            self._tree = etree.TreeBuilder()
            self._depth = len(self._open)
            self._size = 0
        if self._tree is None:
            return
        self._grow(_ELEMENT_COST + sum(map(len, attributes.values())))
        node = self._tree.start(tag, dict(attributes), {None: NAMESPACE} if NAMESPACE in tag else None)
        if self._open[-2:] == ["file", "data"] and attributes.get("encoding", "base64") == "base64":
            self._embedded[node] = self._folder / str(len(self._embedded))
            self._file = self._embedded[node].open("wb")

    def data(self, text: str) -> None:
        if self._file:
            try:
                self._file.write(self._base64.decode(text))
            except ValueError:
                raise CrateError("an embedded file is not valid base64") from None
        elif self._tree is not None:
            self._grow(len(text))
            self._tree.data(text)

    def end(self, tag: str) -> None:
        if self._file:
            self.close()
            try:
                self._base64.finish()
            except ValueError:
                raise CrateError("an embedded file's base64 is cut short") from None
        if self._tree is not None:
            self._tree.end(tag)
            if len(self._open) == self._depth:
                self.items.append(self._item(self._tree.close()))
                self._tree = None
                self._embedded = {}
        self._open.pop()

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _grow(self, size: int) -> None:
        self._size += size
        if self._size > MAX_RECORD:
            raise CrateError(f"one eprint has more than {MAX_RECORD // 2**20} MiB of fields")

    def _item(self, eprint: etree._Element) -> Item:
        number = text_of(eprint.find("{*}eprintid"))
        where = f"eprint {number[:40] or len(self.items) + 1}"
        files: dict[str, IncomingFile] = {}
        absent = []
        warnings = []
        main_files: dict[str, str] = {}
        sources: dict[str, str] = {}
        for position, document in enumerate(eprint.iterfind("{*}documents/{*}document"), 1):
            source = documents.generated_from(document)
            access, guess = documents.read_access(document)
            if guess:
                warnings.append(f"In document {position} of {where}, {guess}.")
            nodes = document.findall("{*}files/{*}file")
            names = [inner_name(text_of(node.find("{*}filename")), where) for node in nodes]
            # Each document has names of its own, so one that clashes with an earlier one gets a folder.
            folder = f"document-{position}/" if any(path_of_name(name) in files for name in names) else ""
            for node, name in zip(nodes, names, strict=True):
                path = path_of_name(folder + name)
                if path in files:
                    raise InvalidSourceError(f"{where} has {name} twice")
                if file := self._checked_file(node, path, name, where):
                    media_type = text_of(node.find("{*}mime_type")) or None
                    files[path] = IncomingFile(file, media_type, derived=source is not None, access=access)
                    sources.update({} if source is None else {path: source.rpartition("/")[2]})
                    key = text_of(document.find("{*}docid")) or document.get("id", "").rpartition("/")[2]
                    if key not in main_files or name == text_of(document.find("{*}main")):
                        main_files[key] = path
                else:
                    url = text_of(node.find("{*}url"))
                    absent.append(f"{name} is not embedded{f', and {url[:500]} was not fetched' if url else ''}.")
        files |= {path: replace(files[path], made_from=main_files.get(key)) for path, key in sources.items()}
        record = Record("eprint.xml", "text/xml", DECLARATION.encode() + etree.tostring(eprint, encoding="utf-8"))
        label = f"eprint-{number}" if number else None
        item = Item(label, files, (record,), fields.to_mods(eprint), absent=tuple(absent), warnings=tuple(warnings))
        return replace(item, access=CLOSED) if fields.is_retired(eprint) else item

    def _checked_file(self, node: etree._Element, path: str, name: str, where: str) -> Path | None:
        data = node.find("{*}data")
        if data is None or data not in self._embedded:
            return None
        file = self._embedded[data].rename(self._scratch.place(path))
        node.remove(data)
        stated = text_of(node.find("{*}hash"))
        algorithm = known_algorithm(text_of(node.find("{*}hash_type")))
        if stated and algorithm:
            check_digests(file, {algorithm: stated}, name, where)
        check_size(file, text_of(node.find("{*}filesize")), name, where)
        return file
