"""What an image says about itself, and which of it a derivative can carry."""

from dataclasses import dataclass
from fractions import Fraction

from tifffile import TIFF

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.directories import RATIONAL, SHORT, Directory, Tag
from crate_server.migration.images.raster import Colour

NO_UNIT, INCH, CENTIMETRE = 1, 2, 3
_LAYOUT = {254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, 320, 322, 323}
_LAYOUT |= {324, 325, 330, 338, 339, 347, *range(512, 522), 529, 530, 531, 532, 32995, 32996, 32997, 32998}
"""How the original stores its samples, which is untrue of the derivative."""
_KEPT_APART = {Tag.XResolution, Tag.YResolution, Tag.ResolutionUnit, Tag.Orientation, Tag.XMP, Tag.ICCProfile}
_UNMOVABLE = {400, 37500, 37724, 50740}
"""Maker notes and the like hold offsets into the original, and Photoshop's layers are further images."""
_OF_SAMPLE_VALUES = {280, 281, 290, 291, 301, 340, 341, 42113}
_LAST_CLASSIC_TYPE = 12
_PROFILE_SPACES = {"bitonal": b"GRAY", "grey": b"GRAY", "RGB": b"RGB ", "YCbCr": b"RGB ", "CMYK": b"CMYK"}


@dataclass(frozen=True)
class Resolution:
    """Pixels in each unit, across and down. With NO_UNIT, only their shape."""

    across: Fraction
    down: Fraction
    unit: int

    def per_inch(self) -> tuple[Fraction, Fraction]:
        scale = Fraction(254, 100) if self.unit == CENTIMETRE else 1
        return self.across * scale, self.down * scale


@dataclass(frozen=True)
class ImageMetadata:
    """What goes from an original to its derivative. `tags` has all else that can: Exif, GPS, IPTC and so on."""

    tags: Directory
    profile: bytes | None = None
    resolution: Resolution | None = None
    orientation: int | None = None
    xmp: bytes | None = None

    def directory(self) -> Directory:
        """A copy of the tags, with the resolution and orientation."""
        directory = Directory(self.tags.order, dict(self.tags.fields), self.tags.children)
        if self.orientation:
            directory.set(Tag.Orientation, SHORT, self.orientation)
        if self.resolution:
            directory.set(Tag.XResolution, RATIONAL, *self.resolution.across.as_integer_ratio())
            directory.set(Tag.YResolution, RATIONAL, *self.resolution.down.as_integer_ratio())
            directory.set(Tag.ResolutionUnit, SHORT, self.resolution.unit)
        return directory


def read_metadata(directory: Directory, notes: list[str], *, is_remapped: bool = False) -> ImageMetadata:
    """`is_remapped`: the derivative's samples have other values, so tags about those would mislead."""
    if Tag.ICCProfile in directory.unreadable:
        raise ConversionError("its ICC profile is cut off or damaged")
    lost: list[str] = []
    tags = _movable(directory, lost, _LAYOUT | _KEPT_APART, _UNMOVABLE | (_OF_SAMPLE_VALUES if is_remapped else set()))
    if lost:
        notes.append(f"These tags were not carried over, being damaged or tied to the original: {', '.join(lost)}.")
    orientation = directory.integer(Tag.Orientation) or None
    if Tag.Orientation in directory.fields and orientation not in range(1, 9):
        notes.append("The orientation is not one of the eight that exist, and was not carried over.")
        orientation = None
    profile = directory.data(Tag.ICCProfile)
    return ImageMetadata(tags, profile, _resolution(directory, notes), orientation, directory.data(Tag.XMP))


def is_profile_for(profile: bytes, colour: Colour) -> bool:
    """Raises ConversionError if it is no profile at all."""
    if profile[36:40] != b"acsp" or not 132 <= int.from_bytes(profile[:4]) <= len(profile):
        raise ConversionError("its ICC profile is damaged")
    return profile[16:20] == _PROFILE_SPACES[colour]


def _movable(directory: Directory, lost: list[str], ignored: set[int], unmovable: set[int]) -> Directory:
    kept = Directory(directory.order)
    faulty = list(directory.unreadable)
    for tag, field in directory.fields.items():
        if tag in ignored:
            continue
        if tag in unmovable or field.type > _LAST_CLASSIC_TYPE:
            faulty.append(tag)
        else:
            kept.fields[tag] = field
    lost += [TIFF.TAGS.get(tag, f"tag {tag}") for tag in faulty]
    for tag, child in directory.children.items():
        movable = _movable(child, lost, set(), _UNMOVABLE)
        if movable.fields or movable.children:
            kept.children[tag] = movable
    return kept


def _resolution(directory: Directory, notes: list[str]) -> Resolution | None:
    if not {Tag.XResolution, Tag.YResolution} & directory.fields.keys():
        return None
    values = directory.fractions(Tag.XResolution)[:1] + directory.fractions(Tag.YResolution)[:1]
    unit = directory.integer(Tag.ResolutionUnit, INCH)
    if len(values) == 2 and all(0 < value < 2**32 for value in values) and unit in (NO_UNIT, INCH, CENTIMETRE):
        return Resolution(values[0], values[1], unit)
    notes.append("The resolution in its tags is zero, incomplete or malformed, and was not carried over.")
    return None
