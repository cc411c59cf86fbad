"""The addresses in a sitemap or a sitemap index: XML, a feed or plain text, gzipped or not."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from crate_server.config.sizes import format_size
from crate_server.crate import CrateError
from crate_server.crate.xml_stream import StreamParser, TextBuffer
from crate_server.webcontent.pages import detect_encoding

MAX_BYTES = 100 * 10**6
"""Twice what the sitemap protocol allows."""
_BLOCK = 2**18
_SIGNATURE = re.compile(rb"^\x1f\x8b|^[\s\x80-\xff]*https?://|<(\w+:)?(urlset|sitemapindex)\b")
_ADDRESS_ELEMENTS = ("loc", "link")


class SitemapError(Exception):
    """The rest of a sitemap cannot be read, for the reason in this clause."""


class SitemapEntry(NamedTuple):
    """An address that a sitemap lists: a page, or a further sitemap."""

    url: str
    is_sitemap: bool = False


def looks_like_sitemap(path: Path) -> bool:
    """By its content, because servers give sitemaps any type, and many answer any address with a page."""
    with path.open("rb") as file:
        return _SIGNATURE.search(file.read(2**12).replace(b"\0", b"")) is not None


def read_sitemap(path: Path) -> Iterator[SitemapEntry]:
    """Yields what comes before a fault, then raises SitemapError."""
    try:
        blocks = _blocks(path)
        # Templates often print a blank line before the XML declaration.
        head = next(blocks, b"").removeprefix(b"\xef\xbb\xbf").lstrip()
        is_xml = head.lstrip(b"\xff\xfe\0").startswith(b"<")
        yield from (_xml_entries if is_xml else _text_entries)(chain([head], blocks))
    except CrateError as error:
        raise SitemapError(str(error)) from None
    except (gzip.BadGzipFile, zlib.error, EOFError):
        raise SitemapError("its compression is damaged") from None


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        while block := source.read(_BLOCK):
            if source.tell() > MAX_BYTES:
                raise SitemapError(f"it is larger than {format_size(MAX_BYTES)}")
            yield block


def _text_entries(blocks: Iterator[bytes]) -> Iterator[SitemapEntry]:
    for line in _lines(blocks):
        if line.strip().lower().startswith(("http://", "https://")):
            yield SitemapEntry(line.strip())


def _lines(blocks: Iterator[bytes]) -> Iterator[str]:
    head = next(blocks)
    decoder = codecs.getincrementaldecoder(detect_encoding(head))("replace")
    rest = ""
    for block in chain([head], blocks):
        *lines, rest = re.split("[\r\n]", rest[:_BLOCK] + decoder.decode(block))
        yield from lines
    yield rest


def _xml_entries(blocks: Iterator[bytes]) -> Iterator[SitemapEntry]:
    locations = _Locations()
    parser = StreamParser(locations)
    try:
        for block in blocks:
            parser.feed(block)
            yield from locations.take()
        parser.close()
    except CrateError:
        yield from locations.take()
        raise
    yield from locations.take()


class _Locations:
    """A collector of addresses. It ignores namespaces: sites get them wrong, and images have a `loc` too."""

    def __init__(self) -> None:
        self._open: list[str] = []
        self._text = TextBuffer()
        self._found: list[SitemapEntry] = []

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        self._open.append(tag.rpartition("}")[2])
        if self._open[-1] == "link" and "href" in attributes:
            self._found.append(SitemapEntry(attributes["href"]))

    def data(self, text: str) -> None:
        if self._open and self._open[-1] in _ADDRESS_ELEMENTS:
            self._text.add(text)

    def end(self, tag: str) -> None:
        if self._open.pop() in _ADDRESS_ELEMENTS and (url := self._text.take().strip()):
            self._found.append(SitemapEntry(url, self._open[-1:] == ["sitemap"]))

    def take(self) -> list[SitemapEntry]:
        found, self._found = self._found, []
        return found
