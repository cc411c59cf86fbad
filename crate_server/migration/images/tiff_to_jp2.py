"""TIFF to lossless JPEG 2000."""

from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from crate_server.migration.conversion import ConversionError, Converted, Original


def tiff_to_jp2(original: Original, folder: Path) -> Converted:
    target = folder / "derivative.jp2"
    try:
        with Image.open(original.file, formats=["TIFF"]) as image, tifffile.TiffFile(original.file) as tiff:
            if image.mode not in ("L", "RGB") or len(tiff.pages) > 1 or tiff.pages.first.bitspersample != 8:
                raise ConversionError("it is not one page of 8-bit grey or RGB")
            target.write_bytes(imagecodecs.jpeg2k_encode(tiff.asarray(), codecformat="jp2", reversible=True))
            with Image.open(target) as result:
                if not np.array_equal(np.asarray(image), np.asarray(result)):
                    raise ConversionError("the result's samples differ from the original's")
    except (OSError, ValueError, RuntimeError) as error:
        raise ConversionError(f"it cannot be read as TIFF ({error})") from error
    software = (("imagecodecs", imagecodecs.__version__),)
    checks = ("Its samples equal the original's.",)
    notes = ("Metadata was not carried over.",)
    return Converted(target, "image/jp2", ".jp2", software, (("wavelet", "reversible 5-3"),), checks, notes)
