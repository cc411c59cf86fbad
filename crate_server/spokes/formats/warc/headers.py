"""Headers as WARC and HTTP both write them, and the digests that a WARC header states."""

import base64
import hashlib
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from crate_server.spokes.formats.warc.blocks import Block
from crate_server.spokes.sources import digests_of, known_algorithm

MAX_HEADER = 2**20
_END_OF_HEADER = re.compile(rb"\n\r{0,2}\n")  # A second CR comes from a transfer in text mode.
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_DECODERS: tuple[Callable[[str], bytes], ...] = (
    bytes.fromhex,
    lambda text: base64.b32decode(text + "=" * (-len(text) % 8), casefold=True),
    lambda text: base64.urlsafe_b64decode(text + "=="),
)


class Header(NamedTuple):
    """A first line and the fields below it. `size` is in bytes, with the empty line."""

    line: str
    fields: list[tuple[str, str]]
    size: int

    def by_name(self) -> dict[str, str]:
        """Names are in lower case. Of a repeated field the first counts."""
        return {name.lower(): value for name, value in reversed(self.fields)}

    def joined(self, wanted: str) -> str:
        """All the values of a field that may be repeated."""
        return ", ".join(value for name, value in self.fields if name.lower() == wanted)


def split_header(data: bytes) -> Header | None:
    """None if it does not end in `data`."""
    if not (end := _END_OF_HEADER.search(data)):
        return None
    text = re.sub(r"\r?\n[ \t]+", " ", data[: end.start()].decode("utf-8", "surrogateescape"))
    first, *lines = re.split(r"\r?\n", text)
    pairs = (line.partition(":") for line in lines)
    return Header(first.strip(), [(name.strip(), value.strip()) for name, _, value in pairs], end.end())


def read_header(block: Block) -> Header | None:
    size = block.part(0, MAX_HEADER).find(_END_OF_HEADER, 0)
    return split_header(block.read(0, size + len(b"\r\n\r\n"))) if size < MAX_HEADER else None


def header_bytes(first_line: str, fields: Iterable[tuple[str, str]]) -> bytes:
    lines = (first_line, *(f"{name}: {value}" for name, value in fields), "")
    return "".join(f"{_CONTROL.sub(' ', line)}\r\n" for line in lines).encode(errors="surrogateescape")


def digest_label(sha1: str) -> str:
    """From hexadecimal."""
    return f"sha1:{base64.b32encode(bytes.fromhex(sha1)).decode()}"


def parse_digest(label: str) -> str | None:
    """As `sha1:HEX`, whether it was written in base 16, 32 or 64. None if the algorithm is unknown.

    A value that is no digest is kept as `sha1:?`, which nothing matches.
    """
    name, _, stated = label.partition(":")
    if not (algorithm := known_algorithm(name)):
        return None
    for decode in _DECODERS:
        with suppress(ValueError):
            digest = decode(stated.strip().rstrip("="))
            if len(digest) == hashlib.new(algorithm, usedforsecurity=False).digest_size:
                return f"{algorithm}:{digest.hex()}"
    return f"{algorithm}:?"


def matches(digest: str | None, chunks: Iterable[bytes]) -> bool:
    """`digest` is from `parse_digest`. Without one, any bytes pass."""
    if digest is None:
        return True
    algorithm, _, stated = digest.partition(":")
    return digests_of(chunks, [algorithm])[algorithm] == stated
