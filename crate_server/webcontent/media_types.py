"""A file's media type: by its name as Apache's mod_mime reads it, and by libmagic where the name says nothing."""

import functools
import mimetypes
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from crate_server.webcontent.pages import HTML_TYPES, bare_type, detect_encoding

UNKNOWN_TYPE = "application/octet-stream"
EMBEDDED_TYPES = ("image/", "audio/", "video/", "font/", "text/css", "text/javascript")
"""How the types of what pages embed begin."""
HEAD_BYTES = 2**16
"""How much of a file's start is enough to tell its type."""
_TYPE = re.compile(r"[a-z0-9][a-z0-9!#$&^_.+-]*/[a-z0-9][a-z0-9!#$&^_.+-]*")
_STATED_TYPE = re.compile(r"[\w!#$&^.+-]{1,100}/[\w!#$&^.+-]{1,100}", re.ASCII)
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]{1,40})""", re.IGNORECASE | re.ASCII)
_TRANSPORT_STREAM = "video/mp2t"
# Packets of 188 bytes that start with G, each after a time code in M2TS. Text can have the Gs, but has no NUL.
_PACKETS = re.compile(rb"(?=.{0,2000}\0)(?:(?:G.{187}){4}|(?:.{4}G.{187}){4})", re.DOTALL)
_AMBIGUOUS = ("ts", "mts")
"""Extensions of both transport streams and TypeScript, which mime.types gives to yet other formats."""
# What the web needs and an older or absent mime.types lacks.
_WEB_TYPES = {
    ".bz2": "application/x-bzip2",
    ".gz": "application/gzip",
    ".m2ts": _TRANSPORT_STREAM,
    ".md": "text/markdown",
    ".tgz": "application/gzip",
    ".webp": "image/webp",
    ".woff": "font/woff",
    ".woff2": "font/woff2",
    ".xhtml": "application/xhtml+xml",
}
_LANGUAGE = re.compile(
    "ar|be|bg|bn|br|ca|cs|cy|da|de|el|en|eo|es|et|eu|fa|fi|fr|ga|he|hi|hr|hu|hy|id|is|it|ja|ka|ko|lt|lv|mk|nb|nl|nn|no"
    "|pt|pt-br|ro|ru|sk|sl|sq|sr|sv|ta|th|tr|uk|ur|vi|zh-cn|zh-tw"
)
_CHARSETS = {
    "ascii": "us-ascii",
    "big5": "big5",
    "cp-1251": "windows-1251",
    "euc-jp": "euc-jp",
    "euc-kr": "euc-kr",
    "gb2312": "gb2312",
    "jis": "iso-2022-jp",
    "koi8-r": "koi8-r",
    "latin1": "iso-8859-1",
    "latin2": "iso-8859-2",
    "sjis": "shift_jis",
    "utf16": "utf-16",
    "utf8": "utf-8",
    **{f"iso8859-{part}": f"iso-8859-{part}" for part in range(1, 17)},
}


@dataclass(frozen=True)
class NameMeaning:
    """What the extensions of a name such as `x.html.ja.utf8` say."""

    media_type: str | None = None
    language: str | None = None
    charset: str | None = None


def read_name(name: str | bytes | os.PathLike[str]) -> NameMeaning:
    return _read_extensions(os.path.basename(os.fsdecode(name)).lstrip(".").partition(".")[2].lower())


def type_of_content(head: bytes) -> str:
    """The type of content that starts with `head`. Without libmagic, all but transport streams are unknown."""
    if _PACKETS.match(head):
        return _TRANSPORT_STREAM
    identify = _libmagic()
    found = identify(head).lower() if identify and head else ""
    return found if _TYPE.fullmatch(found) else UNKNOWN_TYPE


def type_of_file(path: str | bytes | os.PathLike[str]) -> str:
    """A type without parameters. Reads the file only if its name does not tell, and may then raise OSError."""
    if media_type := read_name(path).media_type:
        return media_type
    with open(path, "rb") as file:
        return type_of_content(file.read(HEAD_BYTES))


@functools.lru_cache(maxsize=1024)
def _read_extensions(extensions: str) -> NameMeaning:
    media_type = language = charset = None
    for extension in extensions.split("."):
        # Some language codes are extensions too: page.html.es is Spanish, script.es is ECMAScript.
        if media_type and _LANGUAGE.fullmatch(extension):
            language = extension
        elif extension in _CHARSETS:
            charset = _CHARSETS[extension]
        elif extension in _AMBIGUOUS:
            media_type = None
        elif known := _types().get(f".{extension}"):
            media_type = known
        elif _LANGUAGE.fullmatch(extension):
            language = extension
    return NameMeaning(media_type, language, charset)


@functools.cache
def _types() -> dict[str, str]:
    """Python's table under the system's mime.types, which Apache reads too."""
    if not mimetypes.inited:
        mimetypes.init()
    return _WEB_TYPES | {extension.lower(): kind.lower() for extension, kind in mimetypes.types_map.items()}


@functools.cache
def _libmagic() -> Callable[[bytes], str] | None:
    try:
        import magic
    except ImportError:
        return None

    def identify(head: bytes) -> str:
        try:
            return magic.from_buffer(head, mime=True)
        except magic.MagicException:
            return ""

    return identify


def media_type_of(content_type: str, name: bytes, content: bytes | Path) -> str:
    """The type of a file that was served with this header, as near to the publisher's as is safe.

    That is the bare type, by name or content if the server gives none, so that a later harvest finds the file
    unchanged. A charset stays only if the text needs it.
    """
    if isinstance(content, Path):
        with content.open("rb") as file:
            content = file.read(HEAD_BYTES + 1)
    head = content[:HEAD_BYTES]
    is_longer = len(content) > HEAD_BYTES
    kind = bare_type(content_type.partition(",")[0])
    if kind == UNKNOWN_TYPE or not _STATED_TYPE.fullmatch(kind):
        kind = read_name(name).media_type or type_of_content(head)
    charset = _CHARSET.search(content_type)
    if not (charset and (kind.startswith("text/") or kind in HTML_TYPES)):
        return kind
    told = detect_encoding(head, content_type)
    found = detect_encoding(head)
    is_needed = told != found and (is_longer or head.decode(told, "replace") != head.decode(found, "replace"))
    return f"{kind}; charset={charset[1].lower()}" if is_needed else kind
