"""Reading the text of a stored file, whatever its kind."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from crate_server.appraisal.search.file_text import MAX_CHARACTERS, MAX_FILE_BYTES, FileText, Unread, file_text
from crate_server.appraisal.search.html_text import read_html
from crate_server.appraisal.search.pdf_text import PdfReader
from crate_server.hub import Package, StoredFile, layout
from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.pages import CSS_TYPE, HTML_TYPES, bare_type, detect_encoding

KINDS = ("html", "text", "pdf")
_PDF = "application/pdf"
_SIGNED_AS_PDF = f"bytes: {_PDF}"
_NOT_PROSE = frozenset({CSS_TYPE, "text/javascript", "text/ecmascript", "text/x-javascript", "text/rtf"})
_PARAGRAPH_END = re.compile(r"\n\s*\n|\t")
_ASCII_ONLY = bytes(range(128)) + b"?" * 128


def kind_of_text(media_type: str) -> str | None:
    """One of KINDS, or None for a type that is not searched."""
    name = bare_type(media_type)
    if name in HTML_TYPES:
        return "html"
    if name in (_PDF, "application/x-pdf"):
        return "pdf"
    return "text" if name.startswith("text/") and name not in _NOT_PROSE else None


def searched_type(file: StoredFile) -> str:
    """The media type, with the charset that the file was served with. A PDF is one whatever it was served as."""
    found = file.findings
    is_untyped = bare_type(file.media_type) == UNKNOWN_TYPE
    if _SIGNED_AS_PDF in found.disagreement or (is_untyped and (found.format_name or "").startswith("Acrobat PDF")):
        return _PDF
    parameters = (file.media_type.partition(";")[2], (file.content_type or "").partition(";")[2])
    return ";".join([bare_type(file.media_type), *filter(None, parameters)])


def read_text(package: Package, file: StoredFile, pdf_reader: PdfReader) -> FileText:
    if file.size > MAX_FILE_BYTES:
        return FileText(unread=Unread.TOO_LARGE)
    chunks = package.read(file)
    media_type = searched_type(file)
    try:
        text = None if kind_of_text(media_type) == "pdf" else _read_encoded(chunks, media_type)
        deque(chunks, maxlen=0)  # The digest is checked after the last.
    except layout.DamagedPackageError:
        return FileText(unread=Unread.DAMAGED)
    return text or pdf_reader.read(package.locate(file.content.location))


def _read_encoded(chunks: Iterator[bytes], media_type: str) -> FileText:
    head = next(chunks, b"")
    encoding = detect_encoding(head, media_type)
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    # With its other bytes masked, only a declaration could still make it Windows-1252.
    is_guessed = encoding == "cp1252" and detect_encoding(head.translate(_ASCII_ONLY), media_type) != encoding
    doubts = [Unread.GUESSED] if is_guessed else []
    decoded = _decode(chain([head], chunks), encoding, doubts)
    text = read_html(decoded) if kind_of_text(media_type) == "html" else _read_plain(decoded)
    return replace(text, unread=doubts[0]) if doubts and not text.unread else text


def _decode(chunks: Iterator[bytes], encoding: str, doubts: list[Unread]) -> Iterator[str]:
    """Adds to `doubts` if the bytes do not fit the encoding."""
    decoder = codecs.getincrementaldecoder(encoding)()
    for chunk in chain(chunks, [b""]):
        state = decoder.getstate()
        try:
            text = decoder.decode(chunk, final=not chunk)
        except UnicodeError:
            doubts.append(Unread.UNDECODABLE)
            decoder.errors = "replace"
            decoder.setstate(state)
            try:
                text = decoder.decode(chunk, final=not chunk)
            except UnicodeError:  # ISO-2022 cannot carry a long, unfinished escape over to the next chunk.
                decoder.reset()
                text = chunk.decode(encoding, "replace")
        # Signs of UTF-16 and of ISO-2022 that nothing declared.
        if "\0" in text or "\x1b$" in text:
            doubts.append(Unread.UNDECODABLE)
        yield text.replace("\0", "")


def _read_plain(decoded: Iterator[str]) -> FileText:
    text = ""
    for piece in decoded:
        text += piece
        if len(text) > MAX_CHARACTERS:
            break
    unread = Unread.TOO_LONG if len(text) > MAX_CHARACTERS else None
    paragraphs = _PARAGRAPH_END.split(text[:MAX_CHARACTERS].replace("\r\n", "\n").replace("\r", "\n"))
    return file_text("\n".join(filter(None, (" ".join(paragraph.split()) for paragraph in paragraphs))), unread=unread)
