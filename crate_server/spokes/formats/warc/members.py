"""Expanding a gzipped archive member by member, so that a damaged member costs only itself."""

import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Literal, NamedTuple

from crate_server.spokes.formats.warc.blocks import Block

GZIP_MAGIC = b"\x1f\x8b\x08"
_MEMBER_START = re.compile(re.escape(GZIP_MAGIC))
_NOT_PADDING = re.compile(rb"[^\r\n]")
_READ = 2**15
_WRITE = 2**18
_PEEK = 2**12
Fault = Literal["cut off", "corrupt"]


class Region(NamedTuple):
    """Expanded bytes: those of sound members, or of one with a `fault`. `offset` is where that one is in the file."""

    start: int
    end: int
    fault: Fault | None = None
    offset: int = 0


def expand_members(
    packed: Block, plain: IO[bytes], starts_record: Callable[[bytes], bool], spend: Callable[[int], None]
) -> Iterator[Region]:
    """Write what `packed` expands to. After a fault it goes on at the next member that starts a record."""
    offset = 0
    sound_from = 0
    while (offset := packed.find(_NOT_PADDING, offset)) < packed.size:
        start = plain.tell()
        end, fault = _expand_member(packed, offset, plain, spend)
        if fault:
            plain.flush()
            yield Region(sound_from, start)
            sound_from = plain.tell()
            end = next_member(packed, offset + 1, starts_record)
            # What a member that was cut short took from its successors is not its own.
            yield Region(start, sound_from, "corrupt" if end < packed.size else fault, offset)
        offset = end
    plain.flush()
    yield Region(sound_from, plain.tell())


def _expand_member(
    packed: Block, offset: int, plain: IO[bytes], spend: Callable[[int], None]
) -> tuple[int, Fault | None]:
    inflater = zlib.decompressobj(31)
    while not inflater.eof:
        data = inflater.unconsumed_tail
        if not data:
            data = packed.read(offset, _READ)
            offset += len(data)
        try:
            piece = inflater.decompress(data, _WRITE)
        except zlib.error:
            return offset, "corrupt"
        if not (data or piece or inflater.eof):
            return offset, "cut off"
        spend(len(piece))
        plain.write(piece)
    return offset - len(inflater.unused_data), None


def next_member(packed: Block, offset: int, starts_record: Callable[[bytes], bool]) -> int:
    while (offset := packed.find(_MEMBER_START, offset)) < packed.size:
        with suppress(zlib.error):
            if starts_record(zlib.decompressobj(31).decompress(packed.read(offset, _PEEK), _PEEK)):
                break
        offset += 1
    return offset
