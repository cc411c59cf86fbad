"""The compression methods of a zip. zipfile lacks Deflate64, and would expand bzip2 and LZMA all at once in memory."""

import bz2
import copy
import lzma
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import IO

from crate_server.crate.xml_stream import blocks
from crate_server.spokes.model import InvalidSourceError
from crate_server.spokes.unpacking.tree import BLOCK, damaged, needs_extra

_DEFLATE64 = 9
_DEFLATE64_FEED = 512
"""inflate64 takes no limit on its output, which can be 30,000 times its input."""
_UNREAD = {1: "Shrink", 6: "Implode", 93: "Zstandard", 95: "XZ", 96: "WinZip JPEG", 97: "WavPack", 98: "PPMd"}


def entry_chunks(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str) -> Generator[bytes]:
    """An entry's bytes, checked against its CRC, and never more than it declares."""
    method = entry.compress_type
    if method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        with archive.open(entry) as stream:
            yield from blocks(stream)
        return
    if method not in _EXPANDERS:
        raise InvalidSourceError(
            f"{name} is compressed with {_UNREAD.get(method, f'method {method}')}, which cannot be read; "
            "unpack the zip with 7-Zip and import the folder"
        )
    left = entry.file_size
    checksum = 0
    with archive.open(_as_stored(entry)) as packed:
        for chunk in _EXPANDERS[method](packed):
            wanted = chunk[:left]
            checksum = zlib.crc32(wanted, checksum)
            left -= len(wanted)
            yield wanted
            if not left:
                break
    if left or checksum != entry.CRC:
        raise damaged(name, "it does not match its CRC")


def _as_stored(entry: zipfile.ZipInfo) -> zipfile.ZipInfo:
    """Makes zipfile hand out the compressed bytes."""
    stored = copy.copy(entry)
    stored.compress_type = zipfile.ZIP_STORED
    stored.file_size = entry.compress_size
    del stored.CRC
    return stored


def _deflate64(packed: IO[bytes]) -> Iterator[bytes]:
    try:
        import inflate64
    except ImportError:
        raise needs_extra("A zip that is compressed with Deflate64", "inflate64") from None
    inflater = inflate64.Inflater()
    yield from map(inflater.inflate, iter(partial(packed.read, _DEFLATE64_FEED), b""))
    yield inflater.inflate(b"")


def _bzip2(packed: IO[bytes]) -> Iterator[bytes]:
    return _drained(bz2.BZ2Decompressor(), packed)


def _lzma(packed: IO[bytes]) -> Iterator[bytes]:
    # After a version and a length come five bytes of properties. With an unknown size they make an .lzma header.
    decompressor = lzma.LZMADecompressor(lzma.FORMAT_ALONE)
    decompressor.decompress(packed.read(9)[4:] + b"\xff" * 8)
    return _drained(decompressor, packed)


def _drained(decompressor: bz2.BZ2Decompressor | lzma.LZMADecompressor, packed: IO[bytes]) -> Iterator[bytes]:
    while not decompressor.eof:
        data = packed.read(BLOCK) if decompressor.needs_input else b""
        if decompressor.needs_input and not data:
            return
        yield decompressor.decompress(data, BLOCK)


_EXPANDERS: dict[int, Callable[[IO[bytes]], Iterator[bytes]]] = {
    _DEFLATE64: _deflate64,
    zipfile.ZIP_BZIP2: _bzip2,
    zipfile.ZIP_LZMA: _lzma,
}
