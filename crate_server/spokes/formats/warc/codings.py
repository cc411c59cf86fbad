"""Undoing a response's Content-Encoding, a piece at a time, so that a small body cannot fill the memory."""

import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import brotli

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_PIECE = 2**18
_PADDING = b"\0\r\n "
Decoder = Callable[[Iterable[bytes]], Iterator[bytes]]


class UndecodableError(Exception):
    """The body is not what its coding says. The message is a clause."""


class IncompleteBodyError(UndecodableError):
    """The body ends too early."""

    def __init__(self) -> None:
        super().__init__("the crawler got only part of it")


def decoded(chunks: Iterable[bytes], coding: str) -> Iterator[bytes]:
    if coding not in DECODERS:
        raise UndecodableError(f"it was sent in the {coding[:40]} coding, which is not decoded")
    try:
        yield from filter(None, DECODERS[coding](chunks))
    except (zlib.error, brotli.error, zstd.ZstdError):
        raise UndecodableError("the server's compression of it is damaged") from None


def _frames(new: Callable[[], Any], starts: bytes, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """A body may be several gzip members or Zstandard frames. Each begins with one of the bytes in `starts`."""
    decoder = new()
    for chunk in chunks:
        while True:
            if decoder.eof and chunk and chunk[0] in starts:
                decoder = new()
            if decoder.eof and chunk.strip(_PADDING):
                raise UndecodableError("other bytes follow its compressed data")
            if decoder.eof:
                break
            yield (piece := decoder.decompress(chunk, _PIECE))
            chunk = decoder.unused_data if decoder.eof else getattr(decoder, "unconsumed_tail", b"")
            if not (piece or chunk):
                break
    if not decoder.eof:
        raise IncompleteBodyError


def _deflate(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Some servers leave out the zlib header."""
    rest = iter(chunks)
    first = next(rest, b"")
    window = 15 if first and first[0] & 0x0F == 8 else -15
    return _frames(partial(zlib.decompressobj, window), b"", chain([first], rest))


def _brotli(chunks: Iterable[bytes]) -> Iterator[bytes]:
    decoder = brotli.Decompressor()
    for chunk in filter(None, chunks):
        yield (piece := decoder.process(chunk, output_buffer_limit=_PIECE))
        while not decoder.is_finished() and (piece or not decoder.can_accept_more_data()):
            yield (piece := decoder.process(b"", output_buffer_limit=_PIECE))
    if not decoder.is_finished():
        raise IncompleteBodyError


_ZSTD_STARTS = b"\x28" + bytes(range(0x50, 0x60))
DECODERS: dict[str, Decoder] = {
    "gzip": partial(_frames, partial(zlib.decompressobj, 31), b"\x1f"),
    "deflate": _deflate,
    "br": _brotli,
    "zstd": partial(_frames, zstd.ZstdDecompressor, _ZSTD_STARTS),
}
