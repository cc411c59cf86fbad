"""What a TIFF's samples mean, and the form in which a derivative can hold them exactly."""

from dataclasses import dataclass, replace

import numpy as np

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.directories import Directory, Tag
from crate_server.migration.images.raster import Bands, Colour, Raster, Samples

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_COLOURS: dict[int, Colour] = {0: "grey", 1: "grey", 2: "RGB", 3: "grey", 6: "YCbCr"}
_REFUSED = {
    4: "a transparency mask",
    5: "CMYK or other separated inks",
    **dict.fromkeys((8, 9, 10), "Lab colour"),
    **dict.fromkeys((32803, 34892), "camera raw data"),
    **dict.fromkeys((32844, 32845), "LogLuv high-dynamic-range colour"),
}
_OLD_JPEG, _JPEG = 6, 7
_MAX_CHANNELS = 32


@dataclass(frozen=True)
class SampleMapping:
    """How stored samples become a derivative's. If there is a `table`, its rows replace the first channel's values."""

    raster: Raster
    table: Samples | None = None

    def applied(self, bands: Bands) -> Bands:
        for band in bands:
            if self.table is None:
                yield band
            else:
                yield np.concatenate([self.table[band[..., 0]], band[..., 1:]], axis=2, dtype=self.raster.dtype)


def sample_mapping(page: Directory, notes: list[str]) -> SampleMapping:
    photometric = page.integer(Tag.PhotometricInterpretation, -1)
    stored = _stored_raster(page, photometric)
    if photometric == _PALETTE:
        return _of_palette(page, stored, notes)
    if photometric == _YCBCR:
        return _of_ycbcr(page, stored, notes)
    inversion = np.arange(2**stored.bits, dtype=stored.dtype)[::-1, np.newaxis] if not stored.signed else None
    if stored.bits == stored.channels == 1:
        if photometric == _BLACK_IS_ZERO:
            notes.append("The bits are inverted, from BlackIsZero to WhiteIsZero; the picture is the same.")
        return SampleMapping(replace(stored, colour="bitonal"), inversion if photometric == _BLACK_IS_ZERO else None)
    if photometric == _WHITE_IS_ZERO:
        if stored.signed or 1 in stored.extras:
            raise ConversionError("it is WhiteIsZero with signed samples or associated alpha, which JP2 cannot hold")
        notes.append(f"JP2 has no WhiteIsZero, so each grey value v is stored as {2**stored.bits - 1} - v.")
        return SampleMapping(stored, inversion)
    return SampleMapping(stored)


def _stored_raster(page: Directory, photometric: int) -> Raster:
    if photometric in _REFUSED:
        raise ConversionError(f"it is {_REFUSED[photometric]}, which JP2 cannot hold")
    if photometric not in _COLOURS:
        raise ConversionError("its PhotometricInterpretation is missing or unknown, so its colours would be a guess")
    if page.integer(Tag.Compression) == _OLD_JPEG:
        raise ConversionError("it has old-style JPEG compression, on which decoders disagree")
    depths = set(page.integers(Tag.BitsPerSample)) or {1}
    formats = set(page.integers(Tag.SampleFormat)) or {1}
    if len(depths) > 1 or len(formats) > 1:
        raise ConversionError("its channels differ in depth or type")
    [bits] = depths
    if not formats <= {1, 2, 4}:
        raise ConversionError("it has floating-point or complex samples, which JP2 cannot hold")
    signed = formats == {2}
    if not 1 <= bits <= 16 or (signed and bits not in (8, 16)):
        kind = "signed samples, and only 8 or 16" if signed else "samples, and only 1 to 16"
        raise ConversionError(f"it has {bits}-bit {kind} bits can be kept")
    raster = Raster(page.integer(Tag.ImageWidth), page.integer(Tag.ImageLength), _COLOURS[photometric], bits, signed)
    channels = page.integer(Tag.SamplesPerPixel, 1)
    if not raster.channels <= channels <= _MAX_CHANNELS:
        raise ConversionError(f"its number of channels is {channels}, not {raster.channels} to {_MAX_CHANNELS}")
    extras = (page.integers(Tag.ExtraSamples) + (0,) * channels)[: channels - raster.channels]
    if sum(extra in (1, 2) for extra in extras) > 1:
        raise ConversionError("it has several alpha channels, which JP2 cannot hold")
    return replace(raster, extras=extras)


def _of_palette(page: Directory, stored: Raster, notes: list[str]) -> SampleMapping:
    entries = page.integers(Tag.ColorMap)
    if len(entries) != 3 * 2**stored.bits or stored.signed or not 0 <= min(entries) <= max(entries) < 2**16:
        raise ConversionError("its palette is missing or malformed")
    table: Samples = np.array(entries, np.uint16).reshape(3, -1).T
    bits = 8
    if 0 < table.max() < 256:
        notes.append("No value in the palette is over 255, so they were taken as 8-bit, as libtiff takes them.")
    elif not (table % 257).any() or not (table % 256).any():  # Writers widen 8 bits in both ways.
        table = table >> 8
    else:
        bits = 16
    if stored.bits == stored.channels == 1 and bits == 8 and sorted(table.tolist()) == [[0] * 3, [255] * 3]:
        notes.append("The palette of black and white is replaced by WhiteIsZero; the picture is the same.")
        return SampleMapping(replace(stored, colour="bitonal"), (table[:, :1] == 0).astype(np.uint8))
    if stored.extras and (stored.bits != bits or 1 in stored.extras):
        raise ConversionError("it has a palette with associated alpha, or with channels of another depth")
    notes.append(f"Each palette index is replaced by its colour, as {bits}-bit RGB.")
    raster = replace(stored, colour="RGB", bits=bits)
    return SampleMapping(raster, table.astype(raster.dtype))


def _of_ycbcr(page: Directory, stored: Raster, notes: list[str]) -> SampleMapping:
    coefficients = [round(float(value), 3) for value in page.fractions(Tag.YCbCrCoefficients)]
    reference = page.fractions(Tag.ReferenceBlackWhite)
    is_usual = coefficients in ([], [0.299, 0.587, 0.114]) and reference in ((), (0, 255, 128, 255, 128, 255))
    if not is_usual or stored.bits != 8 or stored.signed or stored.extras:
        raise ConversionError("it is YCbCr with a range, depth, coefficients or channels that JP2's sYCC lacks")
    if page.integer(Tag.Compression) == _JPEG:
        if page.integer(Tag.PlanarConfiguration) == 2:
            raise ConversionError("it is JPEG-compressed YCbCr in separate planes")
        notes.append("The JPEG-compressed YCbCr is stored as the RGB that it decodes to.")
        return SampleMapping(replace(stored, colour="RGB"))
    if page.integers(Tag.YCbCrSubSampling) != (1, 1):
        raise ConversionError("it is YCbCr with subsampled chroma, and not JPEG-compressed")
    return SampleMapping(stored)
