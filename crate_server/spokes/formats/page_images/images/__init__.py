"""Reading the header of a JP2, TIFF or JPEG, and changing its metadata without decoding or touching its image data."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from crate_server.spokes.formats.page_images.images import jp2, jpeg, tiff
from crate_server.spokes.formats.page_images.images.model import Edit, ImageHeader, ImageKind, Stamp, UnusableImageError

_SIGNATURES: dict[ImageKind, tuple[bytes, ...]] = {
    "JP2": jp2.SIGNATURES,
    "TIFF": tiff.SIGNATURES,
    "JPEG": jpeg.SIGNATURES,
}
_READERS = {"JP2": jp2.read_header, "TIFF": tiff.read_header, "JPEG": jpeg.read_header}
_STAMPERS = {"JP2": jp2.stamping_edits, "TIFF": tiff.stamping_edits, "JPEG": jpeg.stamping_edits}


def read_header(stream: IO[bytes]) -> ImageHeader:
    """The content decides what kind of image it is. Raises UnusableImageError."""
    start = stream.read(16)
    kind = next((kind for kind, signatures in _SIGNATURES.items() if start.startswith(signatures)), None)
    if kind is None:
        raise UnusableImageError("it is no JP2, TIFF or JPEG")
    stream.seek(0)
    with _reading():
        header = _READERS[kind](stream)
    if not (header.width > 0 and header.height > 0):
        raise UnusableImageError("it has no pixels")
    return header


def stamping_edits(stream: IO[bytes], header: ImageHeader, stamp: Stamp) -> list[Edit]:
    """Raises UnusableImageError."""
    with _reading():
        return _STAMPERS[header.kind](stream, header, stamp)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except UnusableImageError:
        raise
    except Exception as error:  # Pillow and jpylyzer raise errors of any class for a damaged file.
        raise UnusableImageError("it is cut off or damaged") from error
