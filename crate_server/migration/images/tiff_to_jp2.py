"""The rule `tiff-to-jp2`: a TIFF becomes lossless JPEG 2000, or Group 4 TIFF if it is bitonal."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import PIL

from crate_server.migration.conversion import ConversionError, Converted, Original
from crate_server.migration.images import libtiff, openjpeg, tiff_samples
from crate_server.migration.images.directories import DirectoryReader
from crate_server.migration.images.jp2_boxes import leading_boxes, write_jp2
from crate_server.migration.images.metadata import read_metadata
from crate_server.migration.images.raster import Bands, Raster, check_equal, check_held
from crate_server.migration.images.tiff_colours import SampleMapping, sample_mapping
from crate_server.migration.images.tiff_pages import main_page
from crate_server.migration.images.tiff_writer import GROUP_4, write_valid_tiff
from crate_server.migration.images.validators import validate_jp2
from crate_server.migration.images.xmp import JPEG_2000, Xmp

MAX_PIXELS = 4_000_000_000
MAX_SIDE = 1_000_000
_EQUAL = "Every sample, as {} decodes it, equals the original's as libtiff decodes that."


def tiff_to_jp2(original: Original, folder: Path) -> Converted:
    notes: list[str] = []
    with original.file.open("rb") as file:
        number, page = main_page(DirectoryReader(file), notes)
    mapping = sample_mapping(page, notes)
    raster = mapping.raster
    _check_size(raster)
    metadata = read_metadata(page, notes, is_remapped=mapping.table is not None)
    xmp = Xmp(metadata.xmp, notes)
    metadata = replace(metadata, orientation=metadata.orientation or xmp.orientation())
    xmp.describe(raster, metadata, original, GROUP_4 if raster.colour == "bitonal" else JPEG_2000)
    software: tuple[tuple[str, str], ...] = (*tiff_samples.SOFTWARE, ("libtiff", libtiff.version()))
    with closing(mapping.applied(tiff_samples.read_bands(original.file, number))) as bands:
        if raster.colour == "bitonal":
            target = folder / "derivative.tif"
            validation = write_valid_tiff(target, raster, bands, replace(metadata, xmp=xmp.packet()), notes, {})
            _compare(original.file, number, mapping, tiff_samples.read_bands(target))
            software += (("Pillow", PIL.__version__), *validation.software)
            settings = (("compression", "CCITT Group 4"), ("photometric interpretation", "WhiteIsZero"))
            checks = (_EQUAL.format("tifffile"), *validation.checks)
            return Converted(target, "image/tiff", ".tif", software, settings, checks, tuple(notes))
        boxes = leading_boxes(raster, metadata, xmp.packet(), notes)
        codestream = folder / "codestream.j2c"
        openjpeg.write_codestream(codestream, raster, bands)
    target = folder / "derivative.jp2"
    write_jp2(target, boxes, codestream)
    codestream.unlink()
    _compare(original.file, number, mapping, openjpeg.read_bands(target))
    validation = validate_jp2(target)
    software = (("OpenJPEG", openjpeg.version()), *software, *validation.software)
    checks = (_EQUAL.format("OpenJPEG"), *validation.checks)
    return Converted(target, "image/jp2", ".jp2", software, openjpeg.settings(raster), checks, tuple(notes))


def _compare(file: Path, page: int, mapping: SampleMapping, result: Bands) -> None:
    """The result was made from tifffile's reading of the original, so it is compared with libtiff's."""
    try:
        check_equal(mapping.applied(libtiff.read_bands(file, page)), result, mapping.raster)
    except ConversionError:
        # The more telling reason, if it holds.
        readings = (libtiff.read_bands(file, page), tiff_samples.read_bands(file, page))
        check_equal(*readings, mapping.raster, "the samples that libtiff and tifffile decode from it")
        raise


def _check_size(raster: Raster) -> None:
    size = f"{raster.width:,} by {raster.height:,} pixels"
    if min(raster.width, raster.height) < 1:
        raise ConversionError(f"it is damaged: it has {size}")
    if raster.width * raster.height > MAX_PIXELS or max(raster.width, raster.height) > MAX_SIDE:
        raise ConversionError(f"it has {size}, and the limit is {MAX_PIXELS:,} in all and {MAX_SIDE:,} a side")
    rows = min(raster.height, openjpeg.TILE)
    check_held(rows * raster.width * raster.channels * raster.dtype.itemsize, "a band of its rows")
