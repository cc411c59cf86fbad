"""What `tiff-to-jp2` cannot keep is refused by name, and each of its checks fails on a wrong result."""

import io
import random

import numpy as np
import pytest
import tifffile
from PIL import Image

from crate_server.migration.conversion import ConversionError
from crate_server.migration.images import jp2_boxes, openjpeg, tiff_samples, tiff_writer, validators
from crate_server.migration.images.native import NativeLibrary
from crate_server.migration.images.tiff_to_jp2 import tiff_to_jp2
from tests.support.analysis import need_tools
from tests.support.formats import picture, with_thumbnail_first
from tests.support.images import ASCII, BYTE, LONG, RATIONAL, SHORT, SRGB, UNDEFINED, convert, noise, tiff_bytes


def tagged(tags, channels=3):
    return tiff_bytes(noise(channels=channels), tags=tags)


def written(samples, **options):
    tifffile.imwrite(buffer := io.BytesIO(), samples, photometric="minisblack", **options)
    return buffer.getvalue()


def damaged_fax():
    Image.fromarray(noise(60, 60, 1, 1)[..., 0] == 1).save(buffer := io.BytesIO(), "TIFF", compression="group4")
    return buffer.getvalue()[:200] + bytes(40) + buffer.getvalue()[240:]


PAGES = written(np.zeros((3, 8, 8), np.uint8))
REFUSED = {
    "it has 3 pages": PAGES,
    "a directory of tags is missing": PAGES[:-250],
    "ImageJ stack": tagged({270: (ASCII, b"ImageJ=1.54\nimages=9\n\0")}),
    "sub-directories": with_thumbnail_first(),
    "volume": written(np.zeros((2, 16, 16), np.uint8), volumetric=True, tile=(2, 16, 16)),
    "DNG": tagged({50706: (BYTE, b"\1\4\0\0")}),
    "CMYK": picture("CMYK", "TIFF"),
    "Lab colour": picture("LAB", "TIFF"),
    "floating-point": picture("F", "TIFF"),
    "32-bit samples": written(np.zeros((4, 4), np.uint32)),
    "differ in depth": tagged({258: (SHORT, [5, 6, 5])}),
    "number of channels is 1": tagged({262: (SHORT, [2])}, 1),
    "several alpha": tagged({338: (SHORT, [2, 2])}, 5),
    "associated alpha": tagged({262: (SHORT, [0]), 338: (SHORT, [1])}, 2),
    "subsampled": tagged({262: (SHORT, [6])}),
    "sYCC lacks": tagged({262: (SHORT, [6]), 532: (RATIONAL, [16, 1, 235, 1, 128, 1, 240, 1, 128, 1, 240, 1])}),
    "old-style JPEG": tagged({259: (SHORT, [6])}),
    r"compression \(JBIG\)": tagged({259: (SHORT, [34661])}),
    "palette is missing": tagged({262: (SHORT, [3])}, 1),
    "would be a guess": tagged({262: None}),
    "cut off: its image data": written(np.zeros((80, 80), np.uint8))[:-9],
    "strips or tiles are missing": tagged({279: (LONG, [0])}),
    "compressed data is damaged|cannot decode": damaged_fax(),
    "limit is 4,000,000,000": tagged({256: (LONG, [70_000]), 257: (LONG, [70_000])}),
    "limit is 2 GiB": tagged({256: (LONG, [900_000]), 257: (LONG, [2000])}),
    "0 by 9 pixels": tagged({256: (LONG, [0])}),
    "profile is damaged": tagged({34675: (UNDEFINED, SRGB[:200])}),
    "profile is not for grey": tagged({34675: (UNDEFINED, SRGB)}, 1),
    "look-up tables": tagged({34675: (UNDEFINED, SRGB.replace(b"cprt", b"A2B0"))}),
    "not a TIFF": b"",
}


@pytest.mark.parametrize("reason", REFUSED)
def test_refused_by_name(tmp_path, reason):
    with pytest.raises(ConversionError, match=reason):
        convert(tiff_to_jp2, REFUSED[reason], tmp_path)


@pytest.mark.parametrize("count", [150, pytest.param(5000, marks=pytest.mark.slow)])
def test_a_damaged_file_is_converted_or_refused(tmp_path, count):
    chance = random.Random(1)
    tags = {274: (SHORT, [3]), 282: (RATIONAL, [300, 1]), 283: (RATIONAL, [300, 1]), 270: (ASCII, b"A map\0")}
    layouts = [{}, {"tile": (16, 16), "compression": "lzw", "big": True}, {"planar": True, "compression": "deflate"}]
    sound = [tiff_bytes(noise(4, 4), tags=tags, **layout) for layout in layouts]
    refused = 0
    for _ in range(count):
        data = bytearray(chance.choice(sound))
        for _ in range(2):
            data[chance.randrange(len(data))] = chance.choice([0, 1, 2, 3, 5, 255, chance.randrange(256)])
        try:
            convert(tiff_to_jp2, bytes(data), tmp_path)
        except ConversionError:
            refused += 1
    assert 0 < refused < count


def with_one_bit_wrong(bands):
    for band in bands:
        band[5, 7, -1] ^= 1
        yield band


def test_one_wrong_bit_in_the_jp2_is_found(tmp_path, monkeypatch):
    write = openjpeg.write_codestream
    monkeypatch.setattr(openjpeg, "write_codestream", lambda *given: write(*given[:2], with_one_bit_wrong(given[2])))
    with pytest.raises(ConversionError, match="the result and the original differ, first at row 5, column 7"):
        convert(tiff_to_jp2, tiff_bytes(noise(bits=16), 16), tmp_path)


def test_a_misreading_of_the_original_is_found(tmp_path, monkeypatch):
    read = tiff_samples.read_bands
    monkeypatch.setattr(tiff_samples, "read_bands", lambda *given: with_one_bit_wrong(read(*given)))
    with pytest.raises(ConversionError, match="libtiff and tifffile decode from it differ, first at row 5, column 7"):
        convert(tiff_to_jp2, tagged({}), tmp_path)


def test_one_wrong_bit_in_the_group_4_is_found(tmp_path, monkeypatch):
    encode = tiff_writer._group_4
    monkeypatch.setattr(tiff_writer, "_group_4", lambda band: encode(*with_one_bit_wrong([band])))
    with pytest.raises(ConversionError, match="the result and the original differ, first at row 5, column 7"):
        convert(tiff_to_jp2, tiff_bytes(noise(channels=1, bits=1), 1), tmp_path)


def test_a_jp2_with_the_right_samples_must_also_be_valid(tmp_path, monkeypatch):
    monkeypatch.setitem(jp2_boxes._SPACES, "RGB", (12, "CMYK"))
    with pytest.raises(ConversionError, match=r"jpylyzer finds the result invalid \(enumCSIsValid\)"):
        convert(tiff_to_jp2, tagged({}), tmp_path)


def test_jpylyzer_reads_a_large_codestream_to_its_end(tmp_path):
    file = convert(tiff_to_jp2, tiff_bytes(noise(200, 200)), tmp_path).file
    file.write_bytes(file.read_bytes()[:-1000])
    with pytest.raises(ConversionError, match="foundEOCMarker"):
        validators.validate_jp2(file)


def test_jhove_rejects_an_invalid_tiff(tmp_path):
    need_tools("jhove")
    (tmp_path / "bad.tif").write_bytes(tagged({262: None}))
    with pytest.raises(ConversionError, match=r"JHOVE finds the result invalid \(TIFF-HUL-\d+"):
        validators.validate_tiff(tmp_path / "bad.tif", [])


def test_a_missing_library_says_what_to_install():
    with pytest.raises(ConversionError, match="libtiff is missing or too old; install a later one"):
        NativeLibrary("tiff", "TIFFNoSuchFunction", "a later one")
