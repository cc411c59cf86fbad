"""Telling a real conflict between media types from two names for one thing, or a general name and a specific one."""

import re
from functools import lru_cache

from crate_server.webcontent.media_types import UNKNOWN_TYPE
from crate_server.webcontent.pages import bare_type

TEXT = "text/plain"
XML = "application/xml"
HTML = "text/html"
BINARY = "binary data"
_ZIP = "application/zip"
_GZIP = "application/gzip"
_SVG = "image/svg+xml"

# Without the `x-` that many of them are also written with.
_ALIASES = {
    UNKNOWN_TYPE: "binary/octet-stream application/binary application/unknown application/download "
    "application/force-download application/httpd-php",
    XML: "text/xml",
    HTML: "application/xhtml+xml",
    _ZIP: "application/zip-compressed",
    _GZIP: "application/gunzip application/gtar-compressed application/compressed-tar application/tgz",
    "application/json": "text/json",
    "application/pdf": "application/acrobat application/illustrator",
    "text/javascript": "application/javascript application/ecmascript text/ecmascript",
    "image/jpeg": "image/jpg image/pjpeg",
    "image/png": "image/apng image/vnd.mozilla.apng",
    "image/bmp": "image/ms-bmp",
    "image/jp2": "image/jpx image/jpm image/jph",
    "image/vnd.microsoft.icon": "image/icon image/ico",
    "audio/wav": "audio/wave audio/vnd.wave",
    "audio/aiff": "audio/aif audio/aifc",
    "audio/flac": "application/flac",
    "audio/mpeg": "audio/mp3 audio/mpeg3",
    "application/ogg": "audio/ogg video/ogg audio/opus audio/vorbis",
    "font/woff": "application/font-woff",
    "font/woff2": "application/font-woff2",
}
_CANONICAL = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
_BUILT_ON = (
    (re.compile(r".*\+xml"), XML),
    (re.compile(r".*\+json"), "application/json"),
    (re.compile(r".*\+zip|.*/(java-archive|vnd\.openxmlformats-.*)"), _ZIP),
    (re.compile(r"text/(?!plain$).*|application/(xml|json)"), TEXT),
)
_SIGNED = frozenset(
    {"image/jpeg", "image/png", "image/gif", "image/webp", "application/pdf", "audio/flac", "font/woff", "font/woff2"}
)
"""Formats that always begin with a signature that we know."""
_FINAL = _SIGNED | {HTML, "image/bmp", "audio/wav", "audio/aiff"}
"""Formats on which no other is built, so any other name conflicts with them."""
_KNOWN = _FINAL | {TEXT, XML, _ZIP, _GZIP, _SVG, "image/tiff", "text/css", "application/msword", *_ALIASES}
# XHTML is served as either; a compressed SVG keeps its type.
_PAIRS = ({HTML, XML}, {_SVG, _GZIP})


@lru_cache(maxsize=1024)
def conflict(one: str, other: str) -> bool:
    """Whether one file cannot be both. Of types that we do not know, one may be an alias, so they pass."""
    first = _lineage(one)
    second = _lineage(other)
    names = {first[0], second[0]}
    if UNKNOWN_TYPE in names or first[0] in second or second[0] in first or names in _PAIRS:
        return False
    if BINARY in names:
        return TEXT in first + second or bool(names & _SIGNED)
    return bool(names & _FINAL) or names <= _KNOWN or (first[-1] != second[-1] and {first[-1], second[-1]} <= _KNOWN)


def usual_name(media_type: str) -> str:
    return _lineage(media_type)[0]


def is_text(media_type: str) -> bool:
    return TEXT in _lineage(media_type)


def is_xml(media_type: str) -> bool:
    return XML in _lineage(media_type) or media_type.startswith("application/xhtml")


@lru_cache(maxsize=1024)
def _lineage(media_type: str) -> tuple[str, ...]:
    """The type under its usual name, then those that it is built on."""
    name = bare_type(media_type).replace("/x-", "/")
    name = _CANONICAL.get(name, name)
    base = next((base for pattern, base in _BUILT_ON if pattern.fullmatch(name)), None)
    return (name, *_lineage(base)) if base else (name,)
