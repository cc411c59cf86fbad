"""Writing gzip that an import will not refuse for expanding too far."""

import struct
import zlib
from typing import BinaryIO

from isal import isal_zlib

from crate_server.spokes.scratch import expansion_limit

_HEADER = b"\x1f\x8b\x08\0\0\0\0\0\0\xff"
_BLOCK = 2**16
_RAW_DEFLATE = -15


class BoundedGzipWriter:
    """One gzip member. A block that would take it past the default limit on expansion is stored, not compressed."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._compressor = isal_zlib.compressobj(wbits=_RAW_DEFLATE)
        self._checksum = 0
        self._size = 0
        self._packed_size = file.write(_HEADER)

    def write(self, data: bytes) -> None:
        for start in range(0, len(data), _BLOCK):
            block = data[start : start + _BLOCK]
            self._checksum = isal_zlib.crc32(block, self._checksum)
            self._size += len(block)
            is_within = self._size <= expansion_limit(self._packed_size, None)
            self._packed_size += self._file.write(
                self._compressor.compress(block) if is_within else self._stored(block)
            )

    def finish(self) -> None:
        self._file.write(self._compressor.flush() + struct.pack("<II", self._checksum, self._size % 2**32))

    def _stored(self, block: bytes) -> bytes:
        # A flush ends on a whole byte, so that another compressor, which refers to nothing earlier, can go on there.
        pending = self._compressor.flush(isal_zlib.Z_FULL_FLUSH)
        self._compressor = isal_zlib.compressobj(wbits=_RAW_DEFLATE)
        storer = zlib.compressobj(0, wbits=_RAW_DEFLATE)
        return pending + storer.compress(block) + storer.flush(zlib.Z_FULL_FLUSH)
