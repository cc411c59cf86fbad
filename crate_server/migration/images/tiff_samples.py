"""Reading a TIFF's samples with tifffile and imagecodecs."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import imagecodecs
import numpy as np
import tifffile
from tifffile import TiffFile, TiffPage

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.large_strips import decompressed_blocks
from crate_server.migration.images.raster import BAND_ROWS, Bands, Samples, check_held, decoding, in_bands, sample_type

SOFTWARE = (("tifffile", tifffile.__version__), ("imagecodecs", imagecodecs.__version__))
LARGE_STRIP = 2**24
"""A strip that decodes to more bytes is read in pieces, if its compression allows."""


def read_bands(path: Path, number: int = 0) -> Bands:
    """The samples as stored, except that JPEG's YCbCr becomes RGB."""
    with decoding("tifffile"), _quiet(), path.open("rb") as file, TiffFile(file) as tiff:
        page = tiff.pages.get(number).aspage()
        _check_layout(page, tiff.filehandle.size)
        rows = _tile_rows if page.is_tiled else _strip_rows
        planes = [in_bands(rows(file, page, plane), page.imagelength) for plane in range(page.shaped[0])]
        for bands in zip(*planes, strict=True):
            yield np.concatenate(bands, axis=2) if len(bands) > 1 else bands[0]


@contextmanager
def _quiet() -> Iterator[None]:
    """tifffile logs each odd tag, without the file's name. What matters is in the notes or the error."""
    logger = logging.getLogger("tifffile")
    logger.addFilter(silence := logging.Filter("nothing"))
    try:
        yield
    finally:
        logger.removeFilter(silence)


def _check_layout(page: TiffPage, size: int) -> None:
    if page.imagedepth > 1 or page.tiledepth > 1:
        raise ConversionError("it is a volume of several layers, and the result could hold only one")
    if page.compression != 1 and page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise ConversionError(f"its compression ({name}) is not supported")
    rows = max(min(BAND_ROWS, page.imagelength), page.tilelength)
    check_held(rows * max(page.imagewidth, page.tilewidth) * page.samplesperpixel * _bytes(page), "a band of its rows")
    count = int(np.prod(page.chunked))
    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))[:count]
    if len(segments) < count or not all(offset and length for offset, length in segments):
        raise ConversionError("some of its strips or tiles are missing")
    if (end := max(offset + length for offset, length in segments)) > size:
        raise ConversionError(f"it is cut off: its image data should end at byte {end:,}, but it has {size:,}")


def _bytes(page: TiffPage) -> int:
    return -(-page.bitspersample // 8)


def _segment(file: IO[bytes], page: TiffPage, index: int) -> Samples:
    check_held(page.databytecounts[index], "one of its strips or tiles")
    data = os.pread(file.fileno(), page.databytecounts[index], page.dataoffsets[index])
    layers, _, _ = page.decode(data, index, jpegtables=page.jpegtables)
    assert layers is not None  # Only missing data gives none.
    samples: Samples = layers[0]
    return samples.view(np.uint8) if samples.dtype == bool else samples


def _tile_rows(file: IO[bytes], page: TiffPage, plane: int) -> Iterator[Samples]:
    lefts = range(0, page.imagewidth, page.tilewidth)
    down = -(-page.imagelength // page.tilelength)
    for row in range(down):
        first = (plane * down + row) * len(lefts)
        height = min(page.tilelength, page.imagelength - row * page.tilelength)
        tiles = [_segment(file, page, index)[:height] for index in range(first, first + len(lefts))]
        yield np.concatenate(tiles, axis=1)[:, : page.imagewidth]


def _strip_rows(file: IO[bytes], page: TiffPage, plane: int) -> Iterator[Samples]:
    tops = range(0, page.imagelength, page.rowsperstrip)
    for index, top in enumerate(tops, plane * len(tops)):
        rows = min(page.rowsperstrip, page.imagelength - top)
        size = rows * page.imagewidth * page.shaped[4] * _bytes(page)
        blocks = decompressed_blocks(file, page, index)
        if blocks and size > LARGE_STRIP:
            yield from _unpacked_rows(blocks, page, rows)
            continue
        check_held(size * page.shaped[0], "one of its strips")
        try:
            yield _segment(file, page, index)
        except RuntimeError:
            if not blocks:
                raise
            # imagecodecs refuses a strip with spare rows or no End code, though all of the image is there.
            yield from _unpacked_rows(blocks, page, rows)


def _unpacked_rows(blocks: Iterator[bytes], page: TiffPage, rows: int) -> Iterator[Samples]:
    in_row = page.imagewidth * page.shaped[4]
    row_size = -(-in_row * page.bitspersample // 8)
    dtype = sample_type(page.bitspersample, signed=page.sampleformat == 2)
    pending = bytearray()
    for block in blocks:
        pending += block
        if not (count := min(rows, len(pending) // row_size)):
            continue
        data = bytes(pending[: count * row_size])
        del pending[: len(data)]
        if page.bitspersample in (8, 16):
            flat = np.frombuffer(data, dtype.newbyteorder(page.parent.byteorder)).astype(dtype)
        else:
            flat = imagecodecs.packints_decode(data, dtype, page.bitspersample, runlen=in_row)
        samples = flat.reshape(count, page.imagewidth, -1)
        yield samples.cumsum(axis=1, dtype=dtype) if page.predictor == 2 else samples
        if not (rows := rows - count):
            return
    raise ConversionError("it is damaged: a strip holds too few rows")
