"""TIFF's directories, which Exif uses too, as raw fields. The libraries change text, or cannot write Exif."""

import os
import struct
from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from typing import IO, Self

from crate_server.migration.conversion import ConversionError

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED = 1, 2, 3, 4, 5, 7
_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
_INTEGERS = {1: "B", 3: "H", 4: "I", 5: "I", 8: "h", 9: "i", 10: "i", 13: "I", 16: "Q", 18: "Q"}
_MAX_BYTES = 2**26
"""Of the values in one directory."""


class Tag(IntEnum):
    """The tags that we read or write, by their names in the standards."""

    NewSubfileType = 254
    SubfileType = 255
    ImageWidth = 256
    ImageLength = 257
    BitsPerSample = 258
    Compression = 259
    PhotometricInterpretation = 262
    ImageDescription = 270
    Make = 271
    Model = 272
    StripOffsets = 273
    Orientation = 274
    SamplesPerPixel = 277
    RowsPerStrip = 278
    StripByteCounts = 279
    XResolution = 282
    YResolution = 283
    PlanarConfiguration = 284
    ResolutionUnit = 296
    DateTime = 306
    Artist = 315
    ColorMap = 320
    TileWidth = 322
    TileLength = 323
    SubIFDs = 330
    ExtraSamples = 338
    SampleFormat = 339
    YCbCrCoefficients = 529
    YCbCrSubSampling = 530
    ReferenceBlackWhite = 532
    XMP = 700
    Copyright = 33432
    IPTC = 33723
    Photoshop = 34377
    Exif = 34665
    ICCProfile = 34675
    GeoKeyDirectory = 34735
    GPS = 34853
    Interoperability = 40965
    MPEntry = 45058
    DNGVersion = 50706


@dataclass(frozen=True)
class Field:
    """A tag's type and the bytes of its value."""

    type: int
    data: bytes


@dataclass
class Directory:
    """Fields in the byte order `order`, and the Exif directories below. `unreadable` has the tags that are damaged."""

    order: str = "<"
    fields: dict[int, Field] = field(default_factory=dict)
    children: dict[int, Self] = field(default_factory=dict)
    unreadable: list[int] = field(default_factory=list)
    next_offset: int = 0

    def data(self, tag: int) -> bytes | None:
        return self.fields[tag].data if tag in self.fields else None

    def integers(self, tag: int) -> tuple[int, ...]:
        found = self.fields.get(tag)
        if not found or not (code := _INTEGERS.get(found.type)):
            return ()
        return struct.unpack(f"{self.order}{len(found.data) // struct.calcsize(code)}{code}", found.data)

    def integer(self, tag: int, default: int = 0) -> int:
        return next(iter(self.integers(tag)), default)

    def fractions(self, tag: int) -> tuple[Fraction, ...]:
        """Nothing if one divides by zero."""
        numbers = self.integers(tag)
        if not numbers or self.fields[tag].type not in (RATIONAL, 10):
            return tuple(map(Fraction, numbers))
        return tuple(map(Fraction, numbers[::2], numbers[1::2])) if all(numbers[1::2]) else ()

    def text(self, tag: int) -> str | None:
        return decoded_text(self.data(tag) or b"")

    def set(self, tag: int, kind: int, *numbers: int) -> None:
        self.fields[tag] = Field(kind, struct.pack(f"{self.order}{len(numbers)}{_INTEGERS[kind]}", *numbers))

    def header(self, offset: int) -> bytes:
        return (b"II" if self.order == "<" else b"MM") + struct.pack(f"{self.order}HI", 42, offset)

    def packed(self, offset: int) -> bytes:
        """As a classic TIFF has it at this even offset, followed by its values and its children."""
        tags = sorted({*self.fields, *self.children})
        entries = struct.pack(f"{self.order}H", len(tags))
        values = bytearray()
        for tag in tags:
            place = offset + 6 + 12 * len(tags) + len(values)
            value = struct.pack(f"{self.order}I", place)
            if tag in self.children:
                kind, count = LONG, 1
                values += self.children[tag].packed(place)
            else:
                kind, data = self.fields[tag].type, self.fields[tag].data
                count = len(data) // _SIZES[kind]
                if len(data) > 4:
                    values += data + bytes(len(data) % 2)
                else:
                    value = data
            entries += struct.pack(f"{self.order}HHI4s", tag, kind, count, value)
        return entries + bytes(4) + values


def decoded_text(data: bytes) -> str | None:
    """TIFF's text should be ASCII. What is not is mostly UTF-8, or else Latin-1."""
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return "; ".join(part.strip() for part in text.split("\0") if part.strip()) or None


class DirectoryReader:
    """The directories of a TIFF, a BigTIFF or an Exif block. `first` is the offset of the first."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.size = stream.seek(0, os.SEEK_END)
        magic = self._read(0, 4)
        if magic not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            raise ConversionError("it is not a TIFF")
        self._order = "<" if magic.startswith(b"II") else ">"
        self._word = 8 if b"+" in magic else 4
        self.first = self._number(self._read(self._word, self._word))

    def directory(self, offset: int, pointers: tuple[Tag, ...] = (Tag.Exif, Tag.GPS)) -> Directory:
        count_size = 8 if self._word == 8 else 2
        entry_size = 4 + 2 * self._word
        count = self._number(self._read(offset, count_size))
        if not 8 <= offset <= self.size - count_size - count * entry_size or count > 2**16:
            raise ConversionError("it is cut off or damaged: a directory of tags is missing")
        table = self._read(offset + count_size, count * entry_size + self._word)
        directory = Directory(self._order, next_offset=self._number(table[count * entry_size :]))
        budget = _MAX_BYTES
        for start in range(0, count * entry_size, entry_size):
            tag, kind = struct.unpack_from(f"{self._order}HH", table, start)
            size = self._number(table[start + 4 : start + 4 + self._word]) * _SIZES.get(kind, 0)
            value = table[start + 4 + self._word : start + entry_size]
            if self._word < size <= budget:
                value = self._read(self._number(value), size)
                budget -= len(value)
            if kind not in _SIZES or len(value) < size:
                directory.unreadable.append(tag)
            elif size:
                directory.fields.setdefault(tag, Field(kind, value[:size]))
        for tag in pointers:
            self._follow(directory, tag)
        return directory

    def _follow(self, directory: Directory, tag: Tag) -> None:
        offset = directory.integer(tag)
        if directory.fields.pop(tag, None):
            try:
                directory.children[tag] = self.directory(offset, (Tag.Interoperability,) if tag == Tag.Exif else ())
            except ConversionError:
                directory.unreadable.append(tag)

    def _read(self, offset: int, size: int) -> bytes:
        self._stream.seek(min(offset, self.size))
        return self._stream.read(size)

    def _number(self, data: bytes) -> int:
        return int.from_bytes(data, "little" if self._order == "<" else "big")
