"""The boxes that make a codestream a JP2 file: colour, channels, resolution and metadata."""

import shutil
import struct
from fractions import Fraction
from pathlib import Path

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.directories import Tag
from crate_server.migration.images.metadata import NO_UNIT, ImageMetadata, Resolution, is_profile_for
from crate_server.migration.images.raster import COLOUR_CHANNELS, Raster

_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_IPTC = bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38")
_EXIF = b"JpgTiffExif->JP2"
_SPACES = {"RGB": (16, "sRGB"), "grey": (17, "grey with sRGB's curve"), "YCbCr": (18, "sYCC")}
_CHANNEL_TYPES = {1: (2, 0), 2: (1, 0)}
"""For TIFF's associated and unassociated alpha: JP2's type, and that it applies to the whole image."""
_UNSPECIFIED = 2**16 - 1


def leading_boxes(raster: Raster, metadata: ImageMetadata, xmp: bytes, notes: list[str]) -> bytes:
    """All that comes before the codestream."""
    depth = raster.bits - 1 | raster.signed << 7
    is_guessed = metadata.profile is None
    header = _box(
        b"ihdr", struct.pack(">IIHBBBB", raster.height, raster.width, raster.channels, depth, 7, is_guessed, 0)
    )
    header += _colour(raster, metadata.profile, notes) + _channels(raster) + _resolution(metadata.resolution, notes)
    boxes = _box(b"jP  ", b"\r\n\x87\n") + _box(b"ftyp", b"jp2 \0\0\0\0jp2 ") + _box(b"jp2h", header)
    boxes += _box(b"uuid", _XMP + xmp)
    tags = metadata.directory()
    if iptc := tags.fields.pop(Tag.IPTC, None):
        boxes += _box(b"uuid", _IPTC + iptc.data)
    if metadata.tags.children or metadata.tags.fields.keys() - {Tag.IPTC}:
        boxes += _box(b"uuid", _EXIF + tags.header(8) + tags.packed(8))
    if Tag.GeoKeyDirectory in tags.fields:
        notes.append("The GeoTIFF tags are in the Exif box, where mapping programs do not look for them.")
    if metadata.orientation not in (None, 1):
        notes.append(f"Orientation {metadata.orientation} is kept as metadata, which most JPEG 2000 viewers ignore.")
    return boxes


def write_jp2(path: Path, leading: bytes, codestream: Path) -> None:
    size = codestream.stat().st_size + 8
    with path.open("wb") as file, codestream.open("rb") as source:
        file.write(leading)
        file.write(struct.pack(">I4s", size, b"jp2c") if size < 2**32 else struct.pack(">I4sQ", 1, b"jp2c", size + 8))
        shutil.copyfileobj(source, file)


def _box(name: bytes, content: bytes) -> bytes:
    return struct.pack(">I4s", len(content) + 8, name) + content


def _colour(raster: Raster, profile: bytes | None, notes: list[str]) -> bytes:
    if profile is None:
        code, name = _SPACES[raster.colour]
        notes.append(f"The original has no ICC profile; JP2 must name a colour space, and names {name}.")
        return _box(b"colr", struct.pack(">BBBI", 1, 0, 0, code))
    if raster.colour == "YCbCr":
        raise ConversionError("it has YCbCr samples with an ICC profile, which JP2 cannot hold")
    if not is_profile_for(profile, raster.colour):
        raise ConversionError(f"its ICC profile is not for {raster.colour} images")
    profile = profile[: int.from_bytes(profile[:4])]  # What follows is padding.
    table = profile[132 : 132 + 12 * int.from_bytes(profile[128:132])]
    names = {table[start : start + 4] for start in range(0, len(table), 12)}
    if b"A2B0" in names or not names & {b"kTRC", b"rTRC"}:
        raise ConversionError("its ICC profile is based on look-up tables, which JP2 does not allow")
    if profile[12:16] not in (b"scnr", b"mntr"):
        # Photoshop's usual grey profiles are for printers. The class does not change what the curves mean.
        kind = profile[12:16].decode("ascii", "replace")
        notes.append(f"The ICC profile's class is 'mntr' in place of {kind!r}, which JP2 forbids; its curves are kept.")
        profile = profile[:12] + b"mntr" + profile[16:84] + bytes(16) + profile[100:]  # Without its old checksum.
    return _box(b"colr", b"\2\0\0" + profile)


def _channels(raster: Raster) -> bytes:
    if not raster.extras:
        return b""
    roles = [(0, colour + 1) for colour in range(COLOUR_CHANNELS[raster.colour])]
    roles += [_CHANNEL_TYPES.get(extra, (_UNSPECIFIED, _UNSPECIFIED)) for extra in raster.extras]
    entries = b"".join(struct.pack(">HHH", channel, *role) for channel, role in enumerate(roles))
    return _box(b"cdef", struct.pack(">H", len(roles)) + entries)


def _resolution(resolution: Resolution | None, notes: list[str]) -> bytes:
    if not resolution:
        return b""
    if resolution.unit == NO_UNIT:
        if resolution.across != resolution.down:
            notes.append("The pixels are not square, and their resolution has no unit, so only the XMP says so.")
        return b""
    wanted = [value / Fraction(254, 10_000) for value in reversed(resolution.per_inch())]
    down, across = terms = [_scientific(value) for value in wanted]
    if [ratio * Fraction(10) ** exponent for ratio, exponent in terms] != wanted:
        notes.append("The resolution box is rounded to JP2's 16-bit fractions; the XMP has the exact value.")
    content = struct.pack(">4H2b", *down[0].as_integer_ratio(), *across[0].as_integer_ratio(), down[1], across[1])
    return _box(b"res ", _box(b"resc", content))


def _scientific(value: Fraction) -> tuple[Fraction, int]:
    """The nearest ratio of two 16-bit numbers, with a power of ten."""
    magnitude = len(str(value.numerator)) - len(str(value.denominator))
    candidates = []
    for exponent in range(magnitude - 3, magnitude + 5):
        scaled = value / Fraction(10) ** exponent
        ratio = scaled.limit_denominator(2**16 - 1) if scaled < 1 else 1 / (1 / scaled).limit_denominator(2**16 - 1)
        candidates.append((abs(ratio / scaled - 1), abs(exponent - magnitude), ratio, exponent))
    return min(candidates)[2:]
