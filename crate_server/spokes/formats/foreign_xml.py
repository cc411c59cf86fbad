"""XML as other software and people's editors save it: any encoding, even one that its declaration does not name."""

import codecs
import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from lxml import etree

from crate_server.config.user_files import WIDE_MARKS
from crate_server.crate import CrateError
from crate_server.crate.xml_stream import parse_small
from crate_server.hub import profile
from crate_server.spokes.model import InvalidSourceError

_MARKS = (*WIDE_MARKS, (codecs.BOM_UTF8, "utf-8"), (b"<\0", "utf-16-le"), (b"\0<", "utf-16-be"))
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)""")
_PROLOG = re.compile(r"\A[\ufeff\s]*(<\?xml\s[^>]*>)?")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
log = logging.getLogger(__name__)


def in_utf8(chunks: Iterable[bytes], name: str) -> Iterator[bytes]:
    """The document without its declaration. Bytes that should be UTF-8 and are not are read as Windows-1252."""
    remaining = iter(chunks)
    first = next(remaining, b"")
    encoding = _encoding(first, name)
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "strict")
    warned = False

    def encoded(text: str) -> bytes:
        nonlocal warned
        if not text.isascii() and _STRAY_BYTE.search(text):
            if not warned:
                log.warning("%s is not UTF-8, so it was read as Windows-1252; check its letters.", name)
            warned = True
            text = _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
        return text.encode()

    try:
        yield encoded(_PROLOG.sub("", decoder.decode(first)))
        yield from (encoded(decoder.decode(chunk)) for chunk in remaining)
        yield encoded(decoder.decode(b"", final=True))
    except UnicodeError:
        raise InvalidSourceError(f"{name} is not valid {encoding}") from None


def parse_foreign(data: bytes, name: str) -> etree._Element:
    with reading_xml(name):
        return parse_small(b"".join(in_utf8([data], name)))


def parse_mods(data: bytes, name: str) -> str:
    record = parse_foreign(data, name)
    if record.tag != f"{{{profile.MODS}}}mods":
        raise InvalidSourceError(f"{name} is not MODS")
    return etree.tostring(record, encoding="unicode")


@contextmanager
def reading_xml(name: str) -> Iterator[None]:
    try:
        yield
    except CrateError as error:
        raise InvalidSourceError(f"{name} cannot be read, as {error}") from None


def local_name(node: etree._Element) -> str:
    return node.tag.rpartition("}")[2] if isinstance(node.tag, str) else ""


def text_of(node: etree._Element | None) -> str:
    return "" if node is None else "".join(node.xpath(".//text()")).strip()


def _encoding(head: bytes, name: str) -> str:
    if marked := next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None):
        return marked
    declared = match[1].decode() if (match := _DECLARED.match(head)) else "utf-8"
    try:
        "".encode(declared)
        encoding = codecs.lookup(declared).name
    except (LookupError, UnicodeError):
        raise InvalidSourceError(f"{name} declares the unknown encoding {declared[:40]}") from None
    # A declaration that could be read as ASCII is in no wide encoding, whatever it says.
    return "utf-8" if encoding.startswith(("utf-8", "utf-16", "utf-32", "ascii")) else encoding
