"""The HTTP response within a record."""

import codecs
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from crate_server.spokes.formats.warc.blocks import Block
from crate_server.spokes.formats.warc.codings import DECODERS, IncompleteBodyError, UndecodableError, decoded
from crate_server.spokes.formats.warc.headers import MAX_HEADER, Header, matches, read_header, split_header
from crate_server.webcontent.http import parse_status

MAX_CODINGS = 5
_CHUNK_SIZE = re.compile(rb"(?:\r?\n)?([0-9A-Fa-f]{1,16})[ \t]*(;[^\n]*)?\r?\n")
_WHOLE_RANGE = re.compile(r"bytes +0-(\d{1,18})/(\d{1,18})", re.ASCII)
_NOT_DECODED = ("compress", "dcb", "dcz", "aes128gcm", "sdch", "bzip2", "xz", "lzma")
_MAGIC = {"gzip": b"\x1f\x8b", "zstd": b"\x28\xb5\x2f\xfd"}
Body = Callable[[], Iterator[bytes]]


class RecordedResponse:
    """The HTTP response in a record's block. If that is none, `status` is 0 and all of it is the payload."""

    def __init__(self, block: Block, *, is_http: bool = True) -> None:
        self.status = 0
        self._header = Header("", [], 0)
        self.payload = block
        # Heritrix and wget record a "100 Continue" or "103 Early Hints" before the response itself.
        while is_http and self.status < 200 and block.size - self.payload.size < MAX_HEADER:
            if not (found := _head_of(self.payload)):
                break
            self.status, self._header = found
            self.payload = self.payload.part(self._header.size)
        self._fields = self._header.by_name()

    def field(self, name: str) -> str:
        return self._fields.get(name, "")

    @property
    def stated_length(self) -> int | None:
        length = self.field("content-length")
        return int(length) if re.fullmatch("[0-9]{1,19}", length) and not self._is_chunked else None

    @property
    def is_whole_range(self) -> bool:
        """Browsers ask for sound and video as a range, also when they want all of it."""
        match = _WHOLE_RANGE.fullmatch(self.field("content-range")) if self.status == 206 else None
        return match is not None and int(match[1]) + 1 == int(match[2])

    def header_text(self) -> bytes | None:
        """As an `http-headers` description has them: without cookies."""
        fields = (f"{name}: {value}\n" for name, value in self._header.fields if "set-cookie" not in name.lower())
        return f"{self._header.line}\n{''.join(fields)}".encode(errors="surrogateescape") if self.status else None

    def has_digest(self, digest: str | None) -> bool:
        """Writers differ on whether the digest is taken before or after the chunks are joined."""
        with suppress(UndecodableError):
            return matches(digest, self.payload.chunks()) or matches(digest, self._joined())
        return False

    def content(self, spend: Callable[[int], None]) -> Iterator[bytes]:
        """The file itself. `spend` counts what it expands to. Raises UndecodableError."""
        stated = ",".join(map(self._header.joined, ("content-encoding", "transfer-encoding"))).lower().split(",")
        # Servers also put a charset, "none" or "identity" there.
        codings = [name for word in stated if (name := word.strip().removeprefix("x-")) in (*DECODERS, *_NOT_DECODED)]
        if len(codings) > MAX_CODINGS:
            raise UndecodableError(f"it was coded more than {MAX_CODINGS} times")
        if not codings and self.payload.size < (self.stated_length or 0):
            raise IncompleteBodyError
        body: Body = self._joined
        for coding in reversed(codings):
            if not _is_decoded_already(body, coding):
                body = partial(_counted, body, coding, spend)
        return body()

    @property
    def _is_chunked(self) -> bool:
        return "chunked" in self._header.joined("transfer-encoding").lower()

    def _joined(self) -> Iterator[bytes]:
        """Some writers store the joined chunks under the original header."""
        payload = self.payload
        if not (self._is_chunked and (match := _CHUNK_SIZE.match(payload.read(0, 1024)))):
            yield from payload.chunks()
            return
        while size := int(match[1], 16):
            yield from payload.part(match.end(), size).chunks()
            payload = payload.part(match.end() + size)
            if not (match := _CHUNK_SIZE.match(payload.read(0, 1024))) or match[0][0] not in b"\r\n":
                raise IncompleteBodyError
        # Trailers may follow the last chunk. Anything else shows that the body only began like a chunk.
        if not re.match(rb"\s*$|[\w-]+:", payload.read(match.end(), 1024)):
            raise UndecodableError("other bytes follow its last chunk")


def _head_of(block: Block) -> tuple[int, Header] | None:
    if not (status := parse_status(block.read(0, 32).decode("latin-1"))):
        return None
    header = read_header(block)
    if header is None and block.size < MAX_HEADER:  # With no body, some writers leave out the empty line.
        header = split_header(block.read(0, block.size).rstrip() + b"\r\n\r\n")
        header = header and header._replace(size=block.size)
    return header and (status, header)


def _counted(body: Body, coding: str, spend: Callable[[int], None]) -> Iterator[bytes]:
    for piece in decoded(body(), coding):
        spend(len(piece))
        yield piece


def _is_decoded_already(body: Body, coding: str) -> bool:
    """Crawlers that run in a browser get the decoded body, and some store it under the original header."""
    head = next(body(), b"")
    if not head or coding in _NOT_DECODED:
        return not head
    if magic := _MAGIC.get(coding):
        return not head.startswith(magic[: len(head)])
    with suppress(UndecodableError):
        next(decoded(body(), coding), None)
        return False
    return _is_text(head)


def _is_text(head: bytes) -> bool:
    with suppress(UnicodeError):
        return not re.search("[\0-\x08\x0e-\x1f]", codecs.getincrementaldecoder("utf-8")().decode(head))
    return False
