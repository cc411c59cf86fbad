"""Writing and reading JPEG 2000 with OpenJPEG, a tile at a time. The C structures are glymur's."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from ctypes import CFUNCTYPE, POINTER, byref, c_char_p, c_int, c_int32, c_uint32, c_void_p, sizeof
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from glymur.lib.openjp2 import CompressionParametersType, DecompressionParametersType, ImageComptParmType, ImageType

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.native import NativeLibrary
from crate_server.migration.images.raster import BAND_ROWS, Bands, Raster, sample_type

TILE = BAND_ROWS
_MAX_LEVELS = 5
_CODESTREAM = 0
_JP2 = 2
_RPCL = 2
_MESSAGE = CFUNCTYPE(None, c_char_p, c_void_p)
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "version": (c_char_p,),
    "create_compress": (c_void_p, c_int),
    "create_decompress": (c_void_p, c_int),
    "destroy_codec": (None, c_void_p),
    "stream_create_default_file_stream": (c_void_p, c_char_p, c_int),
    "stream_destroy": (None, c_void_p),
    "image_tile_create": (POINTER(ImageType), c_uint32, c_void_p, c_int),
    "image_destroy": (None, c_void_p),
    "set_default_encoder_parameters": (None, c_void_p),
    "set_default_decoder_parameters": (None, c_void_p),
    "set_error_handler": (c_int, c_void_p, _MESSAGE, c_void_p),
    "setup_encoder": (c_int, *[c_void_p] * 3),
    "setup_decoder": (c_int, *[c_void_p] * 2),
    "start_compress": (c_int, *[c_void_p] * 3),
    "end_compress": (c_int, *[c_void_p] * 2),
    "write_tile": (c_int, c_void_p, c_uint32, c_void_p, c_uint32, c_void_p),
    "read_header": (c_int, *[c_void_p] * 3),
    "read_tile_header": (c_int, *[c_void_p] * 10),
    "decode_tile_data": (c_int, c_void_p, c_uint32, c_void_p, c_uint32, c_void_p),
}


@cache
def _functions() -> dict[str, Any]:
    library = NativeLibrary("openjp2", "opj_write_tile", "Pillow from its wheel, or OpenJPEG (Debian's libopenjp2-7)")
    return {name: library.function(f"opj_{name}", *signature) for name, signature in _SIGNATURES.items()}


def version() -> str:
    return str(_functions()["version"]().decode())


def settings(raster: Raster) -> tuple[tuple[str, str], ...]:
    return (
        ("wavelet", "reversible 5-3"),
        ("colour transform", "reversible" if raster.colour == "RGB" else "none"),
        ("decomposition levels", str(_levels(raster))),
        ("quality layers", "1"),
        ("progression", "RPCL"),
        ("tiles", f"{TILE}x{TILE}"),
    )


def write_codestream(path: Path, raster: Raster, bands: Bands) -> None:
    parameters = _parameters(CompressionParametersType, "set_default_encoder_parameters")
    parameters.tile_size_on = 1
    parameters.cp_tdx = parameters.cp_tdy = TILE
    parameters.numresolution = _levels(raster) + 1
    parameters.prog_order = _RPCL
    parameters.tcp_numlayers = 1  # With no rate, it holds every bit.
    parameters.cp_disto_alloc = 1
    parameters.tcp_mct = int(raster.colour == "RGB")
    component = ImageComptParmType(dx=1, dy=1, w=raster.width, h=raster.height, prec=raster.bits, sgnd=raster.signed)
    components = (ImageComptParmType * raster.channels)(*[component] * raster.channels)
    with _opened(path, reading=False) as (call, codec, stream), ExitStack() as stack:
        image = call("image_tile_create", raster.channels, components, 0)
        stack.callback(_functions()["image_destroy"], image)
        image.contents.x1 = raster.width
        image.contents.y1 = raster.height
        call("setup_encoder", codec, byref(parameters), image)
        call("start_compress", codec, image, stream)
        tiles = (band[:, left : left + TILE] for band in bands for left in range(0, raster.width, TILE))
        for index, tile in enumerate(tiles):
            planes = np.ascontiguousarray(tile.transpose(2, 0, 1), raster.dtype)
            call("write_tile", codec, index, planes.ctypes.data, planes.nbytes, stream)
        call("end_compress", codec, stream)


def read_bands(path: Path) -> Bands:
    """The samples of a JP2 that has our tiles, with no colour profile applied."""
    parameters = _parameters(DecompressionParametersType, "set_default_decoder_parameters")
    image = POINTER(ImageType)()
    with _opened(path, reading=True) as (call, codec, stream), ExitStack() as stack:
        call("setup_decoder", codec, byref(parameters))
        call("read_header", stream, codec, byref(image))
        stack.callback(_functions()["image_destroy"], image)
        header = image.contents
        dtype = sample_type(header.comps[0].prec, signed=header.comps[0].sgnd)
        while True:
            fields = [c_int32() for _ in range(8)]
            call("read_tile_header", codec, stream, *map(byref, fields))
            index, _, left, top, right, bottom, channels, has_tile = (field.value for field in fields)
            if not has_tile:
                return
            planes = np.empty((channels, bottom - top, right - left), dtype)
            call("decode_tile_data", codec, index, planes.ctypes.data, planes.nbytes, stream)
            if left == 0:
                band = np.zeros((bottom - top, header.x1, channels), dtype)
            band[:, left:right] = planes.transpose(1, 2, 0)
            if right == header.x1:
                yield band


def _levels(raster: Raster) -> int:
    return min(_MAX_LEVELS, min(raster.width, raster.height).bit_length() - 1)


def _parameters(structure: Any, set_defaults: str) -> Any:
    # Where the system has no OpenJPEG, glymur leaves off the last fields, which the library still writes.
    parameters = structure.from_buffer(bytearray(sizeof(structure) + 256))
    _functions()[set_defaults](byref(parameters))
    return parameters


@contextmanager
def _opened(path: Path, *, reading: bool) -> Iterator[tuple[Any, int, int]]:
    """A function that calls the library and raises its errors, a codec and a stream."""
    errors: list[str] = []
    handler = _MESSAGE(lambda message, _: errors.append(message.decode("ascii", "replace").strip()))

    def call(name: str, *arguments: object) -> Any:
        if result := _functions()[name](*arguments):
            return result
        reason = errors[0] if errors else f"opj_{name} failed"
        raise ConversionError(f"OpenJPEG cannot {'read' if reading else 'write'} the result ({reason})")

    with ExitStack() as stack:
        codec = call("create_decompress", _JP2) if reading else call("create_compress", _CODESTREAM)
        stack.callback(_functions()["destroy_codec"], codec)
        call("set_error_handler", codec, handler, None)
        stream = call("stream_create_default_file_stream", os.fsencode(path), reading)
        stack.callback(_functions()["stream_destroy"], stream)
        yield call, codec, stream
