import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from lxml import etree
from PIL import Image

from crate_server.analysis import Analyser, analysis_settings
from crate_server.migration.conversion import ConversionError
from crate_server.migration.images import tiff_writer, validators
from crate_server.migration.images.jpeg_to_tiff import jpeg_to_tiff
from tests.support.analysis import need_tools
from tests.support.images import SRGB, convert, exiftool, noise, xmp_packet
from tests.support.reference import check_schema


def jpeg(mode="RGB", kind="JPEG", **options):
    Image.fromarray(noise(50, 37)).convert(mode).save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def with_segment(marker, content):
    return b"\xff\xd8\xff" + bytes([marker]) + (len(content) + 2).to_bytes(2) + content + jpeg()[2:]


def exif_of(tags):
    exif = Image.Exif()
    exif.update(tags)
    return exif


@pytest.mark.parametrize("mode", ["L", "RGB", "CMYK"])
@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"subsampling": 0, "restart_marker_rows": 1}])
def test_the_samples_are_those_that_the_jpeg_decodes_to(tmp_path, mode, options):
    data = jpeg(mode, **options)
    converted = convert(jpeg_to_tiff, data, tmp_path)
    with Image.open(io.BytesIO(data)) as original, Image.open(converted.file) as result:
        assert (result.format, result.mode, result.tobytes()) == ("TIFF", mode, original.tobytes())
    assert not any("damage" in note for note in converted.notes)


def test_rgb_that_is_not_stored_as_ycbcr(tmp_path):
    converted = convert(jpeg_to_tiff, jpeg(keep_rgb=True, quality=100), tmp_path)
    assert np.abs(tifffile.imread(converted.file).astype(int) - noise(50, 37)).max() < 4


def test_metadata_is_kept(tmp_path):
    need_tools("jhove")
    exif = exif_of({270: "A mill", 274: 6, 34665: {36867: "2001:02:03 04:05:06"}, 34853: {1: "N"}})
    xmp = xmp_packet("<dc:coverage>Duluth</dc:coverage>")
    data = jpeg(icc_profile=SRGB, dpi=(300, 600), exif=exif, xmp=xmp, comment="Scanned twice")
    iptc = b"Photoshop 3.0\x008BIM\4\4\0\0\0\0\0\x0a\x1c\x02\x19\x00\x05river"
    converted = convert(jpeg_to_tiff, with_segment(0xED, iptc)[: len(iptc) + 6] + data[2:], tmp_path)
    expected = {
        "IFD0:ImageWidth": 37,
        "IFD0:Orientation": 6,
        "IFD0:XResolution": 300,
        "IFD0:YResolution": 600,
        "IFD0:ResolutionUnit": 2,
        "ExifIFD:DateTimeOriginal": "2001:02:03 04:05:06",
        "GPS:GPSLatitudeRef": "N",
        "IPTC:Keywords": "river",
        "XMP-dc:Coverage": "Duluth",
        "XMP-dc:Description": "A mill",
        "XMP-exif:UserComment": "Scanned twice",
        "XMP-tiff:Compression": 1,
    }
    found = exiftool(converted.file)
    assert {name: found.get(name) for name in expected} == expected
    with tifffile.TiffFile(converted.file) as tiff:
        assert tiff.pages.first.iccprofile == SRGB
    assert "JHOVE finds it a well-formed and valid TIFF." in converted.checks


def test_the_change_history_is_mix_and_is_in_the_image(tmp_path):
    converted = convert(jpeg_to_tiff, jpeg(), tmp_path, name="/<a>&\x02.jpg", agency="Bibliothèque 北")
    with tifffile.TiffFile(converted.file) as tiff:
        assert tiff.pages.first.description == converted.change_history
    assert converted.change_history.isascii()
    mix = etree.fromstring(f'<mix xmlns="http://www.loc.gov/mix/v20">{converted.change_history}</mix>')
    check_schema(mix, "mix20.xsd")
    assert mix.findtext(".//{*}processingAgency") == "Bibliothèque 北"
    assert mix.findtext(".//{*}sourceData") == "/<a>&\ufffd.jpg (urn:uuid:1)"


@pytest.mark.parametrize(("jfif", "exif", "kept"), [(300, 72, 300), (72, 400, 400)])
def test_resolutions_that_disagree(tmp_path, jfif, exif, kept):
    converted = convert(jpeg_to_tiff, jpeg(dpi=(jfif, jfif), exif=exif_of({282: exif, 283: exif, 296: 2})), tmp_path)
    with tifffile.TiffFile(converted.file) as tiff:
        assert tiff.pages.first.resolution == (kept, kept)
    assert any("disagree on the resolution" in note for note in converted.notes)


NOTED = {
    "not carried over: APP11": with_segment(0xEB, b"JP"),
    "extended XMP": with_segment(0xE1, b"http://ns.adobe.com/xmp/extension/\0"),
    "Exif block is damaged": with_segment(0xE1, b"Exif\0\0II*\0\xff\xff\0\0"),
    "follows the end": jpeg() + b"a film",
    "not for grey images; it is kept": jpeg("L", icc_profile=SRGB),
}


@pytest.mark.parametrize("words", NOTED)
def test_what_is_not_as_it_was_is_noted(tmp_path, words):
    assert any(words in note for note in convert(jpeg_to_tiff, NOTED[words], tmp_path).notes)


def test_tags_that_would_make_the_tiff_invalid_are_left_out(tmp_path):
    need_tools("jhove")
    converted = convert(jpeg_to_tiff, jpeg(exif=exif_of({306: "last week", 274: 3})), tmp_path)
    with tifffile.TiffFile(converted.file) as tiff:
        assert (tiff.pages.first.tags.valueof(306), tiff.pages.first.tags.valueof(274)) == (None, 3)
    assert any("tags were not carried over, since with them JHOVE" in note for note in converted.notes)


SIZE = b"\x08\x00\x32\x00\x25"
REFUSED = [
    ("not a JPEG", b"GIF89a"),
    ("cut off", jpeg()[:-300]),
    ("cut off", jpeg(progressive=True)[:-300]),
    ("compressed data is damaged", jpeg()[:-300] + b"\xff\xd9"),
    ("compressed data is damaged", jpeg("L", progressive=True)[:-90] + b"\xff\xd9"),
    ("12-bit", imagecodecs.jpeg8_encode(noise(bits=12), bitspersample=12)),
    ("lossless", imagecodecs.jpeg8_encode(noise(), lossless=True)),
    ("limit is 500,000,000", jpeg().replace(SIZE, b"\x08\xf0\x00\xf0\x00")),
    ("parts of its ICC profile", with_segment(0xE2, b"ICC_PROFILE\0\1\2" + SRGB[:300])),
    ("ICC profile is damaged", jpeg(icc_profile=b"nonsense")),
]


@pytest.mark.parametrize(("reason", "data"), REFUSED, ids=[reason for reason, _ in REFUSED])
def test_refused_by_name(tmp_path, reason, data):
    with pytest.raises(ConversionError, match=reason):
        convert(jpeg_to_tiff, data, tmp_path)


def test_a_second_picture_is_refused(tmp_path):
    data = jpeg(kind="MPO", save_all=True, append_images=[Image.new("RGB", (37, 50))])
    with pytest.raises(ConversionError, match="multi-picture file of 2"):
        convert(jpeg_to_tiff, data, tmp_path)


def test_one_wrong_sample_is_found(tmp_path, monkeypatch):
    strips = tiff_writer._uncompressed
    monkeypatch.setattr(
        tiff_writer, "_uncompressed", lambda bands: (s[:-1] + bytes([s[-1] ^ 1]) for s in strips(bands))
    )
    with pytest.raises(ConversionError, match="differ, first at row 15, column 36"):
        convert(jpeg_to_tiff, jpeg(), tmp_path)


def test_without_jhove_the_notes_say_so(tmp_path, monkeypatch):
    with Analyser(analysis_settings({"plugin": [{"use": "jhove", "home": "nowhere"}]}, tmp_path)) as analyser:
        monkeypatch.setattr(validators, "_jhove", lambda: analyser)
        converted = convert(jpeg_to_tiff, jpeg(), tmp_path)
    assert converted.notes[0].startswith("JHOVE is not installed")
    assert "JHOVE" not in str((converted.checks, converted.software))
