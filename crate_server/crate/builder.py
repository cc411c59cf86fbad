"""Turning XML events into CRATEs, checking each against its size and digest."""

import hashlib
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from lxml import etree

from crate_server.crate.model import (
    NAMESPACE,
    STATUSES,
    Crate,
    CrateError,
    Description,
    Expression,
    Reference,
    Resource,
)
from crate_server.crate.spool import MAX_IN_MEMORY, Base64Decoder, Spool, discard
from crate_server.crate.times import parse_time
from crate_server.crate.xml_stream import MAX_TEXT, TextBuffer

CRATE_TAG = f"{{{NAMESPACE}}}crate"
MAX_METADATA = 64 * 2**20
"""Bytes of descriptions in one CRATE."""
MAX_PARTS = 1000
"""Descriptions, and expressions, in one CRATE."""
_CHILDREN = {
    "crate": ("identifier", "metadata", "resource", "crate"),
    "metadata": ("description",),
    "description": ("label", "exec", "version", "data", "error"),
    "data": ("chunk",),
    "resource": ("expression",),
    "expression": ("type", "content", "digest", "torn"),
    "content": ("chunk",),
}
_NAMES = {(parent, f"{{{NAMESPACE}}}{name}"): name for parent, names in _CHILDREN.items() for name in names}
_USUAL_DESCRIPTION = [f"{{{NAMESPACE}}}{name}" for name in ("description", "label", "exec", "version", "data")]
_METADATA_TAG = f"{{{NAMESPACE}}}metadata"
_IS_FLAT = etree.XPath("not(*/*/* | */*/@*)")
_TEXT_ELEMENTS = {"label", "exec", "version", "data", "error", "type"}
_DIGESTS = ("sha256", "sha512", "sha1", "md5")


@dataclass(frozen=True)
class ParsedCrate:
    """A CRATE without its children, which follow it with a greater depth. One with a `fault` has no resource."""

    crate: Crate
    depth: int
    fault: str | None = None
    path: str | None = None


class Taken(NamedTuple):
    """How much of a document was taken at once."""

    elements: int
    characters: int


@dataclass
class _Draft:
    """What has been read so far of one CRATE. `resource` holds the attributes of that element."""

    identifier: str = ""
    descriptions: list[Description] = field(default_factory=list)
    expressions: list[Expression] = field(default_factory=list)
    resource: Mapping[str, str] | None = None
    metadata_size: int = 0
    fault: str | None = None


class CrateBuilder:
    """An XML handler for `crate` elements. Take finished ones from `ready`, and close it when done.

    A fault within one CRATE is reported with it, so that the next can still be read; a passed limit raises CrateError.
    Large content is left in `spool_dir`.
    """

    def __init__(self, spool_dir: Path) -> None:
        self.ready: deque[ParsedCrate] = deque()
        self.inside_crate = False
        self._spool_dir = spool_dir
        self._open: list[str] = []
        self._draft: _Draft | None = None
        self._text = TextBuffer()
        self._base64 = Base64Decoder()
        self._texts: dict[str, str] = {}
        self._attributes: dict[str, Mapping[str, str]] = {}
        self._digests: dict[str, str] = {}
        self._data = bytearray()
        self._spool: Spool | None = None
        self._expected_size: int | None = None

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        if not self._open and tag != CRATE_TAG:
            raise CrateError(f"its root element is {tag}, not a CRATE")
        name = _NAMES.get((self._open[-1], tag), "") if self._open else "crate"
        self._text.take()
        if name == "crate":
            self._finish_crate()
            self._draft = _Draft()
            self.inside_crate = True
        elif self._draft is None:
            raise CrateError(f"{tag} stands after the nested CRATEs, which must come last")
        elif not name:
            self._fail(f"it has an unexpected element {tag}")
        else:
            self._start_part(self._draft, name, attributes)
        self._open.append(name)

    def data(self, text: str) -> None:
        name = self._open[-1]
        if name == "chunk":
            self._decode(text)
            return
        self._text.add(text)
        if name == "content" and not text.isspace():
            self._fail("its content is not in chunk elements")

    def end(self, tag: str) -> None:
        name = self._open[-1]
        text = self._text.take()
        if name == "crate":
            self._finish_crate()
            self.inside_crate = len(self._open) > 1
        elif self._draft and name in _TEXT_ELEMENTS:
            self._count_metadata(self._draft, len(text))
            self._texts[name] = text
        elif self._draft:
            try:
                self._end_part(self._draft, name, text)
            except CrateError:
                raise
            except ValueError as error:
                self._fail(str(error))
        self._open.pop()

    def whole(self, node: etree._Element) -> Taken | None:
        """Take a CRATE's `metadata` at once if its descriptions have the usual form. Most elements are in there."""
        draft = self._draft
        if draft is None or node.tag != _METADATA_TAG or self._open[-1] != "crate":
            return None
        count = len(node)
        nodes = list(islice(node.iterdescendants(), 5 * count + 1))
        if count > MAX_PARTS or [part.tag for part in nodes] != _USUAL_DESCRIPTION * count or not _IS_FLAT(node):
            return None
        characters = 0
        for start in range(0, len(nodes), 5):
            label, command, version, data = texts = [part.text or "" for part in nodes[start + 1 : start + 5]]
            characters += sum(map(len, texts))
            try:
                stated = dict(nodes[start].items())
                draft.descriptions.append(_description(stated, label, command, version, data.encode(), None))
            except ValueError as error:
                self._fail(str(error))
        self._count_metadata(draft, characters)
        _check_parts(draft)
        return Taken(1 + len(nodes), characters)

    def close(self) -> None:
        """Delete the temporary files of what was not finished."""
        if self._spool:
            self._spool.discard()
        if self._draft:
            discard(*self._draft.expressions)

    def _fail(self, fault: str) -> None:
        if self._draft and not self._draft.fault:
            self._draft.fault = fault

    def _start_part(self, draft: _Draft, name: str, attributes: Mapping[str, str]) -> None:
        if name in ("description", "expression"):
            self._texts = {}
            self._attributes = {}
            self._digests = {}
            self._data = bytearray()
        elif name == "resource":
            if draft.resource is not None:
                self._fail("it has more than one resource")
            draft.resource = dict(attributes)
        elif name == "torn":
            self._fail("the file changed while the publisher was reading it")
        elif name in self._texts:
            self._fail(f"it repeats the element {name}")
        if name == "expression":
            size = attributes.get("size", "").strip()
            self._expected_size = int(size) if size.isdecimal() and len(size) < 20 else None
            if size and self._expected_size is None:
                self._fail(f"its size {size[:40]!r} is not a number")
            self._spool = Spool(self._spool_dir, 0 if draft.expressions[8:] else MAX_IN_MEMORY)
        self._attributes[name] = attributes

    def _decode(self, text: str) -> None:
        if self._draft is None or self._draft.fault:
            self._text.add(text)  # Bounds how much of a faulty chunk is skipped.
            return
        try:
            data = self._base64.decode(text)
        except ValueError:
            self._fail("it holds invalid base64")
            return
        if self._open[-2] == "data":
            self._count_metadata(self._draft, len(data))
            self._data += data
        elif self._spool:
            self._spool.write(data)
            if self._expected_size is not None and self._spool.size > self._expected_size + MAX_TEXT:
                raise CrateError(f"its content runs far past the stated {self._expected_size} bytes")

    def _count_metadata(self, draft: _Draft, size: int) -> None:
        draft.metadata_size += size
        if draft.metadata_size > MAX_METADATA:
            raise CrateError(f"one CRATE has more than {MAX_METADATA // 2**20} MiB of descriptions")

    def _end_part(self, draft: _Draft, name: str, text: str) -> None:
        if name == "identifier":
            draft.identifier = text
        elif name == "digest":
            algorithm = self._attributes[name].get("algorithm", "").lower().replace("-", "")
            if algorithm not in _DIGESTS:
                raise ValueError(f"its digest algorithm {algorithm[:40]!r} is unknown")
            self._digests[algorithm] = text.strip().lower()
        elif name == "content":
            self._texts[name] = text
        elif name == "chunk":
            self._base64.finish()
        elif name == "description":
            draft.descriptions.append(self._description())
        elif name == "expression":
            self._end_expression(draft)
        _check_parts(draft)

    def _description(self) -> Description:
        where = self._attributes.get("data", {})
        text = self._texts.get("data", "")
        data: bytes | Reference = text.encode()
        if "href" in where:
            data = Reference(where["href"])
        elif where.get("encoding") == "base64" or self._data:
            if text.strip():
                raise ValueError("its base64 data is not in chunk elements")
            data = bytes(self._data)
        label, command, version = (self._texts.get(name, "") for name in ("label", "exec", "version"))
        return _description(self._attributes["description"], label, command, version, data, self._texts.get("error"))

    def _end_expression(self, draft: _Draft) -> None:
        assert self._spool is not None
        media_type = self._texts.get("type", "")
        where = self._attributes.get("content")
        received = self._spool.finish(media_type)
        self._spool = None
        if where is not None and "href" in where:
            discard(received)
            sha256 = self._digests.get("sha256")
            draft.expressions.append(Expression(media_type, Reference(where["href"]), self._expected_size, sha256))
            return
        draft.expressions.append(received)
        if where is None:
            raise ValueError("it has an expression with no content")
        if self._expected_size not in (None, received.size):
            raise ValueError(f"its content has {received.size} bytes, not the stated {self._expected_size}")
        if not self._digests:
            raise ValueError("its content has no digest")
        for algorithm, stated in self._digests.items():
            if stated != _digest(received, algorithm):
                raise ValueError(f"its content does not match its {algorithm} digest")

    def _finish_crate(self) -> None:
        draft, self._draft = self._draft, None
        if draft is None:
            return
        resource = None
        where = draft.resource or {}
        try:
            if not draft.identifier:
                raise ValueError("it has no identifier")
            if draft.resource is not None:
                if not draft.expressions:
                    raise ValueError("its resource has no expression")
                modified = _time(where.get("modified"))
                resource = Resource(tuple(draft.expressions), where.get("path"), where.get("url"), modified)
        except ValueError as error:
            draft.fault = draft.fault or str(error)
        if draft.fault:
            resource = None
            discard(*draft.expressions)
        crate = Crate(draft.identifier, tuple(draft.descriptions), resource)
        self._base64 = Base64Decoder()
        self.ready.append(ParsedCrate(crate, self._open.count("crate") - 1, draft.fault, where.get("path")))


def _description(
    stated: Mapping[str, str], label: str, command: str, version: str, data: bytes | Reference, error: str | None
) -> Description:
    status = stated.get("status", "ok")
    if status not in STATUSES:
        raise ValueError(f"its description status {status[:40]!r} is unknown")
    exit = stated.get("exit")
    date = _time(stated.get("date"))
    return Description(label, command, version, data, status, date, None if exit is None else int(exit), error)


def _check_parts(draft: _Draft) -> None:
    if len(draft.descriptions) > MAX_PARTS or len(draft.expressions) > MAX_PARTS:
        raise CrateError(f"one CRATE has more than {MAX_PARTS} descriptions or expressions")


def _time(text: str | None) -> datetime | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError:
        raise ValueError(f"its date {(text or '')[:40]!r} is not a date") from None


def _digest(expression: Expression, algorithm: str) -> str | None:
    if algorithm == "sha256" or isinstance(expression.content, Reference):
        return expression.sha256
    digest = hashlib.new(algorithm, usedforsecurity=False)
    for chunk in expression.content.chunks():
        digest.update(chunk)
    return digest.hexdigest()
