"""JPEG to TIFF."""

from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from crate_server.migration.conversion import ConversionError, Converted, Original


def jpeg_to_tiff(original: Original, folder: Path) -> Converted:
    target = folder / "derivative.tif"
    try:
        with Image.open(original.file, formats=["JPEG"]) as image:
            image.save(target)
            if not np.array_equal(np.asarray(image), tifffile.imread(target)):
                raise ConversionError("the result's samples differ from the original's")
    except (OSError, ValueError) as error:
        raise ConversionError(f"it cannot be read as JPEG ({error})") from error
    software = (("Pillow", Image.__version__),)
    checks = ("Its samples equal the original's.",)
    notes = ("Metadata was not carried over.",)
    return Converted(target, "image/tiff", ".tif", software, (("compression", "none"),), checks, notes)
