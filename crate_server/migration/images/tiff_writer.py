"""Writing a TIFF strip by strip, with the metadata of its original."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from PIL import Image

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.directories import (
    BYTE,
    LONG,
    SHORT,
    UNDEFINED,
    Directory,
    DirectoryReader,
    Field,
    Tag,
)
from crate_server.migration.images.metadata import NO_UNIT, ImageMetadata, Resolution, is_profile_for
from crate_server.migration.images.raster import BAND_ROWS, PHOTOMETRIC, Bands, Raster, Samples
from crate_server.migration.images.validators import InvalidTiffError, Validation, validate_tiff

UNCOMPRESSED = 1
GROUP_4 = 4
_UNCOMPRESSED_ROWS = 16


def write_valid_tiff(
    path: Path, raster: Raster, bands: Bands, metadata: ImageMetadata, notes: list[str], own: dict[int, Field]
) -> Validation:
    """Group 4 for a bitonal image, and otherwise uncompressed. `own` has fields that are not from the original."""
    if metadata.profile and not is_profile_for(metadata.profile, raster.colour):
        notes.append(f"The ICC profile is not for {raster.colour} images; it is kept as it was.")
    is_bitonal = raster.colour == "bitonal"
    rows = BAND_ROWS if is_bitonal else _UNCOMPRESSED_ROWS
    strips = map(_group_4, bands) if is_bitonal else _uncompressed(bands)
    layout = write_strips(path, raster, strips, rows, GROUP_4 if is_bitonal else UNCOMPRESSED, metadata.tags.order)
    end = path.stat().st_size
    layout.fields |= own
    write_directory(path, _with_metadata(layout, metadata), end)
    try:
        return validate_tiff(path, notes)
    except InvalidTiffError as error:
        if not (metadata.tags.fields or metadata.tags.children):
            raise
        # Cameras and scanners often write malformed tags, which should not cost the image its derivative.
        notes.append(f"The original's Exif, IPTC and other tags were not carried over, since with them {error}.")
    write_directory(path, _with_metadata(layout, replace(metadata, tags=Directory(layout.order))), end)
    return validate_tiff(path, notes)


def write_strips(
    path: Path, raster: Raster, strips: Iterable[bytes], rows: int, compression: int, order: str = "<"
) -> Directory:
    """Start a file with its image data. The result describes that, and is for `write_directory`."""
    offsets = []
    sizes = []
    with path.open("wb") as file:
        file.write(bytes(8))
        for strip in strips:
            offsets.append(file.tell())
            sizes.append(len(strip))
            file.write(strip + bytes(len(strip) % 2))
            if file.tell() > 2**32 - 2**28:
                raise ConversionError("the result would be larger than a TIFF can be")
    layout = Directory(order)
    layout.set(Tag.ImageWidth, LONG, raster.width)
    layout.set(Tag.ImageLength, LONG, raster.height)
    layout.set(Tag.BitsPerSample, SHORT, *[raster.bits] * raster.channels)
    layout.set(Tag.Compression, SHORT, compression)
    layout.set(Tag.PhotometricInterpretation, SHORT, PHOTOMETRIC[raster.colour])
    layout.set(Tag.SamplesPerPixel, SHORT, raster.channels)
    layout.set(Tag.PlanarConfiguration, SHORT, 1)
    layout.set(Tag.RowsPerStrip, LONG, min(rows, raster.height))
    layout.set(Tag.StripOffsets, LONG, *offsets)
    layout.set(Tag.StripByteCounts, LONG, *sizes)
    return layout


def write_directory(path: Path, directory: Directory, offset: int) -> None:
    with path.open("r+b") as file:
        file.write(directory.header(offset))
        file.seek(offset)
        file.write(directory.packed(offset))
        file.truncate()


def _with_metadata(layout: Directory, metadata: ImageMetadata) -> Directory:
    # TIFF requires a resolution. This one says only that the pixels are square.
    resolution = metadata.resolution or Resolution(Fraction(1), Fraction(1), NO_UNIT)
    directory = replace(metadata, resolution=resolution).directory()
    directory.fields |= layout.fields
    if metadata.profile:
        directory.fields[Tag.ICCProfile] = Field(UNDEFINED, metadata.profile)
    if metadata.xmp:
        directory.fields[Tag.XMP] = Field(BYTE, metadata.xmp)
    return directory


def _uncompressed(bands: Bands) -> Iterator[bytes]:
    for band in bands:
        for top in range(0, len(band), _UNCOMPRESSED_ROWS):
            yield band[top : top + _UNCOMPRESSED_ROWS].tobytes()


def _group_4(band: Samples) -> bytes:
    """Pillow has libtiff encode the bits as they are, in a TIFF of one strip."""
    image = Image.frombytes("1", (band.shape[1], len(band)), np.packbits(band[..., 0], axis=1).tobytes())
    buffer = io.BytesIO()
    image.save(buffer, "TIFF", compression="group4", tiffinfo={Tag.RowsPerStrip.value: len(band)})
    reader = DirectoryReader(buffer)
    directory = reader.directory(reader.first)
    [offset] = directory.integers(Tag.StripOffsets)
    return buffer.getvalue()[offset : offset + directory.integer(Tag.StripByteCounts)]
