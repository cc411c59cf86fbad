"""Parsing untrusted XML a record at a time, within the limits of `xml_stream`.

libxml2 builds each record's tree, which spares a Python call for every tag and text. A long one is handed on in parts.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from lxml import etree

from crate_server.crate.xml_stream import (
    FEED_BYTES,
    MAX_DEPTH,
    MAX_TEXT,
    CutOffError,
    GarbledError,
    Handler,
    StreamParser,
    text_too_long,
    too_deep,
    too_long,
)

_MAX_HELD = 2**20
"""Bytes that are parsed before the tree of an unfinished record is handed on."""


class RecordHandler(Handler, Protocol):
    """A handler that can take some elements at once."""

    def whole(self, node: etree._Element) -> bool:
        """Take a complete element of three levels at most, or return False to be given its tags and texts."""


class _RootReached(Exception):
    """The prologue is over. The argument is the root's tag."""


class _Prologue:
    """A handler that ends the parse at the root."""

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        raise _RootReached(tag)

    def data(self, text: str) -> None:
        """There is none before the root."""

    def end(self, tag: str) -> None:
        """There is none before the root."""


@dataclass
class _Open:
    """An element whose start was handed on. `done` is a child that was too, but must stay for its tail."""

    node: etree._Element
    done: etree._Element | None = None


class RecordParser:
    """A push parser like StreamParser, for documents in which no text is longer than MAX_TEXT."""

    def __init__(self, handler: RecordHandler, record_tag: str) -> None:
        self._handler = handler
        self._record_tag = record_tag
        # Only a parser with a target can refuse a DOCTYPE before reading what it declares.
        self._prologue = StreamParser(_Prologue())
        self._unparsed: list[bytes] = []
        self._parser: etree.XMLPullParser[Any] | None = None
        self._root: etree._Element | None = None
        self._open: list[_Open] = []
        self._held = self._stalled = 0
        self._frontier: object = None

    def feed(self, data: bytes) -> None:
        for start in range(0, len(data), FEED_BYTES):
            piece = data[start : start + FEED_BYTES]
            if self._parser:
                self._parse(self._parser, piece)
            else:
                self._read_prologue(piece)

    def close(self) -> None:
        if self._parser is None:
            return self._read_prologue(None)
        try:
            self._parser.close()
        except etree.XMLSyntaxError as error:
            # An undeclared prefix is reported only now, and has cost no more than the record that it is in.
            if self._root is not None and not self._open and error.code == etree.ErrorTypes.NS_ERR_UNDEFINED_NAMESPACE:
                return None
            self._take_all_but_the_last()
            raise CutOffError(f"it is cut off or not well-formed XML ({error.msg})") from None
        return self._take_records(self._parser)

    def _read_prologue(self, piece: bytes | None) -> None:
        """`piece` is None at the end of the document."""
        try:
            if piece is None:
                self._prologue.close()
            else:
                self._unparsed.append(piece)
                self._prologue.feed(piece)
        except _RootReached as reached:
            tags = [reached.args[0], self._record_tag]
            self._parser = etree.XMLPullParser(
                ("start", "end"),
                tag=tags,
                remove_comments=True,
                remove_pis=True,
                collect_ids=False,
                no_network=True,
                huge_tree=True,  # Its own limit on a text counts bytes, and ours characters.
            )
            self._parse(self._parser, b"".join(self._unparsed))
            self._unparsed.clear()
            if piece is None:
                self.close()
        if sum(map(len, self._unparsed)) > MAX_TEXT:
            raise too_long()

    def _parse(self, parser: "etree.XMLPullParser[Any]", piece: bytes) -> None:
        self._held += len(piece)
        try:
            parser.feed(piece)
        except etree.XMLSyntaxError as error:
            self._take_records(parser)
            self._take_all_but_the_last()  # It may pass a limit, which is not worth a retry.
            raise GarbledError(f"it is not well-formed XML ({error.msg})") from None
        self._take_records(parser)
        if self._held > _MAX_HELD:
            frontier = self._take_all_but_the_last()
            self._stalled = self._stalled + self._held if frontier == self._frontier else 0
            self._frontier = frontier
            self._held = 0
            if self._stalled > MAX_TEXT:
                raise too_long()

    def _take_records(self, parser: "etree.XMLPullParser[Any]") -> None:
        for event, node in parser.read_events():
            if self._root is None:
                self._root = node
                self._start(node, 0)
                self._open.append(_Open(node))
            elif event == "end":
                self._advance_to(node)
                self._finish(node)
                self._held = 0

    def _take_all_but_the_last(self) -> object:
        """Hand on all before the element that is being read. Returns a value that changes as the parser gets on."""
        if not self._open:
            return None
        last = self._open[0].node
        while (child := next(last.iterchildren(reversed=True), None)) is not None:
            last = child
        self._advance_to(last)
        lengths = [len(text or "") for node in (last, *last.iterancestors()) for text in (node.text, node.tail)]
        if max(lengths) > MAX_TEXT:
            raise text_too_long()
        return last, lengths

    def _advance_to(self, node: etree._Element) -> None:
        """Open the node's ancestors, and hand on all that comes before it."""
        path = [*node.iterancestors()][::-1]
        for depth, (parent, child) in enumerate(zip(path, [*path[1:], node], strict=False)):
            if len(self._open) == depth:
                self._start(parent, depth)
                self._open.append(_Open(parent))
            if len(self._open) == depth + 1 or self._open[depth + 1].node is not child:
                self._close_below(depth)
                self._take_children(self._open[depth], until=child)

    def _finish(self, node: etree._Element) -> None:
        """For a complete element that `_advance_to` has reached."""
        depth = sum(1 for _ in node.iterancestors())
        if len(self._open) > depth:
            self._close_below(depth - 1)
        else:
            self._take(node, depth)
            node.clear(keep_tail=True)
            self._open[-1].done = node

    def _close_below(self, depth: int) -> None:
        while len(self._open) > depth + 1:
            self._take_children(self._open[-1], until=None)
            node = self._open.pop().node
            self._handler.end(str(node.tag))
            if self._open:
                self._open[-1].done = node

    def _take_children(self, parent: _Open, until: etree._Element | None) -> None:
        """Hand on and delete the text and the children of the innermost open element, up to one child."""
        node = parent.node
        if node.text:
            self._handler.data(node.text)
            node.text = None
        for child in list(node):
            if child is until:
                break
            if child is not parent.done:
                self._take(child, len(self._open))
            if child.tail:
                self._handler.data(child.tail)
            child.clear()  # lxml is slow to detach a large tree.
            node.remove(child)

    def _take(self, node: etree._Element, depth: int) -> None:
        handler = self._handler
        if len(node) and depth < MAX_DEPTH - 2 and handler.whole(node):
            return
        self._start(node, depth)
        if text := node.text:
            handler.data(text)
        for child in node:
            self._take(child, depth + 1)
            if text := child.tail:
                handler.data(text)
        handler.end(str(node.tag))

    def _start(self, node: etree._Element, depth: int) -> None:
        if depth >= MAX_DEPTH:
            raise too_deep()
        self._handler.start(str(node.tag), dict(node.items()))
