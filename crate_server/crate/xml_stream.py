"""Parsing untrusted XML as a stream: no DOCTYPE, so no entities; no network; no recovery; bounded nesting and text."""

from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any, Protocol

from lxml import etree

from crate_server.crate.model import CrateError

MAX_DEPTH = 200
MAX_TEXT = 10_000_000
"""Characters in one tag, comment or text that has to be held whole."""
FEED_BYTES = 2**18


class GarbledError(CrateError):
    """The document is malformed or empty, or an HTML page came in its place. From a server, a retry may help."""


class CutOffError(GarbledError):
    """The document ends too early."""


def too_deep() -> CrateError:
    return CrateError(f"it is nested more than {MAX_DEPTH} elements deep")


def too_long() -> CrateError:
    return CrateError(f"it has a tag or comment longer than {MAX_TEXT:,} bytes")


def text_too_long() -> CrateError:
    return CrateError(f"it has a text longer than {MAX_TEXT:,} characters")


class Handler(Protocol):
    """The receiver of a parser's events: tags as `{namespace}name`, text in pieces. What it raises ends the parse."""

    def start(self, tag: str, attributes: Mapping[str, str]) -> None: ...
    def data(self, text: str) -> None: ...
    def end(self, tag: str) -> None: ...


class _LimitedTarget:
    """An lxml target that refuses a DOCTYPE and deep nesting, and passes all else to a handler."""

    def __init__(self, handler: Handler) -> None:
        self._handler = handler
        self._depth = 0
        self.progressed = False

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise too_deep()
        self.progressed = True
        self._handler.start(tag, attributes)

    def data(self, text: str) -> None:
        self.progressed = True
        self._handler.data(text)

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._handler.end(tag)

    def doctype(self, name: str | None, *_identifiers: str | None) -> None:
        if (name or "").lower() == "html":
            raise GarbledError("it is an HTML page")
        raise CrateError("it has a DOCTYPE, which is not allowed")

    def close(self) -> None:
        """lxml demands this method of a target."""


class StreamParser:
    """A push parser: feed it, then close it. Raises CrateError, whose message is a clause such as "it is cut off"."""

    def __init__(self, handler: Handler) -> None:
        self._target = _LimitedTarget(handler)
        self._stalled = 0
        target: Any = self._target
        # With the DOCTYPE refused there is nothing to resolve; False would leave `&amp;` undecoded in attributes.
        self._parser = etree.XMLParser(target=target, resolve_entities="internal", no_network=True)

    def feed(self, data: bytes) -> None:
        for start in range(0, len(data), FEED_BYTES):
            piece = data[start : start + FEED_BYTES]
            self._target.progressed = False
            try:
                self._parser.feed(piece)
            except etree.XMLSyntaxError as error:
                raise GarbledError(f"it is not well-formed XML ({error.msg})") from None
            self._stalled = 0 if self._target.progressed else self._stalled + len(piece)
            if self._stalled > MAX_TEXT:
                raise too_long()

    def close(self) -> None:
        try:
            self._parser.close()
        except etree.XMLSyntaxError as error:
            raise CutOffError(f"it is cut off or not well-formed XML ({error.msg})") from None


class TextBuffer:
    """The text of one element, up to MAX_TEXT."""

    def __init__(self) -> None:
        self._pieces: list[str] = []
        self._length = 0

    def add(self, text: str) -> None:
        self._length += len(text)
        if self._length > MAX_TEXT:
            raise text_too_long()
        self._pieces.append(text)

    def take(self) -> str:
        if not self._length:
            return ""
        text = "".join(self._pieces)
        self._pieces.clear()
        self._length = 0
        return text


def blocks(source: IO[bytes] | Iterable[bytes]) -> Iterator[bytes]:
    """A file in blocks rather than lines; any other source of bytes as it comes."""
    if hasattr(source, "read"):
        while block := source.read(FEED_BYTES):
            yield block
    else:
        yield from source


def parse_small(data: bytes) -> etree._Element:
    """The tree of a document that is known to be small. Entities are left unexpanded, and refused if declared."""
    try:
        root = etree.fromstring(data, etree.XMLParser(resolve_entities=False, no_network=True))
    except etree.XMLSyntaxError as error:
        raise GarbledError(f"it is not well-formed XML ({error.msg})") from None
    declarations = root.getroottree().docinfo.internalDTD
    if declarations is not None and declarations.entities():
        raise CrateError("it declares entities, which is not allowed")
    return root
