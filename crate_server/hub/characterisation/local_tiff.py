"""Technical facts from the tags of a TIFF, a BigTIFF or a camera's raw file that is built on TIFF."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import IO, Any

from crate_server.hub.characterisation.records import ImageFacts

_SUBFILE_TYPE = 254
_WIDTH = 256
_HEIGHT = 257
_BITS = 258
_COMPRESSION = 259
_PHOTOMETRIC = 262
_SAMPLES = 277
_RESOLUTIONS = (282, 283)
_RESOLUTION_UNIT = 296
_SUB_DIRECTORIES = 330
_SAMPLE_FORMAT = 339
_MAX_DIRECTORIES = 16
_COMPRESSIONS = {
    1: "Uncompressed",
    2: "CCITT 1D",
    3: "CCITT Group 3",
    4: "CCITT Group 4",
    5: "LZW",
    6: "JPEG",
    7: "JPEG",
    8: "Deflate",
    32773: "PackBits",
    32946: "Deflate",
    34712: "JPEG 2000",
    34892: "JPEG",
    34925: "LZMA",
    50000: "Zstandard",
    50001: "WebP",
}
_COLOUR_SPACES = {
    0: "WhiteIsZero",
    1: "BlackIsZero",
    2: "RGB",
    3: "PaletteColor",
    4: "TransparencyMask",
    5: "CMYK",
    6: "YCbCr",
    8: "CIELab",
    9: "ICCLab",
    10: "ITULab",
    32803: "CFA",
    34892: "LinearRaw",
}
_UNITS = {2: "in.", 3: "cm"}
_Tags = Mapping[int, Any]


def tiff_facts(stream: IO[bytes]) -> ImageFacts | None:
    """Of the first image that is no thumbnail, preview or mask."""
    header = stream.read(16)
    if header[8:10] == b"CR":
        return None  # Canon's first image is a preview that is not marked as one.
    tags = next((tags for tags in _directories(stream, header) if not tags.get(_SUBFILE_TYPE, 0) & 0b101), None)
    if tags is None:
        return None
    samples = int(tags.get(_SAMPLES, 1))
    bits = tuple(map(int, tags.get(_BITS, (1,))))
    facts = ImageFacts(
        int(tags[_WIDTH]),
        int(tags[_HEIGHT]),
        byte_order="little endian" if header.startswith(b"II") else "big endian",
        compression=_COMPRESSIONS.get(tags.get(_COMPRESSION, 1)),
        colour_space=_COLOUR_SPACES.get(tags.get(_PHOTOMETRIC, -1)),
        bits=bits * min(samples, 16) if len(bits) == 1 else bits,
        samples=samples,
        floating=3 in tags.get(_SAMPLE_FORMAT, ()),
    )
    return with_resolution(facts, tags)


def with_resolution(facts: ImageFacts, tags: _Tags) -> ImageFacts:
    """Exif has the same tags."""
    stated = [tags.get(tag) for tag in _RESOLUTIONS]
    if not all(getattr(value, "denominator", 0) and value for value in stated):
        return facts
    across, down = (Fraction(value.numerator, value.denominator).as_integer_ratio() for value in filter(None, stated))
    return replace(facts, unit=_UNITS.get(tags.get(_RESOLUTION_UNIT, 2)), resolution=(across, down))


def _directories(stream: IO[bytes], header: bytes) -> Iterator[_Tags]:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    is_big = b"+" in header[2:4]
    # Pillow looks for the mark of BigTIFF only where a little-endian file has it.
    start = b"II+\0" + header[4:] if is_big else header[:8]
    waiting = [ImageFileDirectory_v2(start, prefix=header[:2]).next]
    for _ in range(_MAX_DIRECTORIES):
        if not (waiting and (offset := waiting.pop(0))):
            return
        tags = ImageFileDirectory_v2(start, prefix=header[:2])
        stream.seek(offset)
        tags.load(stream)
        yield tags
        waiting = [*tags.get(_SUB_DIRECTORIES, ()), *waiting, *filter(None, [tags.next])]
