"""Images as bands of rows, so that none has to be in memory whole, and the comparison of two of them."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from crate_server.migration.conversion import ConversionError

BAND_ROWS = 1024
MAX_HELD_BYTES = 2**31
"""The most that one band, strip or JPEG may take when it is decoded."""

Samples = NDArray[Any]
"""Indexed by row, column and channel."""
Bands = Generator[Samples, None, None]
"""An image from the top, in BAND_ROWS rows at a time."""
Colour = Literal["bitonal", "grey", "RGB", "YCbCr", "CMYK"]
PHOTOMETRIC: dict[Colour, int] = {"bitonal": 0, "grey": 1, "RGB": 2, "CMYK": 5, "YCbCr": 6}
COLOUR_CHANNELS: dict[Colour, int] = {"bitonal": 1, "grey": 1, "RGB": 3, "CMYK": 4, "YCbCr": 3}


@dataclass(frozen=True)
class Raster:
    """The form of a derivative's samples. `extras` has TIFF's ExtraSamples code for each channel after the colours."""

    width: int
    height: int
    colour: Colour
    bits: int
    signed: bool = False
    extras: tuple[int, ...] = ()

    @property
    def channels(self) -> int:
        return COLOUR_CHANNELS[self.colour] + len(self.extras)

    @property
    def dtype(self) -> np.dtype[Any]:
        return sample_type(self.bits, signed=self.signed)


def sample_type(bits: int, *, signed: bool) -> np.dtype[Any]:
    return np.dtype(f"{'i' if signed else 'u'}{1 if bits <= 8 else 2}")


def in_bands(pieces: Iterable[Samples], height: int) -> Bands:
    """Regroup runs of rows of any length. Rows beyond `height` are padding."""
    done = 0
    filled = 0
    for piece in pieces:
        while len(piece) and done < height:
            if not filled:
                band = np.empty((min(BAND_ROWS, height - done), *piece.shape[1:]), piece.dtype)
            taken = min(len(band) - filled, len(piece))
            band[filled : filled + taken] = piece[:taken]
            piece = piece[taken:]
            filled += taken
            if filled == len(band):
                yield band
                done += filled
                filled = 0
    if done < height:
        raise ConversionError(f"its image data ends after {done + filled:,} of {height:,} rows")


def check_equal(
    expected: Bands, found: Bands, raster: Raster, subjects: str = "the samples of the result and the original"
) -> None:
    top = 0
    with closing(expected), closing(found):
        for wanted, band in zip_longest(expected, found):
            if wanted is None or band is None or wanted.shape != band.shape:
                raise ConversionError(f"{subjects} differ in size or in their number of channels")
            for number, (wanted_row, row) in enumerate(zip(wanted, band, strict=True), top):
                if not np.array_equal(wanted_row, row):
                    column = np.argwhere(wanted_row != row)[0][0]
                    raise ConversionError(f"{subjects} differ, first at row {number}, column {column}")
            top += len(band)
    if top != raster.height:
        raise ConversionError(f"only {top:,} of {raster.height:,} rows could be compared")


def check_held(size: int, what: str) -> None:
    if size > MAX_HELD_BYTES:
        raise ConversionError(f"{what} would take {size / 2**30:,.1f} GiB of memory, and the limit is 2 GiB")


@contextmanager
def decoding(library: str) -> Iterator[None]:
    """Decoders raise every kind of exception at a damaged file."""
    try:
        yield
    except (ConversionError, MemoryError):
        raise
    except Exception as error:
        raise ConversionError(f"{library} cannot decode it ({str(error) or type(error).__name__})") from error
