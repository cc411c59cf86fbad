"""What the first bytes of a file say. This is a quick second opinion, not an identification."""

import re

from crate_server.hub.characterisation.formats import BINARY, HTML, TEXT, XML

HEAD_BYTES = 4096
UTF8_MARK = b"\xef\xbb\xbf"
_WIDE_MARKS = {
    b"\xff\xfe\x00\x00": "UTF-32LE",
    b"\x00\x00\xfe\xff": "UTF-32BE",
    b"\xff\xfe": "UTF-16LE",
    b"\xfe\xff": "UTF-16BE",
}
_LETTER = rb"[\t\n\r -~\xa0-\xfe]"
_WIDE_STARTS = {
    "UTF-16LE": re.compile(rb"(?:%b\0){8}" % _LETTER),
    "UTF-16BE": re.compile(rb"(?:\0%b){8}" % _LETTER),
    "UTF-32LE": re.compile(rb"(?:%b\0\0\0){8}" % _LETTER),
    "UTF-32BE": re.compile(rb"(?:\0\0\0%b){8}" % _LETTER),
}
_SIGNATURES = {
    "image/jpeg": rb"\xff\xd8\xff",
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/gif": rb"GIF8[79]a",
    "image/tiff": rb"II[*+]\0|MM\0[*+]",
    "image/webp": rb"RIFF.{4}WEBP",
    "image/bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "image/jp2": rb"\0\0\0\x0cjP  ",
    "image/avif": rb".{4}ftypavi[fs]",
    "image/vnd.microsoft.icon": rb"\0\0\x01\0[^\0]\0...[\0\xff][\0\x01]\0",
    "application/pdf": rb"%PDF-",
    "application/zip": rb"PK\x03\x04|PK\x05\x06",
    "application/gzip": rb"\x1f\x8b\x08",
    "application/ogg": rb"OggS\0",
    "audio/wav": rb"(?:RIFF|RF64).{4}WAVE",
    "audio/aiff": rb"FORM.{4}AIF[FC]",
    "audio/flac": rb"fLaC[\0\x80]",
    "font/woff": rb"wOFF",
    "font/woff2": rb"wOF2",
}
_SIGNATURE = re.compile(b"|".join(b"(%b)" % pattern for pattern in _SIGNATURES.values()), re.S)
_TYPES = ("", *_SIGNATURES)
_PROLOG = rb"(?:\s++|<!--.*?-->|<\?xml[^>]*+>)*+"
_HTML = re.compile(_PROLOG + rb"<(?:!doctype\s+html|html)[\s>]", re.I | re.S)
_HTML5 = re.compile(_PROLOG + rb"""<!doctype\s+html\s*(?:>|system\s+["']about:legacy-compat)""", re.I | re.S)
_HTML_3_OR_4 = re.compile(
    _PROLOG + rb"""<!doctype\s+html\s+public\s+["']-//W3C//DTD """
    rb"""HTML (?:3\.2(?: Final)?|4\.01?(?: Transitional| Frameset)?)//EN["']""",
    re.I | re.S,
)
_NO_DOCTYPE = re.compile(_PROLOG + rb"(?!<!)", re.S)
_LONG_PROLOG = re.compile(_PROLOG + rb"(?:<!--|<?!?\Z|<!doctype[^>]*\Z)", re.I | re.S)
_LETTERS_ONLY = re.compile(rb"GIF8|%PDF|RIFF|RF64|FORM|wOF")
"""The starts of signatures with which a sentence can begin too."""
_BINARY_BYTE = re.compile(rb"[\0-\x08]")
_PDF_SYNTAX = re.compile(rb"\A%PDF-\d\.\d[ \t]*[\r\n%]|\d\s+\d+\s+obj\b")
_CONTROL = re.compile(rb"[\0-\x06\x10-\x19\x1c-\x1f]")


def type_of_head(head: bytes) -> str | None:
    """A media type, BINARY for other bytes that are not text, or None where they do not tell."""
    if (match := _SIGNATURE.match(head)) and not imitated_type(head):
        return _TYPES[match.lastindex or 0]
    text = _narrow(head)
    if _HTML.match(text):
        return HTML
    if not text or b"\n%PDF-" in head[:1024] or (head.startswith(b"ID3") and b"\0" in head[:10]):
        return None  # A PDF may start late, and several audio formats can follow an ID3 tag.
    if b"\0" in text or (not text.isascii() and len(_CONTROL.findall(text)) > len(text) // 50):
        return BINARY
    return XML if text.startswith(b"<?xml") else TEXT


def imitated_type(head: bytes) -> str | None:
    """The format with whose signature a mere text begins, as in "GIF89a is"."""
    if not _LETTERS_ONLY.match(head) or _BINARY_BYTE.search(head) or _PDF_SYNTAX.search(head):
        return None
    match = _SIGNATURE.match(head)
    return _TYPES[match.lastindex or 0] if match else None


def has_long_prolog(head: bytes) -> bool:
    """Whether comments or white space push the DOCTYPE, if there is one, out of the head."""
    return len(head) >= HEAD_BYTES and bool(_LONG_PROLOG.match(_narrow(head)))


def is_html5(head: bytes) -> bool:
    return bool(_HTML5.match(_narrow(head)))


def is_html_3_or_4(head: bytes) -> bool:
    return bool(_HTML_3_OR_4.match(_narrow(head)))


def lacks_doctype(head: bytes) -> bool:
    start = _NO_DOCTYPE.match(text := _narrow(head))
    return start is not None and (start.end() < len(text) or len(head) < HEAD_BYTES)


def has_byte_order_mark(head: bytes) -> bool:
    return head.startswith((UTF8_MARK, *_WIDE_MARKS))


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or by a start of Latin letters with zeros beside each."""
    if head[:1] in b"\xff\xfe\0" and (marked := [name for mark, name in _WIDE_MARKS.items() if head.startswith(mark)]):
        return marked[0]
    if b"\0" in head[:2] and len(head) >= 16:
        return next((name for name, start in _WIDE_STARTS.items() if start.match(head)), None)
    return None


def _narrow(head: bytes) -> bytes:
    encoding = wide_encoding(head)
    return (head.decode(encoding, "replace").encode() if encoding else head).removeprefix(UTF8_MARK)
