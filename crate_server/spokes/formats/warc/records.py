"""The framing of WARC records. warcio is made to carry on past damage, and a cut-off file must be refused here."""

import base64
import hashlib
import re
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from crate_server.crate import FileContent
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.sources import digests_of, known_algorithm

MAX_HEADER = 2**20
CRATE_ALIAS = "Crate-Alias"
"""Marks a record that is there only so that a folder's address replays its index page."""
FILE_COUNT = "crate-server-files"
HEADERS_LABEL = "http-headers"
MODS_TYPE = "application/mods+xml"
_END_OF_HEADER = re.compile(rb"\r?\n\r?\n")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


@dataclass(frozen=True)
class WarcRecord:
    """One record. `fields` have names in lower case; `block` is a file that lasts until the next record is read."""

    fields: Mapping[str, str]
    block: Path
    name: str

    @property
    def target(self) -> str:
        return self.fields.get("warc-target-uri", "").removeprefix("<").removesuffix(">")

    @property
    def is_partial(self) -> bool:
        return "warc-truncated" in self.fields or "warc-segment-number" in self.fields


def gzipped_record(fields: Mapping[str, str], block: Callable[[], Iterable[bytes]]) -> Iterator[bytes]:
    """One gzip member. The block is read twice, as its length and digest come first."""
    digest = hashlib.sha1(usedforsecurity=False)
    size = 0
    for chunk in block():
        digest.update(chunk)
        size += len(chunk)
    fields = {**fields, "WARC-Block-Digest": digest_label(digest.digest()), "Content-Length": str(size)}
    compressor = zlib.compressobj(wbits=31)
    for chunk in chain([header_bytes("WARC/1.1", fields.items())], block(), [b"\r\n\r\n"]):
        yield compressor.compress(chunk)
    yield compressor.flush()


def header_bytes(first_line: str, fields: Iterable[tuple[str, str]]) -> bytes:
    lines = (first_line, *(f"{name}: {value}" for name, value in fields), "")
    return "".join(f"{_CONTROL.sub(' ', line)}\r\n" for line in lines).encode(errors="replace")


def digest_label(sha1: bytes) -> str:
    return f"sha1:{base64.b32encode(sha1).decode()}"


def matches(label: str, chunks: Iterable[bytes]) -> bool:
    """Writers use base 32, 16 or 64. A digest of an unknown algorithm cannot be judged, and passes."""
    name, _, stated = label.partition(":")
    if not (algorithm := known_algorithm(name)):
        return True
    found = bytes.fromhex(digests_of(chunks, [algorithm])[algorithm])
    stated = stated.strip().rstrip("=")
    encoders = (base64.b32encode, base64.b16encode, base64.b64encode, base64.urlsafe_b64encode)
    return any(encode(found).decode().rstrip("=") in (stated, stated.upper()) for encode in encoders)


def split_header(data: bytes) -> tuple[str, list[tuple[str, str]], int] | None:
    """The first line, the fields and the length of a WARC or HTTP header; None if it does not end in `data`."""
    if not (end := _END_OF_HEADER.search(data)):
        return None
    text = re.sub(r"\r?\n[ \t]+", " ", data[: end.start()].decode("utf-8", "surrogateescape"))
    first, *lines = re.split(r"\r?\n", text)
    pairs = (line.partition(":") for line in lines)
    return first.strip(), [(name.strip(), value.strip()) for name, _, value in pairs], end.end()


def read_records(chunks: Iterable[bytes], name: str, block: Path) -> Iterator[WarcRecord]:
    """Each is whole and matches its block digest."""
    stream = _Stream(chunks)
    number = 0
    while stream.skip_blank_lines():
        number += 1
        where = f"record {number} of {name}"
        while not (header := split_header(stream.buffer)) and len(stream.buffer) < MAX_HEADER and stream.fill():
            pass
        if not stream.buffer.startswith(b"WARC/"):
            raise InvalidSourceError(f"{where} does not start with a WARC header")
        fields = {key.lower(): value for key, value in header[1]} if header else {}
        if not header or not re.fullmatch(r"[0-9]{1,19}", fields.get("content-length", "")):
            raise InvalidSourceError(f"the header of {where} is cut off, too long or has no length")
        stream.buffer = stream.buffer[header[2] :]
        record = WarcRecord(fields, block, where)
        where += f" ({record.target[:200]})" if record.target else ""
        block.unlink(missing_ok=True)
        with block.open("xb") as file:
            file.writelines(stream.take(int(fields["content-length"]), where))
        if b"".join(stream.take(2, where)) not in (b"\r\n", b"\n\n"):
            raise InvalidSourceError(f"{where} does not end where its length says")
        if not matches(fields.get("warc-block-digest", ""), FileContent(block).chunks()):
            raise InvalidSourceError(f"{where} does not match its block digest")
        yield WarcRecord(fields, block, where)


class _Stream:
    """A buffer over chunks of bytes."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self.buffer = b""

    def fill(self) -> bool:
        more = next(filter(None, self._chunks), b"")
        self.buffer += more
        return bool(more)

    def skip_blank_lines(self) -> bool:
        """False at the end."""
        while not self.buffer.lstrip(b"\r\n"):
            self.buffer = b""
            if not self.fill():
                return False
        self.buffer = self.buffer.lstrip(b"\r\n")
        return True

    def take(self, size: int, where: str) -> Iterator[bytes]:
        while size:
            if not self.buffer and not self.fill():
                raise InvalidSourceError(f"{where} is cut off")
            piece = self.buffer[:size]
            self.buffer = self.buffer[size:]
            size -= len(piece)
            yield piece
