"""A JPEG's metadata, as the tags that a TIFF has for it."""

import io
import struct
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images.directories import BYTE, UNDEFINED, Directory, DirectoryReader, Field, Tag
from crate_server.migration.images.jpeg_segments import APP0, APP1, APP2, APP13, APP14, COMMENT, Jpeg
from crate_server.migration.images.metadata import NO_UNIT, ImageMetadata, Resolution, read_metadata

_JFIF = (APP0, b"JFIF\0")
_EXIF = (APP1, b"Exif\0")
_XMP = (APP1, b"http://ns.adobe.com/xap/1.0/\0")
_PROFILE = (APP2, b"ICC_PROFILE\0")
_PHOTOSHOP = (APP13, b"Photoshop 3.0\0")
ADOBE = (APP14, b"Adobe")
_CARRIED = (_JFIF, _EXIF, _XMP, _PROFILE, _PHOTOSHOP, ADOBE, (COMMENT, b""))
_NAMES = {
    b"http://ns.adobe.com/xmp/extension/": "extended XMP",
    b"MPF\0": "the index of further pictures, such as previews or gain maps",
    b"JFXX\0": "a thumbnail",
}
_IPTC_RESOURCE = 0x0404
_NO_TYPE = 0
_MULTI_FRAME = 2
_EXIF_DEFAULT = (Fraction(72), Fraction(72))


def jpeg_metadata(jpeg: Jpeg, notes: list[str]) -> ImageMetadata:
    _refuse_several_frames(jpeg)
    metadata = read_metadata(_exif(jpeg, notes), notes)
    if resources := b"".join(jpeg.contents(*_PHOTOSHOP)):
        metadata.tags.fields[Tag.Photoshop] = Field(BYTE, resources)
        if iptc := _iptc(resources):
            metadata.tags.fields[Tag.IPTC] = Field(UNDEFINED, iptc)
    _note_losses(jpeg, notes)
    return replace(
        metadata,
        profile=_profile(jpeg) or metadata.profile,
        resolution=_resolution(jpeg, metadata.resolution, notes),
        xmp=next(iter(jpeg.contents(*_XMP)), metadata.xmp),
    )


def _first_directory(block: bytes) -> Directory:
    reader = DirectoryReader(io.BytesIO(block))
    return reader.directory(reader.first)


def _refuse_several_frames(jpeg: Jpeg) -> None:
    raster = jpeg.raster
    frames = 1
    for block in jpeg.contents(APP2, b"MPF\0"):
        with suppress(ConversionError):  # A damaged index is still named in the notes.
            index = _first_directory(block)
            types = (index.data(Tag.MPEntry) or b"")[2 if index.order == "<" else 1 :: 16]
            # Some writers give frames no type, as others do gain maps; but those are smaller, or grey.
            is_repeated = struct.pack(">BHHB", 8, raster.height, raster.width, raster.channels) in jpeg.trailing
            frames = 1 + sum(kind == _MULTI_FRAME or (kind == _NO_TYPE and is_repeated) for kind in types[1:])
    if frames > 1:
        raise ConversionError(f"it is a multi-picture file of {frames} frames, and the result could hold only one")


def _exif(jpeg: Jpeg, notes: list[str]) -> Directory:
    for block in jpeg.contents(*_EXIF)[:1]:
        try:
            directory = _first_directory(block[1:])
        except ConversionError:
            notes.append("The Exif block is damaged, and was not carried over.")
        else:
            if directory.next_offset:
                notes.append("The Exif thumbnail was not carried over.")
            return directory
    return Directory()


def _profile(jpeg: Jpeg) -> bytes:
    parts = sorted(set(jpeg.contents(*_PROFILE)))
    is_split = len(parts) > 1 or any(part[1:2] > b"\1" for part in parts)
    if is_split and [tuple(part[:2]) for part in parts] != [(number + 1, len(parts)) for number in range(len(parts))]:
        raise ConversionError("parts of its ICC profile are missing or repeated")
    return b"".join(part[2:] for part in parts)


def _iptc(resources: bytes) -> bytes | None:
    start = 0
    while resources.startswith(b"8BIM", start) and start + 12 <= len(resources):
        data = start + 10 + (resources[start + 6] + 2) // 2 * 2  # After a name, which is padded to an even length.
        size = int.from_bytes(resources[data - 4 : data])
        if int.from_bytes(resources[start + 4 : start + 6]) == _IPTC_RESOURCE:
            return resources[data : data + size]
        start = data + size + size % 2
    return None


def _resolution(jpeg: Jpeg, exif: Resolution | None, notes: list[str]) -> Resolution | None:
    header = next(iter(jpeg.contents(*_JFIF)), b"").ljust(7, b"\0")
    unit, across, down = struct.unpack_from(">BHH", header, 2)
    if unit > 2 or not across or not down:
        return exif
    jfif = Resolution(Fraction(across), Fraction(down), unit + 1)
    if not exif or exif.unit == NO_UNIT:
        return jfif
    if jfif.unit == NO_UNIT or all(abs(a - b) < 2 for a, b in zip(jfif.per_inch(), exif.per_inch(), strict=True)):
        return exif
    # Exif requires a resolution, and prescribes 72 where it is unknown.
    kept, other = (jfif, exif) if exif.per_inch() == _EXIF_DEFAULT else (exif, jfif)
    notes.append(f"JFIF and Exif disagree on the resolution: {_ppi(kept)} was kept, and {_ppi(other)} was not.")
    return kept


def _ppi(resolution: Resolution) -> str:
    return " by ".join(f"{float(value):g}" for value in resolution.per_inch()) + " ppi"


def _note_losses(jpeg: Jpeg, notes: list[str]) -> None:
    lost = [
        next((name for prefix, name in _NAMES.items() if data.startswith(prefix)), f"APP{marker - APP0}")
        for marker, data in jpeg.segments
        if not any(marker == known and data.startswith(prefix) for known, prefix in _CARRIED)
    ]
    lost += [f"a second {name}" for name, kind in (("Exif", _EXIF), ("XMP", _XMP)) if len(jpeg.contents(*kind)) > 1]
    lost += ["a thumbnail" for header in jpeg.contents(*_JFIF) if any(header[7:9])]
    if lost:
        notes.append(f"These segments were not carried over: {', '.join(dict.fromkeys(lost))}.")
    if jpeg.trailing:
        notes.append("The data that follows the end of the image was not carried over.")
