"""A JPEG's header, and its XMP segment."""

import struct
from collections.abc import Iterator
from typing import IO

from crate_server.crate.xml_stream import blocks
from crate_server.spokes.formats.page_images.images import tiff
from crate_server.spokes.formats.page_images.images.model import (
    Edit,
    ImageHeader,
    Scan,
    Stamp,
    UnusableImageError,
    per_inch,
    read_time,
)
from crate_server.spokes.formats.page_images.images.xmp import XmpPacket

SIGNATURES = (b"\xff\xd8\xff",)
_APP0 = 0xE0
_APP1 = 0xE1
_START_OF_SCAN = 0xDA
_END_OF_IMAGE = b"\xff\xd9"
_XMP_NAME = b"http://ns.adobe.com/xap/1.0/\0"
_MAX_SEGMENT = 2**16 - 1
_COMPRESSION = 6
_EXIF_DIRECTORY = 34665
_DATE_TIME_ORIGINAL = 36867


def read_header(stream: IO[bytes]) -> ImageHeader:
    from PIL.JpegImagePlugin import JpegImageFile

    image = JpegImageFile(stream)  # Image.open would refuse a large scan, though nothing is decoded.
    if not _has_end(stream):
        raise UnusableImageError("it is cut off or damaged")
    xmp = XmpPacket(image.info.get("xmp"))
    exif = image.getexif()
    taken = Scan(read_time(str(exif.get_ifd(_EXIF_DIRECTORY).get(_DATE_TIME_ORIGINAL))))
    across, down = image.info.get("jfif_density", (0, 0))
    density = per_inch(across, down, unit=image.info.get("jfif_unit", 0) + 1)
    is_rgb = image.info.get("adobe_transform") == 0
    return ImageHeader(
        "JPEG",
        image.width,
        image.height,
        (8,) * len(image.getbands()),
        _COMPRESSION,
        {"L": 1, "RGB": 2 if is_rgb else 6, "CMYK": 5}[image.mode],
        resolution=density or tiff.resolution_in(exif) or xmp.resolution,
        orientation=int(exif.get(tiff.ORIENTATION) or 1),
        scan=taken.completed(tiff.scan_in(exif)).completed(xmp.scan),
        source=xmp.source,
        has_profile=bool(image.info.get("icc_profile")),
    )


def stamping_edits(stream: IO[bytes], header: ImageHeader, stamp: Stamp) -> list[Edit]:
    """One XMP segment, after those of JFIF and Exif, in place of any others."""
    removals = []
    packets = set()
    place = 2
    for marker, start, content in _segments(stream):
        end = start + 4 + len(content)
        if marker == _APP1 and content.startswith(_XMP_NAME):
            removals.append(Edit(start, end))
            packets.add(content.removeprefix(_XMP_NAME))
        if marker in (_APP0, _APP1) and start == place:
            place = end
    if len(packets) > 1:
        raise UnusableImageError("it has several XMP segments that differ, and only one is allowed")
    content = _XMP_NAME + XmpPacket(packets.pop() if packets else None).stamped(header, stamp)
    if len(content) + 2 > _MAX_SEGMENT:
        raise UnusableImageError("its XMP would be more than the 64 KiB that a JPEG can hold")
    return [*removals, Edit(place, place, struct.pack(">BBH", 0xFF, _APP1, len(content) + 2) + content)]


def _segments(stream: IO[bytes]) -> Iterator[tuple[int, int, bytes]]:
    """The marker, the offset and the content of each, up to the image data."""
    start = 2
    while True:
        stream.seek(start)
        mark, marker, length = struct.unpack(">BBH", stream.read(4))
        if mark != 0xFF or length < 2:
            raise UnusableImageError("it is cut off or damaged")
        if marker == _START_OF_SCAN:
            return
        if marker == 0xFF:  # Padding may precede a marker.
            start += 1
        else:
            yield marker, start, stream.read(length - 2)
            start += 2 + length


def _has_end(stream: IO[bytes]) -> bool:
    """From the start of the image data. Cameras put more after the end."""
    last = b""
    for block in blocks(stream):
        if _END_OF_IMAGE in last + block:
            return True
        last = block[-1:]
    return False
