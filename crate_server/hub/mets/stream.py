"""A METS document of any size and origin, one part at a time."""

from collections.abc import Iterable, Iterator
from typing import Any

from lxml import etree

from crate_server.hub.mets.profile import METS

M = f"{{{METS}}}"
MAX_SECTION_BYTES = 64 * 2**20
MAX_SECTION_TAGS = 2_000_000
_SECTIONS = tuple(M + name for name in ("metsHdr", "dmdSec", "amdSec"))
_WHOLE = frozenset((*_SECTIONS, *(M + name for name in ("file", "fptr", "mptr", "smLink"))))
_FRAMES = frozenset(M + name for name in ("mets", "fileSec", "structMap", "div", "structLink", "behaviorSec"))


class MalformedError(Exception):
    """The document cannot be read on, for the reason in this predicate, such as "has a DOCTYPE"."""


def parts(blocks: Iterable[bytes], *, is_ours: bool = False, only_sections: bool = False) -> Iterator[etree._Element]:
    """Sections and entries when they are whole; the root, divs and other frames as they open, without children.

    A part can reach its ancestors. All else is dropped soon after it is yielded. A file that `is_ours` has no limit,
    because its history can grow to any length, and keeps its comments, which may belong to an embedded MODS record.
    With `only_sections`, all that follows the last amdSec is parsed but not yielded, which is many times as quick.
    """
    parser = etree.XMLPullParser(
        ("start", "end"),
        tag=[M + "mets", *_SECTIONS] if only_sections else [*_WHOLE, *_FRAMES],
        resolve_entities=False,
        no_network=True,
        remove_comments=not is_ours,
        collect_ids=False,  # Format 1 repeats a superseded MODS record, with any xml:id that it has.
    )
    root: etree._Element | None = None
    unfinished: etree._Element | None = None
    held_bytes = held_tags = 0
    try:
        for block in blocks:
            held_bytes += len(block)
            held_tags += block.count(b"<")
            for event, node in _events(parser, block):
                if root is None:
                    root = _checked_root(node)
                if unfinished is None and event == "start" and node.tag in _WHOLE:
                    unfinished = node
                elif (event == "start") if unfinished is None else (node is unfinished):
                    unfinished = None
                    held_bytes = held_tags = 0
                    yield node
            is_limited = not is_ours and not (only_sections and unfinished is None)
            if is_limited and (held_bytes > MAX_SECTION_BYTES or held_tags > MAX_SECTION_TAGS):
                raise MalformedError(f"has a section of over {MAX_SECTION_BYTES:,} bytes or {MAX_SECTION_TAGS:,} tags")
            _prune(root, unfinished)
        parser.close()
    except etree.XMLSyntaxError as error:
        raise MalformedError(f"is not well-formed XML ({error.msg})") from None
    if root is None:
        raise MalformedError("has no mets root")


def _events(parser: "etree.XMLPullParser[Any]", block: bytes) -> Iterator[tuple[str, Any]]:
    """What comes before a fault is still handed out, so damage late in a file does not hide its header."""
    try:
        parser.feed(block)
    except etree.XMLSyntaxError:
        yield from parser.read_events()
        raise
    yield from parser.read_events()


def _checked_root(node: etree._Element) -> etree._Element:
    if node.tag != M + "mets" or node.getparent() is not None:
        raise MalformedError("has no mets root")
    if node.getroottree().docinfo.doctype:
        raise MalformedError("has a DOCTYPE")
    return node


def _prune(node: etree._Element | None, unfinished: etree._Element | None) -> None:
    while node is not None and node is not unfinished and len(node):
        del node[:-1]
        node = node[0]
