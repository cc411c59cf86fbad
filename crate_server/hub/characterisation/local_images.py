"""Technical facts from the headers of images. No picture is decoded.

Pillow describes the picture that it would decode a file to, so what a format states itself is read from its header.
"""

import re
from dataclasses import replace
from fractions import Fraction
from importlib import import_module
from pathlib import Path
from typing import Any

from crate_server.hub.characterisation.local_media import header_reading
from crate_server.hub.characterisation.local_tiff import tiff_facts, with_resolution
from crate_server.hub.characterisation.records import ImageFacts
from crate_server.hub.model import Agent

_ICON = "image/vnd.microsoft.icon"
# Pillow's plugin for each type, and the compression that all its files have.
_PLUGINS = {
    "image/jpeg": ("Jpeg", "JPEG"),
    "image/png": ("Png", "Deflate"),
    "image/gif": ("Gif", "LZW"),
    "image/webp": ("WebP", "WebP"),
    "image/bmp": ("Bmp", None),
    "image/jp2": ("Jpeg2K", "JPEG 2000"),
    "image/avif": ("Avif", "AV1"),
}
IMAGE_TYPES = frozenset({*_PLUGINS, _ICON, "image/tiff"})
_GREY = "BlackIsZero"
_PALETTE = "PaletteColor"
_PNG_COLOUR_TYPES = {0: (_GREY, 1), 2: ("RGB", 3), 3: (_PALETTE, 1), 4: (_GREY, 2), 6: ("RGB", 4)}
_WEBP_CHUNKS = {b"VP8 ": "YCbCr", b"VP8L": "RGB"}
_JP2_HEADER = re.compile(rb"\0\0\0\x16ihdr.{8}(..)(.)", re.S)
_JP2_COLOURS = re.compile(rb"\0\0\0\x0fcolr\x01..\0\0\0(.)", re.S)
_JP2_SPACES = {b"\x10": "sRGB", b"\x11": _GREY, b"\x12": "sYCC"}
_JFIF_UNITS = {1: "in.", 2: "cm"}


def image_facts(path: Path, media_type: str, head: bytes) -> tuple[ImageFacts | None, Agent]:
    """For a file with the signature of one of IMAGE_TYPES."""
    from PIL import __version__

    facts = None
    with header_reading(path) as stream:
        if media_type == "image/tiff":
            facts = tiff_facts(stream)
        elif media_type == _ICON:
            facts = ImageFacts(*max(import_module("PIL.IcoImagePlugin").IcoFile(stream).sizes()))
        else:
            name, compression = _PLUGINS[media_type]
            # Image.open would refuse a large picture, though we never decode it.
            image = getattr(import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")(stream)
            facts = _completed(ImageFacts(image.width, image.height, compression=compression), image, head)
    return facts, Agent("Pillow", __version__)


def _completed(facts: ImageFacts, image: Any, head: bytes) -> ImageFacts:
    samples = len(image.getbands())
    match image.format:
        case "JPEG":
            return _jpeg(replace(facts, bits=(image.bits,) * samples, samples=samples), image)
        case "PNG":
            colour_space, samples = _PNG_COLOUR_TYPES[head[25]]
            facts = replace(facts, colour_space=colour_space, bits=(head[24],) * samples, samples=samples)
        case "GIF":
            facts = replace(facts, colour_space=_PALETTE, samples=1)
        case "BMP":
            facts = replace(facts, colour_space=_PALETTE if samples == 1 else "RGB", samples=samples)
        case "WEBP":
            facts = replace(facts, colour_space=_WEBP_CHUNKS.get(head[12:16]), samples=samples)
        case "JPEG2000":
            facts = _jp2(facts, head)
    return _with_dpi(facts, image.info.get("dpi"))


def _jpeg(facts: ImageFacts, image: Any) -> ImageFacts:
    transform = image.info.get("adobe_transform")
    is_rgb = transform == 0 or (transform is None and bytes(layer[0] for layer in image.layer) == b"RGB")
    spaces = {1: _GREY, 3: "RGB" if is_rgb else "YCbCr", 4: "YCCK" if transform == 2 else "CMYK"}
    facts = replace(facts, colour_space=spaces.get(facts.samples or 0))
    # Pillow's own figure is 72 dpi where the file states none.
    if unit := _JFIF_UNITS.get(image.info.get("jfif_unit")):
        across, down = image.info["jfif_density"]
        return replace(facts, unit=unit, resolution=((across, 1), (down, 1)))
    return with_resolution(facts, image.getexif())


def _jp2(facts: ImageFacts, head: bytes) -> ImageFacts:
    if header := _JP2_HEADER.search(head):
        samples = int.from_bytes(header[1])
        bits = () if header[2] == b"\xff" else ((header[2][0] & 0x7F) + 1,) * samples
        facts = replace(facts, bits=bits, samples=samples)
    if b"pclr" in head.partition(b"jp2c")[0]:
        return replace(facts, colour_space=_PALETTE)
    colours = _JP2_COLOURS.search(head)
    return replace(facts, colour_space=_JP2_SPACES.get(colours[1]) if colours else None)


def _with_dpi(facts: ImageFacts, dpi: Any) -> ImageFacts:
    if not dpi or not all(1 < float(value) < 10**6 for value in dpi):
        return facts
    # These formats count whole pixels to the metre, so a round figure comes back up to 0.0254 dpi out.
    rounded = (round(value) if abs(value - round(value)) < 0.0254 else round(value, 2) for value in map(float, dpi))
    across, down = (Fraction(round(value * 100), 100).as_integer_ratio() for value in rounded)
    return replace(facts, unit="in.", resolution=(across, down))
