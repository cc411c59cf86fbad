"""The rule `jpeg-to-tiff`: a JPEG's decoded samples become an uncompressed TIFF that holds its change history."""

import io
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import PIL
from PIL.JpegImagePlugin import JpegImageFile

from crate_server import __version__
from crate_server.crate.xml_text import FORBIDDEN
from crate_server.migration.conversion import ConversionError, Converted, Original
from crate_server.migration.images import libtiff
from crate_server.migration.images.change_history import change_history
from crate_server.migration.images.directories import ASCII, SHORT, Field, Tag, decoded_text
from crate_server.migration.images.jpeg_metadata import ADOBE, jpeg_metadata
from crate_server.migration.images.jpeg_segments import APP0, APP14, COMMENT, Jpeg, parse_jpeg
from crate_server.migration.images.raster import BAND_ROWS, Bands, check_equal, check_held, decoding, in_bands
from crate_server.migration.images.tiff_writer import UNCOMPRESSED, write_directory, write_strips, write_valid_tiff
from crate_server.migration.images.xmp import Xmp

MAX_PIXELS = 500_000_000
_JPEG_COMPRESSION = 7
_EQUAL = "Every sample, as libtiff decodes it, equals the original's as Pillow decodes that."


def jpeg_to_tiff(original: Original, folder: Path) -> Converted:
    notes: list[str] = []
    check_held(original.file.stat().st_size, "the file")
    jpeg = parse_jpeg(original.file.read_bytes())
    raster = jpeg.raster
    if raster.width * raster.height > MAX_PIXELS:
        raise ConversionError(f"it has {raster.width:,} by {raster.height:,} pixels, and the limit is {MAX_PIXELS:,}")
    metadata = jpeg_metadata(jpeg, notes)
    _check_undamaged(jpeg, folder / "wrapped.tif", notes)
    xmp = Xmp(metadata.xmp, notes)
    metadata = replace(metadata, orientation=metadata.orientation or xmp.orientation())
    xmp.describe(raster, metadata, original, UNCOMPRESSED)
    _move_text(xmp, "dc:description", metadata.tags.text(Tag.ImageDescription), "ImageDescription", notes)
    _move_text(xmp, "exif:UserComment", decoded_text(b"\0".join(jpeg.contents(COMMENT))), "comment", notes)
    if raster.colour == "CMYK":
        notes.append("The inks are taken to be stored inverted, as Adobe's programs do; in the TIFF, 0 is no ink.")
    makers = (("imagecodecs", imagecodecs.__version__), ("libjpeg-turbo", _decoder_version()))
    actions = (f"Decoded from JPEG to 8-bit {raster.colour}", "Written as uncompressed TIFF")
    history = change_history(original, (("crate-server", __version__), *makers), actions)
    target = folder / "derivative.tif"
    own: dict[int, Field] = {Tag.ImageDescription: Field(ASCII, history.encode() + b"\0")}
    with closing(_decoded(jpeg)) as bands:
        validation = write_valid_tiff(target, raster, bands, replace(metadata, xmp=xmp.packet()), notes, own)
    check_equal(_decoded_by_pillow(jpeg), libtiff.read_bands(target), raster)
    software = (*makers, ("Pillow", PIL.__version__), ("libtiff", libtiff.version()), *validation.software)
    settings = (("compression", "none"), ("colour", f"8-bit {raster.colour}"))
    checks = (_EQUAL, *validation.checks)
    return Converted(target, "image/tiff", ".tif", software, settings, checks, tuple(notes), history)


def _decoder_version() -> str:
    return imagecodecs.jpeg8_version().split()[-1].partition("/")[0]


def _move_text(xmp: Xmp, name: str, text: str | None, source: str, notes: list[str]) -> None:
    if text:
        xmp.offer(name, text)
        is_kept = xmp.get(name) == FORBIDDEN.sub("\ufffd", text)
        fate = f"is in the XMP as {name}" if is_kept else f"was not carried over, since the XMP has another {name}"
        notes.append(f"The original's {source} {fate}.")


def _for_decoders(jpeg: Jpeg) -> bytes:
    """With only the segments that say what the components are, so that no decoder trips over other metadata."""
    kept = [(APP0, b"JFIF\0\1\1\0\0\1\0\1\0\0")] if jpeg.contents(APP0, b"JFIF\0") else []
    kept += [(APP14, ADOBE[1] + content) for content in jpeg.contents(*ADOBE)]
    head = b"".join(bytes([0xFF, marker]) + (len(data) + 2).to_bytes(2) + data for marker, data in kept)
    return b"".join([jpeg.bare[:2], head, memoryview(jpeg.bare)[2:]])


def _decoded(jpeg: Jpeg) -> Bands:
    raster = jpeg.raster
    with decoding("libjpeg"):
        space = "GRAYSCALE" if raster.colour == "grey" else raster.colour
        samples = imagecodecs.jpeg8_decode(_for_decoders(jpeg), outcolorspace=space)
    if raster.colour == "CMYK":
        np.invert(samples, out=samples)
    yield from in_bands([np.atleast_3d(samples)], raster.height)


def _decoded_by_pillow(jpeg: Jpeg) -> Bands:
    # Not through Image.open, whose limit on pixels is lower than ours.
    with decoding("Pillow"), closing(JpegImageFile(io.BytesIO(_for_decoders(jpeg)))) as image:
        for top in range(0, image.height, BAND_ROWS):
            yield np.atleast_3d(np.asarray(image.crop((0, top, image.width, min(top + BAND_ROWS, image.height)))))


def _check_undamaged(jpeg: Jpeg, wrapper: Path, notes: list[str]) -> None:
    """libjpeg makes up what is damaged, and only warns. Of its callers just libtiff tells, so it gets it as a strip."""
    raster = jpeg.raster
    first, *others = jpeg.sampling
    is_subsampled = first != (1, 1)
    fits = set(others) <= {(1, 1)} and (not is_subsampled or (raster.colour == "RGB" and set(first) <= {1, 2, 4}))
    if not fits:
        notes.append("Its unusual subsampling kept the compressed data from being tested for damage.")
        return
    raster = replace(raster, colour="YCbCr") if is_subsampled else raster
    layout = write_strips(wrapper, raster, [jpeg.bare], raster.height, _JPEG_COMPRESSION)
    if is_subsampled:
        layout.set(Tag.YCbCrSubSampling, SHORT, *first)
    write_directory(wrapper, layout, wrapper.stat().st_size)
    try:
        for _ in libtiff.read_bands(wrapper):
            pass
    except libtiff.DamagedDataError:
        raise
    except ConversionError as error:
        notes.append(f"The compressed data was not tested for damage, since {error}.")
    finally:
        wrapper.unlink()
