"""What `tiff-to-jp2` carries over, as ExifTool and jpylyzer read it."""

import io
import struct

import pytest
from jpylyzer import jpylyzer
from lxml import etree
from PIL import Image

from crate_server.migration.images.tiff_to_jp2 import tiff_to_jp2
from tests.support.images import (
    ASCII,
    BYTE,
    RATIONAL,
    SHORT,
    SRGB,
    UNDEFINED,
    convert,
    exiftool,
    noise,
    tiff_bytes,
    xmp_packet,
)

TITLE = "Å <map> & ]]> \x01"
TAGS = {
    271: (ASCII, b"Scanners Ltd\0"),
    274: (SHORT, [6]),
    282: (RATIONAL, [300, 1]),
    283: (RATIONAL, [600, 1]),
    306: (ASCII, b"2009:03:04 05:06:07\0"),
    315: (ASCII, "Bibliothèque\0".encode("latin-1")),
    33723: (UNDEFINED, b"\x1c\x02\x19\x00\x05river"),
}


def converted_with(tags, folder, channels=3):
    return convert(tiff_to_jp2, tiff_bytes(noise(channels=channels), tags=tags), folder)


def properties(converted, name):
    return [found.text for found in jpylyzer.checkOneFile(str(converted.file)).iter(name)]


def xmp_of(converted):
    data = converted.file.read_bytes()
    assert data.count(b"<?xpacket begin") == 1
    return etree.fromstring(data[data.index(b"<x:xmpmeta") : data.index(b"<?xpacket end")])


@pytest.mark.parametrize(("bits", "order", "compression"), [(8, "<", 34712), (16, ">", 34712), (1, ">", 4)])
def test_tags_are_kept_and_the_xmp_has_hathitrusts_fields(tmp_path, bits, order, compression):
    data = tiff_bytes(noise(channels=1, bits=bits), bits, order=order, big=True, tags=TAGS)
    found = exiftool(convert(tiff_to_jp2, data, tmp_path, title=TITLE, rights="Public domain").file)
    expected = {
        "XMP-tiff:ImageWidth": 11,
        "XMP-tiff:ImageHeight": 9,
        "XMP-tiff:BitsPerSample": bits,
        "XMP-tiff:Compression": compression,
        "XMP-tiff:PhotometricInterpretation": int(bits > 1),
        "XMP-tiff:Orientation": 6,
        "XMP-tiff:SamplesPerPixel": 1,
        "XMP-tiff:XResolution": 300,
        "XMP-tiff:YResolution": 600,
        "XMP-tiff:ResolutionUnit": 2,
        "XMP-tiff:DateTime": "2009:03:04 05:06:07",
        "XMP-tiff:Artist": "Bibliothèque",
        "XMP-dc:Source": "maps/scans/page",
        "XMP-dc:Title": TITLE.replace("\x01", "\ufffd"),
        "XMP-dc:Rights": "Public domain",
        "IFD0:Make": "Scanners Ltd",
        "IFD0:Orientation": 6,
        "IFD0:YResolution": 600,
        "IPTC:Keywords": "river",
    }
    assert {name: found.get(name) for name in expected} == expected
    assert "ExifTool:Warning" not in found


def test_exif_and_gps_are_kept_but_not_a_maker_note(tmp_path):
    exif = Image.Exif()
    exif[34665] = {36867: "2001:02:03 04:05:06", 37500: b"offsets"}
    exif[34853] = {1: "N"}
    Image.fromarray(noise()).save(buffer := io.BytesIO(), "TIFF", exif=exif.tobytes())
    converted = convert(tiff_to_jp2, buffer.getvalue(), tmp_path)
    found = exiftool(converted.file)
    assert (found["ExifIFD:DateTimeOriginal"], found["GPS:GPSLatitudeRef"]) == ("2001:02:03 04:05:06", "N")
    assert any("not carried over" in note and "MakerNote" in note for note in converted.notes)


def test_the_profile_is_kept_byte_for_byte(tmp_path):
    converted = converted_with({34675: (UNDEFINED, SRGB)}, tmp_path)
    assert b"colr\2\0\0" + SRGB in converted.file.read_bytes()
    assert converted.notes == ()


def test_a_printers_grey_profile_changes_only_its_class(tmp_path):
    profile = SRGB.replace(b"mntrRGB ", b"prtrGRAY").replace(b"rTRC", b"kTRC")
    converted = converted_with({34675: (UNDEFINED, profile)}, tmp_path, 1)
    assert profile.replace(b"prtr", b"mntr") in converted.file.read_bytes()
    assert "in place of 'prtr'" in converted.notes[0]


@pytest.mark.parametrize(
    ("value", "unit", "ppi", "is_rounded"),
    [((300, 1), 2, 300, False), ((11811, 100), 3, 300, False), ((29979245, 100003), 2, 299.78, True)],
)
def test_the_resolution_box(tmp_path, value, unit, ppi, is_rounded):
    tags = {282: (RATIONAL, value), 283: (RATIONAL, [2 * value[0], value[1]]), 296: (SHORT, [unit])}
    converted = converted_with(tags, tmp_path)
    found = properties(converted, "hRescInPixelsPerInch") + properties(converted, "vRescInPixelsPerInch")
    assert list(map(float, found)) == pytest.approx([ppi, 2 * ppi], abs=0.015)
    assert any("rounded" in note for note in converted.notes) == is_rounded


def test_doubtful_values_are_left_out(tmp_path):
    tags = {274: (SHORT, [9]), 282: (RATIONAL, [1, 0]), 283: (RATIONAL, [1, 0]), 306: (ASCII, b"last week\0")}
    converted = converted_with(tags, tmp_path)
    names = {etree.QName(element).localname for element in xmp_of(converted).iter()}
    assert not names & {"XResolution", "DateTime", "Artist", "title"}
    assert [note.split()[1] for note in converted.notes[:2]] == ["orientation", "resolution"]


@pytest.mark.parametrize(("extra", "role"), [(2, (1, 0)), (1, (2, 0)), (0, (65535, 65535))])
def test_alpha_says_whether_it_is_associated(tmp_path, extra, role):
    data = converted_with({338: (SHORT, [extra])}, tmp_path, 4).file.read_bytes()
    assert b"cdef" + struct.pack(">13H", 4, 0, 0, 1, 1, 0, 2, 2, 0, 3, 3, *role) in data


def test_existing_xmp_is_kept_and_corrected(tmp_path):
    own = "<dc:title><rdf:Alt><rdf:li>Its own</rdf:li></rdf:Alt></dc:title><dc:coverage>Duluth</dc:coverage>"
    packet = xmp_packet(own, 'tiff:Compression="5" tiff:Orientation="8"') + b"\0"
    converted = convert(tiff_to_jp2, tiff_bytes(noise(), tags={700: (BYTE, packet)}), tmp_path, title="The package's")
    xmp = xmp_of(converted)
    texts = {name: [found.text for found in xmp.iterfind(f".//{{*}}{name}")] for name in ("Compression", "Orientation")}
    assert texts == {"Compression": ["34712"], "Orientation": ["8"]}
    assert xmp.xpath("//@*[local-name() = 'Compression']") == []
    assert xmp.findtext(".//{*}coverage") == "Duluth"
    assert [title.text for title in xmp.iterfind(".//{*}title//{*}li")] == ["Its own"]
    assert any("Orientation 8" in note for note in converted.notes)


@pytest.mark.parametrize("packet", [b"<x:xmpmeta", b'<!DOCTYPE x [<!ENTITY e "e">]>' + xmp_packet("&e;")])
def test_malformed_xmp_is_replaced_and_noted(tmp_path, packet):
    converted = converted_with({700: (BYTE, packet)}, tmp_path)
    assert xmp_of(converted).findtext(".//{*}ImageWidth") == "11"
    assert "XMP is malformed" in converted.notes[0]
