"""What the first bytes of a file say. This is a quick second opinion, not an identification."""

import re

from crate_server.hub.characterisation.formats import BINARY, HTML, TEXT, XML

HEAD_BYTES = 4096
_WIDE_MARKS = {
    b"\xff\xfe\x00\x00": "UTF-32LE",
    b"\x00\x00\xfe\xff": "UTF-32BE",
    b"\xff\xfe": "UTF-16LE",
    b"\xfe\xff": "UTF-16BE",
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
_CONTROL = re.compile(rb"[\0-\x06\x10-\x19\x1c-\x1f]")


def type_of_head(head: bytes) -> str | None:
    """A media type, BINARY for other bytes that are not text, or None where they do not tell."""
    if match := _SIGNATURE.match(head):
        return _TYPES[match.lastindex or 0]
    text = _narrow(head)
    if _HTML.match(text):
        return HTML
    if not text or b"\n%PDF-" in head[:1024] or (head.startswith(b"ID3") and b"\0" in head[:10]):
        return None  # A PDF may start late, and several audio formats can follow an ID3 tag.
    if b"\0" in text or (not text.isascii() and len(_CONTROL.findall(text)) > len(text) // 50):
        return BINARY
    return XML if text.startswith(b"<?xml") else TEXT


def is_html5(head: bytes) -> bool:
    return bool(_HTML5.match(_narrow(head)))


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark or, in UTF-16, by a start of Latin letters with a zero beside each."""
    if head[:1] in b"\xff\xfe\0" and (marked := [name for mark, name in _WIDE_MARKS.items() if head.startswith(mark)]):
        return marked[0]
    if b"\0" in head[:2] and len(head) >= 16:
        for name, letters, zeros in (("UTF-16LE", head[:16:2], head[1:16:2]), ("UTF-16BE", head[1:16:2], head[:16:2])):
            if not any(zeros) and letters.isascii() and not _CONTROL.search(letters):
                return name
    return None


def _narrow(head: bytes) -> bytes:
    encoding = wide_encoding(head)
    return (head.decode(encoding, "replace").encode() if encoding else head).removeprefix(b"\xef\xbb\xbf")
