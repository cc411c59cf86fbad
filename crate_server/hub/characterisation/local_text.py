"""The encoding and line ends of a text, from all of its bytes."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from crate_server.hub.characterisation.records import TextFacts
from crate_server.hub.characterisation.signatures import wide_encoding
from crate_server.webcontent.pages import detect_encoding

_BLOCK = 2**16
_UNKNOWN = "UNKNOWN-8BIT"
_CODEC_NAMES = {
    "cp932": "Shift_JIS",
    "cp949": "EUC-KR",
    "cp874": "TIS-620",
    "euc_jp": "EUC-JP",
    "iso2022_jp": "ISO-2022-JP",
    "big5hkscs": "Big5-HKSCS",
    "mac-roman": "macintosh",
}


def text_facts(stream: IO[bytes], head: bytes, media_type: str) -> TextFacts:
    wide = wide_encoding(head)
    utf8 = codecs.getincrementaldecoder("utf-8")()
    is_ascii = is_utf8 = True
    line_ends: set[str] = set()
    for block in _blocks(stream, wide):
        is_ascii = is_ascii and block.isascii()
        if is_utf8 and not is_ascii:
            is_utf8 = False
            with suppress(UnicodeDecodeError):
                utf8.decode(block)
                is_utf8 = True
        line_ends.update(_line_ends(block))
    is_utf8 = is_utf8 and not wide and not utf8.getstate()[0]
    if wide:
        charset = wide
    elif is_ascii and b"\x1b$" not in head:
        charset = "US-ASCII"
    else:
        charset = "UTF-8" if is_utf8 and not is_ascii else _declared(head, media_type)
    return TextFacts(charset, frozenset(line_ends), is_utf8=is_utf8)


def _blocks(stream: IO[bytes], wide: str | None) -> Iterator[bytes]:
    """In an encoding of which ASCII is a part, and never cut between a CR and its LF."""
    decoder = codecs.getincrementaldecoder(wide)("replace") if wide else None
    held = b""
    stream.seek(0)
    while block := stream.read(_BLOCK):
        block = held + (decoder.decode(block).encode() if decoder else block)
        held = b"\r" if block.endswith(b"\r") else b""
        yield block.removesuffix(held)
    yield held


def _line_ends(block: bytes) -> list[str]:
    if b"\r" not in block:
        return ["LF"] if b"\n" in block else []
    pairs = block.count(b"\r\n")
    counts = {"CR/LF": pairs, "CR": block.count(b"\r") - pairs, "LF": block.count(b"\n") - pairs}
    return [name for name, count in counts.items() if count]


def _declared(head: bytes, media_type: str) -> str:
    """The encoding that the header or the text declares. We do not guess."""
    codec = detect_encoding(head, media_type)
    is_declared = "charset" in media_type.lower() or b"charset" in head.lower() or b"encoding=" in head[:200]
    if codec.startswith("utf") or not is_declared:
        return _UNKNOWN
    return _CODEC_NAMES.get(codec) or codec.replace("cp125", "windows-125").replace("iso8859", "ISO-8859")
