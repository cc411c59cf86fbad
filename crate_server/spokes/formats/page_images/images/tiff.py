"""A TIFF's header, and a new directory for it with the tags that HathiTrust asks for."""

import os
import struct
from collections.abc import Mapping, Sequence
from typing import IO, Any

from crate_server.spokes.formats.page_images.images.model import (
    Edit,
    ImageHeader,
    Scan,
    Stamp,
    UnusableImageError,
    one_line,
    per_inch,
    read_time,
)
from crate_server.spokes.formats.page_images.images.xmp import XmpPacket

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
ORIENTATION = 274
_WIDTH = 256
_HEIGHT = 257
_BITS = 258
_COMPRESSION = 259
_PHOTOMETRIC = 262
_DOCUMENT_NAME = 269
_MAKE = 271
_MODEL = 272
_SAMPLES = 277
_RESOLUTIONS = (282, 283)
_RESOLUTION_UNIT = 296
_DATE_TIME = 306
_ARTIST = 315
_XMP = 700
_COLOUR_MAP = 320
_ICC_PROFILE = 34675
_STRIPS = (273, 279)
_TILES = (324, 325)
_BYTE = 1
_ASCII = 2
_SHORT = 3
_RATIONAL = 5
_ENTRY_SIZE = 12
_Tags = Mapping[int, Any]


def read_header(stream: IO[bytes]) -> ImageHeader:
    is_big = b"+" in stream.read(4)
    tags = _first_directory(stream)
    offsets, lengths = (tags.get(tag, ()) for tag in (_TILES if _TILES[0] in tags else _STRIPS))
    size = stream.seek(0, os.SEEK_END)
    if not offsets or any(offset + length > size for offset, length in zip(offsets, lengths, strict=True)):
        raise UnusableImageError("it is cut off or damaged")
    xmp = _xmp(tags)
    bits = tuple(map(int, tags.get(_BITS, (1,))))
    return ImageHeader(
        "TIFF",
        int(tags[_WIDTH]),
        int(tags[_HEIGHT]),
        bits * int(tags.get(_SAMPLES, 1)) if len(bits) == 1 else bits,
        int(tags.get(_COMPRESSION, 1)),
        tags.get(_PHOTOMETRIC),
        resolution=resolution_in(tags) or xmp.resolution,
        orientation=int(tags.get(ORIENTATION) or 1),
        scan=scan_in(tags).completed(xmp.scan),
        source=xmp.source or _text(tags, _DOCUMENT_NAME),
        has_profile=_ICC_PROFILE in tags,
        palette_bits=_palette_bits(tags.get(_COLOUR_MAP, ())),
        has_more_images=bool(tags.next),
        is_big_tiff=is_big,
    )


def _palette_bits(entries: Sequence[int]) -> int:
    """They always have 16, to which writers widen 8 in three ways."""
    is_narrow = max(entries, default=0) < 256 or any(not any(entry % step for entry in entries) for step in (256, 257))
    return 8 if is_narrow else 16


def resolution_in(tags: _Tags) -> tuple[int, int] | None:
    """Exif has the same tags."""
    across, down = (float(tags.get(tag, 0)) for tag in _RESOLUTIONS)
    return per_inch(across, down, tags.get(_RESOLUTION_UNIT, 2))


def scan_in(tags: _Tags) -> Scan:
    return Scan(read_time(_text(tags, _DATE_TIME)), _text(tags, _ARTIST), _text(tags, _MAKE), _text(tags, _MODEL))


def stamping_edits(stream: IO[bytes], header: ImageHeader, stamp: Stamp) -> list[Edit]:
    """The new directory goes at the end, so that the image data and the other tags' values stay where they are."""
    tags = _first_directory(stream)
    order = "<" if tags.prefix == b"II" else ">"
    stream.seek(4)
    stream.seek(*struct.unpack(f"{order}I", stream.read(4)))
    [count] = struct.unpack(f"{order}H", stream.read(2))
    old_entries = [stream.read(_ENTRY_SIZE) for _ in range(count)]
    entries = {struct.unpack_from(f"{order}H", entry)[0]: entry for entry in old_entries}
    entries.pop(_DATE_TIME, None)  # If the stamp has no time, this one is unreadable or that of a migration.
    size = stream.seek(0, os.SEEK_END)
    added = bytes(size % 2)
    for tag, (kind, number, value) in _new_values(order, _xmp(tags).stamped(header, stamp), stamp).items():
        if len(value) > 4:
            offset = struct.pack(f"{order}I", size + len(added))
            added += value + bytes(len(value) % 2)
            value = offset
        entries[tag] = struct.pack(f"{order}HHI4s", tag, kind, number, value)
    directory = struct.pack(f"{order}H", len(entries)) + b"".join(entries[tag] for tag in sorted(entries)) + bytes(4)
    return [Edit(4, 8, struct.pack(f"{order}I", size + len(added))), Edit(size, size, added + directory)]


def _new_values(order: str, packet: bytes, stamp: Stamp) -> dict[int, tuple[int, int, bytes]]:
    """For each tag its type, its count and its bytes."""
    scan = stamp.scan
    time = scan.time and scan.time.isoformat(" ")[:19].replace("-", ":")
    texts = {_DOCUMENT_NAME: stamp.source, _DATE_TIME: time, _ARTIST: scan.artist, _MAKE: scan.make, _MODEL: scan.model}
    values = {tag: (_ASCII, len(text.encode()) + 1, text.encode() + b"\0") for tag, text in texts.items() if text}
    values[_XMP] = (_BYTE, len(packet), packet)
    values[ORIENTATION] = (_SHORT, 1, struct.pack(f"{order}H", 1))
    if stamp.resolution:
        values |= dict.fromkeys(_RESOLUTIONS, (_RATIONAL, 1, struct.pack(f"{order}II", stamp.resolution, 1)))
        values[_RESOLUTION_UNIT] = (_SHORT, 1, struct.pack(f"{order}H", 2))
    return values


def _first_directory(stream: IO[bytes]) -> Any:
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    stream.seek(0)
    start = stream.read(16)
    # Pillow looks for the mark of BigTIFF only where a little-endian file has it.
    tags = ImageFileDirectory_v2(b"II+\0" + start[4:] if b"+" in start[:4] else start[:8], prefix=start[:2])
    if not 0 < (tags.next or 0) < stream.seek(0, os.SEEK_END):
        raise UnusableImageError("it is cut off or damaged")
    stream.seek(tags.next or 0)
    tags.next = None
    tags.load(stream)
    if tags.next is None:  # Pillow gives up with a warning, before it has read the pointer at the end.
        raise UnusableImageError("it is cut off or damaged")
    return tags


def _xmp(tags: _Tags) -> XmpPacket:
    packet = tags.get(_XMP)
    packet = packet[0] if isinstance(packet, tuple) else packet
    try:
        return XmpPacket(packet.encode("latin-1") if isinstance(packet, str) else packet)
    except UnusableImageError as error:
        raise UnusableImageError(f"{error}; `crate hub migrate` with tiff-to-jp2 makes a copy without it") from None


def _text(tags: _Tags, tag: int) -> str | None:
    """TIFF allows only ASCII, which Pillow reads as Latin-1. Most programs write UTF-8."""
    if not isinstance(text := tags.get(tag), str):
        return None
    try:
        return one_line(text.encode("latin-1").decode())
    except UnicodeError:
        return one_line(text)
