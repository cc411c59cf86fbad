"""Which images a receiver takes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from crate_server.spokes.formats.page_images.images.model import PALETTE, ImageHeader
from crate_server.spokes.formats.page_images.meta_yml import META_YML, ScanSettings

_GROUP_4 = 4
_WHITE_IS_ZERO = 0
_COLOUR_NAMES: dict[int | None, str] = {PALETTE: "from a palette", 5: "CMYK"}
_MAX_LAYERS = 25
_MIGRATE_AGAIN = "import the result of `crate hub checkout --migrated`, and migrate that with tiff-to-jp2"


@dataclass(frozen=True)
class ImageRules:
    """The rules that differ between the formats. Resolutions are the least allowed, in pixels per inch."""

    contone_resolution: int
    bitonal_resolution: int
    takes_jpeg: bool = False

    def breaches(
        self, header: ImageHeader, settings: ScanSettings, package: str, *, is_derivative: bool = False
    ) -> list[str]:
        """A clause for each. One that needs a migration is also told of those that will remain after it."""
        return [
            *self._of_format(header, package, is_derivative),
            *self._of_samples(header),
            *self._of_resolution(header, settings),
        ]

    def has_format(self, header: ImageHeader) -> bool:
        return not any(self._of_format(header, "", is_derivative=False))

    def _of_format(self, header: ImageHeader, package: str, is_derivative: bool) -> Iterator[str]:
        migrate = f"`crate hub migrate {package} --rule"
        to_jp2 = f"this is a derivative, so {_MIGRATE_AGAIN}" if is_derivative else f"run {migrate} tiff-to-jp2`"
        if header.kind == "JPEG" and not self.takes_jpeg:
            yield f"JPEG is not taken; run {migrate} jpeg-to-tiff`, then {_MIGRATE_AGAIN}"
        elif header.kind == "TIFF" and not header.is_bitonal:
            yield f"a continuous-tone TIFF must become JP2; {to_jp2}"
        elif header.kind == "TIFF":
            if (header.compression, header.photometric) != (_GROUP_4, _WHITE_IS_ZERO) or header.is_big_tiff:
                yield f"a bitonal image must be a plain TIFF in Group 4 with WhiteIsZero; {to_jp2}"
        elif header.kind == "JP2" and not (header.is_reversible or (header.layers <= _MAX_LAYERS and header.levels)):
            yield f"a lossy JP2 must have at most {_MAX_LAYERS} layers, and at least one decomposition level"

    def _of_samples(self, header: ImageHeader) -> Iterator[str]:
        if header.has_more_images:
            yield "it holds several images, and each page must be a file of its own"
        if header.orientation != 1:
            yield f"its orientation is {header.orientation}, not 1; store the image upright"
        if header.kind == "TIFF" and header.is_bitonal:
            return
        if header.kind == "TIFF" and header.photometric == PALETTE:  # A migration replaces it by its colours.
            header = replace(header, photometric=2, bits=(header.palette_bits,) * (len(header.bits) + 2))
        if set(header.bits) != {8}:
            yield f"it has {max(header.bits, key=lambda bits: bits != 8)} bits a sample, not 8"
        grey = (1, 0) if header.kind == "TIFF" else (1,)
        if header.photometric not in (*grey, 2, 6):
            yield f"its colours are {_COLOUR_NAMES.get(header.photometric, 'of another kind')}, not grey or sRGB"
        elif len(header.bits) != (1 if header.photometric in grey else 3):
            yield "it has an alpha channel or other extra samples"
        if header.has_profile and not (header.kind == "JPEG" and self.takes_jpeg):
            yield "it has an ICC profile, which a JP2 must not have; convert its colours to sRGB and save it without"

    def _of_resolution(self, header: ImageHeader, settings: ScanSettings) -> Iterator[str]:
        key = resolution_key(header)
        least = self.bitonal_resolution if header.is_bitonal else self.contone_resolution
        least = 0 if header.kind == "JPEG" and self.takes_jpeg else least
        resolution = resolution_of(header, settings)
        if key not in settings.values and header.resolution and len(set(header.resolution)) > 1:
            yield "its pixels are not square ({} by {} ppi)".format(*header.resolution)
        elif least and not resolution:
            yield f"it states no resolution; give {key} in a {META_YML}"
        elif resolution and resolution < least:
            yield f"its resolution is {resolution} ppi, and must be at least {least}"


def resolution_key(header: ImageHeader) -> str:
    return "bitonal_resolution_dpi" if header.is_bitonal else "contone_resolution_dpi"


def resolution_of(header: ImageHeader, settings: ScanSettings) -> int | None:
    """A value in meta.yml goes before the image's own, as it does at HathiTrust's ingest."""
    stated: int | None = settings.values.get(resolution_key(header))
    return stated or (header.resolution[0] if header.resolution else None)
