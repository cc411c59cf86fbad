"""Small PNG pictures of images that a browser cannot show. A stored file is decoded only in a contained process."""

import io
import re
import threading
from contextlib import closing
from pathlib import Path

from crate_server.migration.contained import ContainedFunction

SIDE = 1024
_SECONDS = 60
_MEMORY = 2**31
_MAX_BYTES = 8 * SIDE * SIDE
_ORIENTATION = re.compile(rb'tiff:Orientation(?:="|>)([1-8])')
_XMP_WITHIN = 2**22
_TURNS = threading.BoundedSemaphore(2)


def preview_of(image: Path) -> bytes | None:
    """None if it cannot be decoded within the limits."""
    function = ContainedFunction(draw, timeout=_SECONDS, memory=_MEMORY, max_output=_MAX_BYTES)
    with _TURNS, closing(function):
        result = function.call(image.absolute())
    return result.data if result.status == "ok" else None


def draw(path: Path, media_type: str) -> bytes:
    """Runs in the worker."""
    from PIL import ExifTags, Image, ImageOps

    Image.MAX_IMAGE_PIXELS = None  # The process has a limit of memory instead.
    with Image.open(path, formats=("TIFF", "JPEG2000", "JPEG", "PNG", "GIF", "BMP", "WEBP", "PPM")) as opened:
        if opened.format == "JPEG2000":  # It has its orientation only in its XMP.
            with path.open("rb") as file:
                if stated := _ORIENTATION.search(file.read(_XMP_WITHIN)):
                    opened.getexif()[ExifTags.Base.Orientation] = int(stated[1])
        image = ImageOps.exif_transpose(opened)
    if image.mode.startswith("I;16"):  # A plain conversion would turn all but the darkest greys white.
        image = image.convert("I").point(lambda sample: sample / 257)
    opaque = "L" if image.mode in ("1", "L", "I", "F") else "RGB"
    image = image.convert("RGBA" if image.has_transparency_data else opaque)
    image.thumbnail((SIDE, SIDE))
    image.save(stream := io.BytesIO(), "PNG", icc_profile=None)
    return stream.getvalue()
