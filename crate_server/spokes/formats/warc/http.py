"""The HTTP response within a WARC record."""

import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress

from crate_server.spokes.formats.warc.records import MAX_HEADER, WarcRecord, matches, split_header
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.scratch import Scratch

_BLOCK = 2**18
_STATUS = re.compile(r"HTTP/[\d.]+ +(\d{3})\b")
_CHUNK_SIZE = re.compile(rb"([0-9A-Fa-f]{1,16})[ \t]*(;.*)?\r?\n")


class UnusablePayloadError(Exception):
    """The record is sound, but the crawler did not get the whole file. The message is a clause."""


class RecordedResponse:
    """The HTTP response in a record. `status` is 0 for a block that is none."""

    def __init__(self, record: WarcRecord) -> None:
        self._record = record
        with record.block.open("rb") as file:
            head = file.read(2**13)
            header = split_header(head) or split_header(head + file.read(MAX_HEADER))
        self.line, self.fields, self._start = header or ("", [], 0)
        self.status = int(match[1]) if (match := _STATUS.match(self.line)) else 0

    def field(self, name: str) -> str:
        return next((value for key, value in self.fields if key.lower() == name), "")

    def check_payload(self) -> None:
        """Writers differ on whether the digest is taken before or after the chunks are joined."""
        stated = self._record.fields.get("warc-payload-digest", "")
        with suppress(UnusablePayloadError):
            if matches(stated, self.as_sent()) or matches(stated, self._body()):
                return
        raise InvalidSourceError(f"{self._record.name} does not match its payload digest")

    def as_sent(self) -> Iterator[bytes]:
        with self._record.block.open("rb") as file:
            file.seek(self._start)
            yield from iter(lambda: file.read(_BLOCK), b"")

    def content(self, scratch: Scratch) -> Iterator[bytes]:
        """The file itself, decoded. Raises UnusablePayloadError."""
        coding = self.field("content-encoding").lower()
        length = self.field("content-length")
        size = self._record.block.stat().st_size - self._start
        if length.isdecimal() and len(length) < 20 and not self._is_chunked and not coding and size < int(length):
            raise UnusablePayloadError("the crawler got only part of it")
        if coding in ("br", "zstd", "compress", "x-compress", "dcb", "dcz") or "," in coding:
            raise UnusablePayloadError(f"it was sent in the {coding[:40]} coding, which is not decoded")
        first = next(self._body(), b"")
        # Some writers store the decoded body under the original header.
        if coding in ("gzip", "x-gzip") and first.startswith(b"\x1f\x8b"[: len(first) or 2]):
            return _inflated(self._body(), 31, scratch)
        if coding == "deflate" and first:
            return _inflated(self._body(), 15 if first[0] & 0x0F == 8 else -15, scratch)
        return self._body()

    @property
    def _is_chunked(self) -> bool:
        return "chunked" in self.field("transfer-encoding").lower()

    def _body(self) -> Iterator[bytes]:
        with self._record.block.open("rb") as file:
            file.seek(self._start)
            if not (self._is_chunked and (match := _CHUNK_SIZE.fullmatch(file.readline(1024)))):
                yield from self.as_sent()
                return
            while size := int(match[1], 16):
                while size and (piece := file.read(min(size, _BLOCK))):
                    size -= len(piece)
                    yield piece
                if file.readline(2).strip() or not (match := _CHUNK_SIZE.fullmatch(file.readline(1024))):
                    raise UnusablePayloadError("the crawler got only part of it")


def _inflated(chunks: Iterable[bytes], window: int, scratch: Scratch) -> Iterator[bytes]:
    inflater = zlib.decompressobj(window)
    try:
        for chunk in chunks:
            while True:
                if inflater.eof and chunk.startswith(b"\x1f"):
                    inflater = zlib.decompressobj(window)
                if inflater.eof and chunk.strip(b"\0\r\n "):
                    raise UnusablePayloadError("other bytes follow its compressed data")
                if inflater.eof or not (piece := inflater.decompress(chunk, _BLOCK)):
                    break
                scratch.spend(len(piece))
                yield piece
                chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
    except zlib.error:
        raise UnusablePayloadError("the server's compression of it is damaged") from None
    if not inflater.eof:
        raise UnusablePayloadError("the crawler got only part of it")
