"""A JPEG's segments: its frame, the data that draws it, and the metadata around that."""

import re
import struct
from dataclasses import dataclass

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.raster import Colour, Raster

APP0, APP1, APP2, APP13, APP14, COMMENT = 0xE0, 0xE1, 0xE2, 0xED, 0xEE, 0xFE
_START_OF_SCAN = 0xDA
_END_OF_IMAGE = 0xD9
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_FRAMES = {0xC0, 0xC1, 0xC2, 0xC9, 0xCA}
_OTHER_FRAMES = {0xC3, 0xC5, 0xC6, 0xC7, 0xCB, 0xCD, 0xCE, 0xCF, 0xF7}
_COLOURS: dict[int, Colour] = {1: "grey", 3: "RGB", 4: "CMYK"}


@dataclass(frozen=True)
class Jpeg:
    """A JPEG taken apart. `bare` is the image with no metadata, and `sampling` has each component's two factors."""

    raster: Raster
    sampling: tuple[tuple[int, int], ...]
    bare: bytes
    segments: tuple[tuple[int, bytes], ...]
    """The marker and content of each application segment and comment."""
    trailing: bytes
    """What follows the image, if that is more than padding."""

    def contents(self, marker: int, prefix: bytes = b"") -> list[bytes]:
        """What follows the prefix in each such segment."""
        return [data[len(prefix) :] for found, data in self.segments if found == marker and data.startswith(prefix)]


def parse_jpeg(data: bytes) -> Jpeg:
    if not data.startswith(b"\xff\xd8\xff"):
        raise ConversionError("it is not a JPEG")
    bare: list[bytes | memoryview] = [data[:2]]
    segments: list[tuple[int, bytes]] = []
    frame = b""
    position = 2
    marker = 0
    while found := _MARKER.search(data, position):
        if marker == _START_OF_SCAN:
            bare.append(memoryview(data)[position : found.start()])
        marker = found[0][1]
        if marker == _END_OF_IMAGE:
            trailing = data[found.end() :].strip(b"\0\xff\r\n ")
            return Jpeg(*_frame(frame), b"".join([*bare, found[0]]), tuple(segments), trailing)
        position = found.end() + max(2, int.from_bytes(data[found.end() : found.end() + 2]))
        content = data[found.end() + 2 : position]
        if marker in _OTHER_FRAMES:
            raise ConversionError("it is lossless, hierarchical or JPEG-LS, which two decoders do not both read")
        if marker in _FRAMES:
            frame = frame or content
        if APP0 <= marker < APP0 + 16 or marker == COMMENT:
            segments.append((marker, content))
        else:
            bare.append(data[found.start() : position])
    raise ConversionError("it is cut off: the marker that ends the image is missing")


def _frame(frame: bytes) -> tuple[Raster, tuple[tuple[int, int], ...]]:
    if len(frame) < 6 or len(frame) != 6 + 3 * frame[5]:
        raise ConversionError("it is damaged: its frame header is missing or malformed")
    bits, height, width, channels = struct.unpack_from(">BHHB", frame)
    if bits != 8:
        raise ConversionError(f"it has {bits}-bit samples, which two decoders do not both read")
    if channels not in _COLOURS:
        raise ConversionError(f"it has {channels} components, which is no known colour space")
    if not width or not height:
        raise ConversionError("its frame header does not give its size")
    return Raster(width, height, _COLOURS[channels], 8), tuple(divmod(factors, 16) for factors in frame[7::3])
