"""Decompressing a strip in pieces. Many writers make one strip of the whole image, and imagecodecs takes it whole."""

import os
import zlib
from collections.abc import Iterator
from typing import IO

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, TiffPage

from crate_server.migration.conversion import ConversionError

BLOCK = 2**20
_CLEAR = 256
_END = 257
_WIDTHS = np.repeat([9, 10, 11, 12], [254, 512, 1024, 3400])
"""The bits of each LZW code after a Clear. No table outlasts these."""
_STARTS = np.cumsum(_WIDTHS) - _WIDTHS
_TABLE_BYTES = int(_WIDTHS.sum()) // 8 + 4


def decompressed_blocks(file: IO[bytes], page: TiffPage, index: int) -> Iterator[bytes] | None:
    """None if the strip's compression cannot be undone in pieces."""
    if page.predictor not in (1, 2):
        return None
    blocks = _stored(file, page, index)
    match page.compression:
        case COMPRESSION.NONE:
            return blocks
        case COMPRESSION.ADOBE_DEFLATE | COMPRESSION.DEFLATE:
            return _inflated(blocks)
        case COMPRESSION.PACKBITS:
            return _unpacked_bits(blocks)
        case COMPRESSION.LZW if _starts_with_clear(file, page, index):
            return _lzw_tables(blocks)
    return None


def _starts_with_clear(file: IO[bytes], page: TiffPage, index: int) -> bool:
    """LZW from before TIFF 5 does not, since its bits are in the other order."""
    return os.pread(file.fileno(), 1, page.dataoffsets[index]) == (b"\x01" if page.fillorder == 2 else b"\x80")


def _stored(file: IO[bytes], page: TiffPage, index: int) -> Iterator[bytes]:
    end = page.dataoffsets[index] + page.databytecounts[index]
    for start in range(page.dataoffsets[index], end, BLOCK):
        block = os.pread(file.fileno(), min(BLOCK, end - start), start)
        yield bytes(imagecodecs.bitorder_decode(block)) if page.fillorder == 2 else block


def _inflated(blocks: Iterator[bytes]) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for block in blocks:
        while block and not inflater.eof:
            yield inflater.decompress(block, BLOCK)
            block = inflater.unconsumed_tail
    yield inflater.flush()


def _unpacked_bits(blocks: Iterator[bytes]) -> Iterator[bytes]:
    pending = b""
    for block in blocks:
        pending += block
        whole = end = 0
        while end < len(pending):
            whole = end
            code = pending[end]
            end += code + 2 if code < 128 else 1 if code == 128 else 2
        if end == len(pending):
            whole = end
        yield bytes(imagecodecs.packbits_decode(pending[:whole]))
        pending = pending[whole:]


def _lzw_tables(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """The codes between two Clears depend on no others, so each such run is decoded as a stream of its own."""
    pending = next(blocks)
    position = 9  # In bits, and past the first Clear.
    while True:
        while len(pending) - position // 8 < _TABLE_BYTES and (block := next(blocks, None)):
            pending = pending[position // 8 :] + block
            position %= 8
        window = pending[position // 8 : position // 8 + _TABLE_BYTES]
        starts = _STARTS + position % 8
        words = np.ndarray(_TABLE_BYTES - 3, ">u4", window.ljust(_TABLE_BYTES + 1, b"\0"), strides=1)
        codes = words[starts >> 3] >> (32 - _WIDTHS - (starts & 7)) & (1 << _WIDTHS) - 1
        is_beyond = starts + _WIDTHS > 8 * len(window)  # Some writers leave off the End code.
        stops = np.flatnonzero((codes == _CLEAR) | (codes == _END) | is_beyond)
        if not len(stops):
            raise ConversionError("it is damaged: its LZW table is never cleared")
        last = stops[0]
        length = int(_STARTS[last])
        width = int(_WIDTHS[last])
        if length:
            run = int.from_bytes(window) >> (8 * len(window) - int(starts[last])) & (1 << length) - 1
            size = 9 + length + width
            stream = ((_CLEAR << length | run) << width | _END) << (-size % 8)
            yield bytes(imagecodecs.lzw_decode(stream.to_bytes(-(-size // 8))))
        if is_beyond[last] or codes[last] == _END:
            return
        position += length + width
