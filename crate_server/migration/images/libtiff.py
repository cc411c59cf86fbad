"""Reading a TIFF's samples with libtiff, which shares no code with tifffile or with our writer."""

import ctypes
import mmap
from collections.abc import Iterator
from contextlib import ExitStack, closing
from ctypes import CFUNCTYPE, POINTER, byref, c_char_p, c_int, c_ssize_t, c_uint16, c_uint32, c_uint64, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.directories import Tag
from crate_server.migration.images.native import NativeLibrary
from crate_server.migration.images.raster import Bands, Samples, in_bands, sample_type

_TRANSFER = CFUNCTYPE(c_ssize_t, c_void_p, c_void_p, c_ssize_t)
_SEEK = CFUNCTYPE(c_uint64, c_void_p, c_uint64, c_int)
_CLOSE = CFUNCTYPE(c_int, c_void_p)
_SIZE = CFUNCTYPE(c_uint64, c_void_p)
_MAP = CFUNCTYPE(c_int, c_void_p, POINTER(c_void_p), POINTER(c_uint64))
_UNMAP = CFUNCTYPE(None, c_void_p, c_void_p, c_uint64)
_MESSAGE = CFUNCTYPE(c_int, c_void_p, c_void_p, c_char_p, c_void_p, c_void_p)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "GetVersion": (c_char_p,),
    "OpenOptionsAlloc": (c_void_p,),
    "OpenOptionsFree": (None, c_void_p),
    "OpenOptionsSetErrorHandlerExtR": (None, c_void_p, _MESSAGE, c_void_p),
    "OpenOptionsSetWarningHandlerExtR": (None, c_void_p, _MESSAGE, c_void_p),
    "ClientOpenExt": (c_void_p, c_char_p, c_char_p, *[c_void_p] * 9),
    "Close": (None, c_void_p),
    "SetDirectory": (c_int, c_void_p, c_uint32),
    "GetFieldDefaulted": (c_int, c_void_p, c_uint32),
    "SetField": (c_int, c_void_p, c_uint32),
    "IsTiled": (c_int, c_void_p),
    "ScanlineSize": (c_ssize_t, c_void_p),
    "TileRowSize": (c_ssize_t, c_void_p),
    "ReadScanline": (c_int, c_void_p, c_void_p, c_uint32, c_uint16),
    "ReadTile": (c_ssize_t, c_void_p, c_void_p, c_uint32, c_uint32, c_uint32, c_uint16),
}
_FORMAT = ctypes.PYFUNCTYPE(c_int, c_void_p, c_ssize_t, c_void_p, c_void_p)(("PyOS_vsnprintf", ctypes.pythonapi))
_GUESSING_DECODERS = (b"JPEGLib", b"LibJpeg", b"Fax")
"""These only warn of damaged data, and make up the pixels."""
_JPEG_COLOUR_MODE = 65538
_ROWS = 64


class DamagedDataError(ConversionError):
    """A decoder went on past damaged data."""


@cache
def _functions() -> dict[str, Any]:
    library = NativeLibrary("tiff", "TIFFClientOpenExt", "Pillow from its wheel, or libtiff 4.5 or later")
    return {name: library.function(f"TIFF{name}", *signature) for name, signature in _SIGNATURES.items()}


def version() -> str:
    return str(_functions()["GetVersion"]().decode().splitlines()[0].split()[-1])


def read_bands(path: Path, page: int = 0) -> Bands:
    """The samples as stored, except that JPEG's YCbCr becomes RGB."""
    with ExitStack() as stack:
        first = stack.enter_context(closing(_Reader(path, page)))
        # A decoder cannot go back and forth between strips, so each plane has its own.
        others = [stack.enter_context(closing(_Reader(path, page))) for _ in range(1, first.planes)]
        planes = [reader.rows(plane) for plane, reader in enumerate([first, *others])]
        yield from in_bands((np.concatenate(rows, axis=2) for rows in zip(*planes, strict=True)), first.height)


class _Reader:
    """One page of an open TIFF. The file is mapped here, so that what libtiff has read can be dropped from memory."""

    def __init__(self, path: Path, page: int) -> None:
        with path.open("rb") as file:
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._address = np.frombuffer(self._map, np.uint8).ctypes.data
        self._position = 0
        self._faults: list[str] = []
        self._handle = self._open()
        if not self._handle or (page and not self._call("SetDirectory", page)):
            self.close()
            raise self._failure()
        self._faults.clear()  # Those so far are about tags that libtiff could do without.
        self.height = self._field(Tag.ImageLength, c_uint32)
        self._width = self._field(Tag.ImageWidth, c_uint32)
        self._bits = self._field(Tag.BitsPerSample)
        self._type = sample_type(self._bits, signed=self._field(Tag.SampleFormat) == 2)
        channels = self._field(Tag.SamplesPerPixel)
        self.planes = channels if self._field(Tag.PlanarConfiguration) == 2 else 1
        self._channels = channels // self.planes
        if self._field(Tag.Compression) == 7 and self._field(Tag.PhotometricInterpretation) == 6:
            self._call("SetField", _JPEG_COLOUR_MODE, c_int(1))

    def close(self) -> None:
        if self._handle:
            self._call("Close")
        self._map.close()

    def rows(self, plane: int) -> Iterator[Samples]:
        is_tiled = self._call("IsTiled")
        step = self._field(Tag.TileLength, c_uint32) if is_tiled else _ROWS
        for top in range(0, self.height, step):
            yield self._tiles(top, step, plane) if is_tiled else self._lines(top, min(step, self.height - top), plane)
            self._map.madvise(mmap.MADV_DONTNEED)

    def _lines(self, top: int, count: int, plane: int) -> Samples:
        packed = np.zeros((count, self._call("ScanlineSize")), np.uint8)
        start = packed.ctypes.data
        for row in range(count):
            self._decode("ReadScanline", start + row * packed.shape[1], top + row, plane)
        return self._unpacked(packed, self._width)

    def _tiles(self, top: int, count: int, plane: int) -> Samples:
        tile_width = self._field(Tag.TileWidth, c_uint32)
        rows = np.empty((count, self._width, self._channels), self._type)
        for left in range(0, self._width, tile_width):
            packed = np.zeros((count, self._call("TileRowSize")), np.uint8)
            self._decode("ReadTile", packed.ctypes.data, left, top, 0, plane)
            rows[:, left : left + tile_width] = self._unpacked(packed, tile_width)[:, : self._width - left]
        return rows

    def _unpacked(self, packed: Samples, width: int) -> Samples:
        shape = (len(packed), width, self._channels)
        if self._bits in (8, 16):
            return packed.view(self._type).reshape(shape)
        bits = np.unpackbits(packed, axis=1, count=width * self._channels * self._bits).reshape(*shape, self._bits)
        samples = np.zeros(shape, self._type)
        for position in range(self._bits):
            samples <<= 1
            samples |= bits[..., position]
        return samples

    def _decode(self, name: str, *arguments: int) -> None:
        if self._call(name, *arguments) < 0:
            raise self._failure()
        if self._faults:
            raise DamagedDataError(f"its compressed data is damaged ({self._faults[0]})")

    def _failure(self) -> ConversionError:
        return ConversionError(f"libtiff cannot decode it ({self._faults[0] if self._faults else 'no reason given'})")

    def _call(self, name: str, *arguments: object) -> int:
        return int(_functions()[name](self._handle, *arguments) or 0)

    def _field(self, tag: Tag, kind: type[c_uint16 | c_uint32] = c_uint16) -> int:
        value = kind()
        self._call("GetFieldDefaulted", tag, byref(value))
        return value.value

    def _open(self) -> int | None:
        functions = _functions()
        # C holds no reference to these.
        self._handlers = (_MESSAGE(self._on_error), _MESSAGE(self._on_warning))
        self._procedures = (
            _TRANSFER(self._read),
            _TRANSFER(lambda *_: -1),
            _SEEK(self._seek),
            _CLOSE(lambda _: 0),
            _SIZE(lambda _: len(self._map)),
            _MAP(self._give_map),
            _UNMAP(lambda *_: None),
        )
        options = functions["OpenOptionsAlloc"]()
        functions["OpenOptionsSetErrorHandlerExtR"](options, self._handlers[0], None)
        functions["OpenOptionsSetWarningHandlerExtR"](options, self._handlers[1], None)
        handle: int | None = functions["ClientOpenExt"](b"TIFF", b"r", None, *self._procedures, options)
        functions["OpenOptionsFree"](options)
        return handle

    def _read(self, _client: int, target: int, size: int) -> int:
        data = self._map[self._position : self._position + size]
        ctypes.memmove(target, data, len(data))
        self._position += len(data)
        return len(data)

    def _seek(self, _client: int, offset: int, whence: int) -> int:
        self._position = ((0, self._position, len(self._map))[whence] + offset) % 2**64
        return self._position

    def _give_map(self, _client: int, address: Any, size: Any) -> int:
        address[0] = self._address
        size[0] = len(self._map)
        return 1

    def _on_error(self, _tiff: int, _client: int, _module: bytes | None, template: int, arguments: int) -> int:
        if not self._faults:
            text = ctypes.create_string_buffer(300)
            _FORMAT(text, len(text), template, arguments)
            self._faults.append(" ".join(text.value.decode("ascii", "replace").split()))
        return 1

    def _on_warning(self, tiff: int, client: int, module: bytes | None, template: int, arguments: int) -> int:
        if module and module.startswith(_GUESSING_DECODERS):
            self._on_error(tiff, client, module, template, arguments)
        return 1
