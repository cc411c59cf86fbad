"""Reading an OAI-PMH response as a stream, from a server or from a saved file."""

from collections import deque
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import IO, Any

from lxml import etree

from crate_server.crate.builder import CRATE_TAG, CrateBuilder, ParsedCrate
from crate_server.crate.model import Crate, CrateError
from crate_server.crate.xml_records import RecordParser
from crate_server.crate.xml_stream import MAX_TEXT, GarbledError, TextBuffer, blocks, text_too_long

OAI_NAMESPACE = "http://www.openarchives.org/OAI/2.0/"
ROOT_TAG = f"{{{OAI_NAMESPACE}}}OAI-PMH"
COVERAGE_HEADER = "Crate-Changes"
MAX_ELEMENTS = 200_000
"""Elements in one record, or between two."""
MAX_RECORD = 8 * 2**30
"""Characters in one record."""
MAX_FIELD = 65_536
"""Characters in an identifier, a token or any other value of the envelope."""
_MAX_VALUES = 100
_HEADER_FIELDS = ("identifier", "datestamp", "setSpec")
_FIELDS = ("responseDate", "error", "resumptionToken", "baseURL", "granularity", "deletedRecord", "metadataPrefix")
_VERBS = ("Identify", "ListMetadataFormats", "ListSets", "ListIdentifiers", "ListRecords", "GetRecord")
_RECORD_TAG = f"{{{OAI_NAMESPACE}}}record"
_NAMES = {
    f"{{{OAI_NAMESPACE}}}{name}": name for name in (*_HEADER_FIELDS, *_FIELDS, *_VERBS, "record", "header", "metadata")
} | {f"{{http://purl.org/dc/elements/1.1/}}{name}": f"dc:{name}" for name in ("identifier", "source")}


class Coverage(StrEnum):
    """What our publisher says in COVERAGE_HEADER of a list with `from`: whether it has every change since then."""

    COMPLETE = "complete"
    NAMES_FORGOTTEN = "names-forgotten"
    UNKNOWN_DATE = "unknown-date"


@dataclass(frozen=True)
class OaiRecord:
    """A header and what came with it: a sound `crate`, a `fault` as a clause, or neither if it is deleted or bare.

    Each CRATE nested in a record comes as an OaiRecord of its own. `path` is the one that its resource states.
    """

    identifier: str = ""
    datestamp: str = ""
    sets: tuple[str, ...] = ()
    deleted: bool = False
    crate: Crate | None = None
    fault: str | None = None
    path: str | None = None
    is_undelivered: bool = False
    """The record is sound, and its `fault` is the publisher's own account of why it has no content."""


class OaiResponse:
    """One OAI-PMH response. Iterate `records` once; the envelope's values are complete when that ends."""

    def __init__(self) -> None:
        self.verb: str | None = None
        self.error_code: str | None = None
        self.list_size: int | None = None
        self.values: dict[str, list[str]] = {}
        """The texts outside records by element name, such as `responseDate`, `error` or Identify's `dc:source`."""

    def value(self, name: str) -> str | None:
        return next(filter(None, self.values.get(name, ())), None)

    def records(self, source: IO[bytes] | Iterable[bytes], spool_dir: Path) -> Generator[OaiRecord]:
        """Content over 1 MiB is left in `spool_dir`, which the caller owns.

        Raises CrateError, whose message is a clause, after yielding every record that came whole before the fault.
        """
        with closing(CrateBuilder(spool_dir)) as builder:
            handler = _ResponseHandler(self, builder)
            parser = RecordParser(handler, _RECORD_TAG)
            is_blank = True
            try:
                for block in blocks(source):
                    # Scripts often print a blank line before the XML declaration.
                    block = block.lstrip() if is_blank and len(block) > 1 and b"\0" not in block[:2] else block
                    is_blank = is_blank and not block
                    parser.feed(block)
                    while handler.ready:
                        yield handler.ready.popleft()
                parser.close()
            except CrateError:
                yield from handler.ready
                raise
            yield from handler.ready
        if not (self.verb or self.error_code):
            raise GarbledError("it holds neither an answer nor an error")


class _ResponseHandler:
    """An XML handler that reads the envelope, gives CRATEs to the builder, and queues the records in `ready`."""

    def __init__(self, response: OaiResponse, builder: CrateBuilder) -> None:
        self.ready: deque[OaiRecord] = deque()
        self._response = response
        self._builder = builder
        self._open: list[str] = []
        self._text = TextBuffer()
        self._header: dict[str, Any] = {}
        self._has_crate = False
        self._elements = self._characters = 0

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._count(1)
        if self._builder.inside_crate or (tag == CRATE_TAG and self._open[2:] == ["record", "metadata"]):
            self._builder.start(tag, attributes)
            if self._builder.ready:
                self._take_crate(self._builder.ready.popleft(), has_children=True)
            return
        if not self._open and tag != ROOT_TAG:
            if tag.rpartition("}")[2].lower() == "html":
                raise GarbledError("it is an HTML page")
            raise CrateError(f"its root element is {tag[:100]}, not OAI-PMH")
        name = _NAMES.get(tag, "")
        self._text.take()
        self._open.append(name)
        self._start_envelope(name, attributes)

    def data(self, text: str) -> None:
        self._characters += len(text)
        if len(text) > MAX_TEXT:
            raise text_too_long()
        if self._builder.inside_crate:
            self._builder.data(text)
        else:
            self._text.add(text)

    def end(self, tag: str) -> None:
        if self._builder.inside_crate:
            self._builder.end(tag)
            if self._builder.ready:
                self._take_crate(self._builder.ready.popleft(), has_children=False)
            return
        name = self._open.pop()
        text = self._text.take()
        if len(self._open) == 2 and name in ("record", "header"):
            self._end_record(is_bare=name == "header")
        elif name in _HEADER_FIELDS and self._open[2:] in (["header"], ["record", "header"]):
            self._end_header_field(name, _field(text))
        elif (name in _FIELDS or name.startswith("dc:")) and "record" not in self._open:
            values = self._response.values.setdefault(name, [])
            values += [_field(text)] if len(values) < _MAX_VALUES else []

    def whole(self, node: etree._Element) -> bool:
        if (taken := self._builder.whole(node)) is None:
            return False
        self._characters += taken.characters
        self._count(taken.elements)
        return True

    def _count(self, elements: int) -> None:
        self._elements += elements
        if self._elements > MAX_ELEMENTS or self._characters > MAX_RECORD:
            raise CrateError(f"one record has more than {MAX_ELEMENTS:,} elements or {MAX_RECORD // 2**30} GiB")

    def _start_envelope(self, name: str, attributes: Mapping[str, str]) -> None:
        depth = len(self._open)
        if depth == 2 and name in _VERBS:
            self._response.verb = name
        elif depth == 2 and name == "error":
            self._response.error_code = self._response.error_code or attributes.get("code", "")[:80] or "error"
        elif depth == 3 and name == "resumptionToken":
            size = attributes.get("completeListSize", "")
            self._response.list_size = int(size) if size.isdecimal() and len(size) < 15 else None
        elif self._open[2:] in (["header"], ["record", "header"]):
            self._header = {"deleted": attributes.get("status") == "deleted"}

    def _end_header_field(self, name: str, text: str) -> None:
        if name != "setSpec":
            self._header[name] = text
        elif len(sets := self._header.get("sets", ())) < _MAX_VALUES:
            self._header["sets"] = (*sets, text)

    def _take_crate(self, parsed: ParsedCrate, *, has_children: bool) -> None:
        self._has_crate = True
        crate = parsed.crate
        header: dict[str, Any] = {**self._header, "path": parsed.path}
        header["identifier"] = header.get("identifier") or crate.identifier
        if parsed.fault:
            self.ready.append(OaiRecord(**header, fault=parsed.fault))
        elif crate.resource:
            self.ready.append(OaiRecord(**header, crate=crate))
        elif not has_children:
            error = next((description.error for description in crate.descriptions if description.error), None)
            fault = f"the publisher says: {error.strip().rstrip('.')[:500]}" if error else "its CRATE has no resource"
            self.ready.append(OaiRecord(**header, fault=fault, is_undelivered=bool(error)))

    def _end_record(self, *, is_bare: bool) -> None:
        if not self._has_crate:
            fault = None if is_bare or self._header.get("deleted") else "its metadata is not a CRATE"
            self.ready.append(OaiRecord(**self._header, fault=fault))
        self._header = {}
        self._has_crate = False
        self._elements = self._characters = 0


def _field(text: str) -> str:
    if len(text) > MAX_FIELD:
        raise CrateError(f"it has an identifier, token or message longer than {MAX_FIELD:,} characters")
    return text.strip()
