"""A JP2's header, as jpylyzer reads and validates it, and its XMP box."""

import os
import struct
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from crate_server.spokes.formats.page_images.images.model import (
    PALETTE,
    Edit,
    ImageHeader,
    Stamp,
    UnusableImageError,
    per_inch,
)
from crate_server.spokes.formats.page_images.images.xmp import XmpPacket

SIGNATURES = (b"\0\0\0\x0cjP  \r\n\x87\n",)
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_MAX_METADATA = 16 * 2**20
_COMPRESSION = 34712
_PHOTOMETRIC = {16: 2, 17: 1}
_OPTIONS = {"validationFormat": "jp2", "verboseFlag": False, "nullxmlFlag": False, "packetmarkersFlag": False}


class _Box(NamedTuple):
    kind: bytes
    start: int
    content: int
    end: int


class _FileSlice:
    """Part of a file that is read only as it is sliced. Given bytes or a map, jpylyzer copies the whole codestream."""

    def __init__(self, stream: IO[bytes], start: int, end: int, codestream: _Box | None = None) -> None:
        self._stream = stream
        self._start = start
        self._end = end
        self._codestream = codestream

    def __len__(self) -> int:
        return self._end - self._start

    def __getitem__(self, part: slice) -> "bytes | _FileSlice":
        start, end, _ = part.indices(len(self))
        if self._codestream and (start, end) == (self._codestream.content, self._codestream.end):
            return _FileSlice(self._stream, start, end)
        self._stream.seek(self._start + start)
        return self._stream.read(max(end - start, 0))


def read_header(stream: IO[bytes]) -> ImageHeader:
    boxes = list(_boxes(stream))
    facts = _validated(stream, boxes)
    xmp = _xmp(stream, boxes)
    colours = facts.find("jp2HeaderBox/colourSpecificationBox")
    size = facts.find("contiguousCodestreamBox/siz")
    coding = facts.find("contiguousCodestreamBox/cod")
    bits = tuple(depth.text for depth in size.findall("ssizDepth"))
    if any(sign.text for sign in size.findall("ssizSign")):
        raise UnusableImageError("its samples are signed")
    has_profile = _first(colours, "meth") != 1
    photometric = {1: 1, 3: 2}.get(len(bits)) if has_profile else _PHOTOMETRIC.get(_first(colours, "enumCS"))
    stated = (
        per_inch(_first(facts, f"h{box}InPixelsPerInch") or 0, _first(facts, f"v{box}InPixelsPerInch") or 0, unit=2)
        for box in ("Resc", "Resd")
    )
    return ImageHeader(
        "JP2",
        _first(facts, "width"),
        _first(facts, "height"),
        bits,
        _COMPRESSION,
        photometric if facts.find(".//paletteBox") is None else PALETTE,
        resolution=next(filter(None, stated), xmp.resolution),
        orientation=xmp.orientation,
        scan=xmp.scan,
        source=xmp.source,
        has_profile=has_profile,
        has_more_images=sum(box.kind == b"jp2c" for box in boxes) > 1,
        is_reversible=_first(coding, "transformation") == 1,
        layers=_first(coding, "layers"),
        levels=_first(coding, "levels"),
    )


def stamping_edits(stream: IO[bytes], header: ImageHeader, stamp: Stamp) -> list[Edit]:
    """One XMP box, before the codestream, in place of any others."""
    boxes = list(_boxes(stream))
    content = _XMP_UUID + _xmp(stream, boxes).stamped(header, stamp)
    place = next(box.start for box in boxes if box.kind == b"jp2c")
    removals = [Edit(box.start, box.end) for box in boxes if box.kind == b"xmp"]
    return [*removals, Edit(place, place, struct.pack(">I4s", len(content) + 8, b"uuid") + content)]


def _boxes(stream: IO[bytes]) -> Iterator[_Box]:
    """Those at the top. A uuid box with XMP has the kind `xmp`."""
    size = stream.seek(0, os.SEEK_END)
    start = 0
    while start < size:
        stream.seek(start)
        head = stream.read(32).ljust(32, b"\xff")
        length, kind, long_length = struct.unpack_from(">I4sQ", head)
        content = 16 if length == 1 else 8
        length = {0: size - start, 1: long_length}.get(length, length)
        if not content <= length <= size - start:
            raise UnusableImageError("it is cut off or damaged")
        if kind != b"jp2c" and length > _MAX_METADATA:
            raise UnusableImageError("it has a box of metadata that is too large to check")
        is_xmp = kind == b"uuid" and head[content:].startswith(_XMP_UUID)
        yield _Box(b"xmp" if is_xmp else kind, start, start + content, start + length)
        start += length


def _xmp(stream: IO[bytes], boxes: list[_Box]) -> XmpPacket:
    packets = set()
    for box in (box for box in boxes if box.kind == b"xmp"):
        stream.seek(box.content)
        packets.add(stream.read(box.end - box.content)[len(_XMP_UUID) :])
    if len(packets) > 1:
        raise UnusableImageError("it has several XMP boxes that differ, and only one is allowed")
    return XmpPacket(packets.pop() if packets else None)


def _validated(stream: IO[bytes], boxes: list[_Box]) -> Any:
    from jpylyzer.boxvalidator import BoxValidator

    codestream = next((box for box in boxes if box.kind == b"jp2c"), None)
    result = BoxValidator(_OPTIONS, "JP2", _FileSlice(stream, 0, boxes[-1].end, codestream)).validate()
    # XMP that ends in a zero byte, as Kakadu wrote it, fails a test here but is written anew in the copy.
    tests = (test for box in result.tests if box.tag != "uuidBox" for test in box.iter())
    if failed := dict.fromkeys(test.tag for test in tests if test.text is False):
        raise UnusableImageError(f"jpylyzer finds it invalid as JP2 ({', '.join(failed)})")
    return result.characteristics


def _first(facts: Any, name: str) -> Any:
    return next((node.text for node in facts.iter(name)), None)
