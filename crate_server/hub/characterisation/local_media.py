"""Technical facts from the headers of images and sound files. No picture or sound is decoded."""

import io
import warnings
from contextlib import suppress
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from typing import Any

from crate_server.hub.characterisation.records import AudioFacts, ImageFacts, Rational
from crate_server.hub.model import Agent

MAX_READ = 16 * 2**20
"""Bytes that a library may read of one file, and so about all that it can hold in memory."""
_ICON = "image/vnd.microsoft.icon"
# Pillow's plugin for each type, and the compression that all its files have.
_PLUGINS = {
    "image/jpeg": ("Jpeg", "JPEG"),
    "image/png": ("Png", "Deflate"),
    "image/gif": ("Gif", "LZW"),
    "image/tiff": ("Tiff", None),
    "image/webp": ("WebP", "WebP"),
    "image/bmp": ("Bmp", None),
    "image/jp2": ("Jpeg2K", "JPEG 2000"),
    "image/avif": ("Avif", "AV1"),
    _ICON: ("Ico", None),
}
IMAGE_TYPES = frozenset(_PLUGINS)
_COLOUR_SPACES = {"1": "BlackIsZero", "L": "BlackIsZero", "I": "BlackIsZero", "F": "BlackIsZero", "P": "PaletteColor"}
_TIFF_BITS = 258


class _CappedFile(io.BufferedReader):
    """A file that raises OSError once more than MAX_READ bytes have been read."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._left = MAX_READ

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(self._left + 1 if size is None or not 0 <= size <= self._left else size)
        self._left -= len(data)
        if self._left < 0:
            raise OSError("The header is too large.")
        return data


def image_facts(path: Path, media_type: str, head: bytes) -> tuple[ImageFacts | None, Agent]:
    """For a file with the signature of one of IMAGE_TYPES."""
    from PIL import __version__

    name, compression = _PLUGINS[media_type]
    facts = None
    # Damaged files make these libraries raise anything at all.
    with _CappedFile(path) as stream, warnings.catch_warnings(action="ignore"), suppress(Exception):
        # Image.open would refuse a large picture, though we never decode it.
        plugin = import_module(f"PIL.{name}ImagePlugin")
        if media_type == _ICON:
            facts = ImageFacts(*max(plugin.IcoFile(stream).sizes()))
        else:
            facts = _image_facts(getattr(plugin, f"{name}ImageFile")(stream), compression, head)
    return facts, Agent("Pillow", __version__)


def audio_facts(path: Path) -> tuple[AudioFacts | None, Agent]:
    from tinytag import TinyTag, __version__

    facts = None
    with _CappedFile(path) as stream, suppress(Exception):
        tag = TinyTag.get(file_obj=stream, tags=False)
        media_type = (tag.mime_type or "").partition(";")[0]
        facts = AudioFacts(media_type, None, tag.bitdepth, tag.samplerate, tag.channels, tag.duration, tag.bitrate)
    return facts, Agent("tinytag", __version__)


def _image_facts(image: Any, compression: str | None, head: bytes) -> ImageFacts:
    mode = image.mode
    samples = len(image.getbands())
    colour_space = _COLOUR_SPACES.get(mode[0]) if mode != "LAB" else "CIELab"
    byte_order = None
    bits: tuple[int, ...] = ()
    match image.format:
        case "JPEG":
            bits = (image.bits,) * samples
            # Pillow names the colours that it would decode to.
            mode = "YCbCr" if mode == "RGB" and image.info.get("adobe_transform") != 0 else mode
        case "PNG":
            bits = (head[24],) * samples
        case "TIFF":
            bits = tuple(map(int, image.tag_v2.get(_TIFF_BITS, (1,))))
            byte_order = "little endian" if head.startswith(b"II") else "big endian"
            compression = image.info["compression"].removeprefix("tiff_").replace("raw", "Uncompressed")
        case "GIF":
            colour_space = "PaletteColor"  # Pillow reads a palette of greys as plain grey.
    return ImageFacts(
        image.width,
        image.height,
        byte_order=byte_order,
        compression=compression,
        colour_space=colour_space or mode.removesuffix("A"),
        bits=bits,
        samples=samples,
        floating=mode == "F",
        unit="in.",
        resolution=_resolution(image.info.get("dpi")),
    )


def _resolution(dpi: Any) -> tuple[Rational, Rational] | None:
    """Pillow gives 1 where a TIFF states none."""
    if not dpi or not all(1 < float(value) < 10**6 for value in dpi):
        return None
    across, down = (Fraction(round(float(value) * 100), 100).as_integer_ratio() for value in dpi)
    return across, down
