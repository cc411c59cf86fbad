"""`tiff-to-jp2` keeps every sample, whatever the depth and layout."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from crate_server.migration.images import large_strips, tiff_samples
from crate_server.migration.images.tiff_to_jp2 import tiff_to_jp2
from tests.support.commands import need_program
from tests.support.images import COMPRESSIONS, RATIONAL, SHORT, convert, noise, samples_of, tiff_bytes


@st.composite
def tiffs(draw):
    """The samples that a derivative must have, and a TIFF of them."""
    bits = draw(st.sampled_from([1, 2, 4, 8, 12, 16]) | st.integers(1, 16))
    channels = draw(st.integers(1, 5))
    signed = bits in (8, 16) and draw(st.booleans())
    size = draw(st.tuples(st.integers(1, 70), st.integers(1, 70)) | st.sampled_from([(1030, 3), (2, 1025)]))
    samples = noise(*size, channels, bits, signed=signed, seed=draw(st.integers(0, 99)))
    compression = draw(st.sampled_from(list(COMPRESSIONS)))
    layout = {
        "order": draw(st.sampled_from("<>")),
        "big": draw(st.booleans()),
        "planar": draw(st.booleans()),
        "rows": draw(st.none() | st.integers(1, 80)),
        "tile": draw(st.sampled_from([None, None, (16, 16), (48, 32)])),
        "predictor": bits in (8, 16) and compression not in ("none", "packbits") and draw(st.booleans()),
    }
    stored = samples.copy()
    tags = {}
    if channels < 3 and not signed and draw(st.booleans()):
        stored[..., 0] = 2**bits - 1 - stored[..., 0]
        tags[262] = (SHORT, [0])
    if channels in (2, 4):
        tags[338] = (SHORT, [draw(st.sampled_from([0, 2]))])
    return samples, tiff_bytes(stored, bits, compression=compression, tags=tags, **layout)


def check_migration(folder, case, in_pieces):
    samples, data = case
    with pytest.MonkeyPatch.context() as patch:
        if in_pieces:
            patch.setattr(tiff_samples, "LARGE_STRIP", 0)
            patch.setattr(large_strips, "BLOCK", 50)
        converted = convert(tiff_to_jp2, data, folder)
    np.testing.assert_array_equal(samples_of(converted), samples, strict=True)


@given(tiffs(), st.booleans())
def test_any_depth_channels_byte_order_and_layout_keep_their_samples(tmp_path, case, in_pieces):
    check_migration(tmp_path, case, in_pieces)


@pytest.mark.slow
@settings(max_examples=2000)
@given(tiffs(), st.booleans())
def test_many_more_of_them(tmp_path, case, in_pieces):
    check_migration(tmp_path, case, in_pieces)


def test_several_tiles_in_both_directions(tmp_path):
    samples = (np.add.outer(np.arange(1030) // 9, np.arange(2050) // 17)).astype(np.uint8)[..., np.newaxis]
    assert np.array_equal(samples_of(convert(tiff_to_jp2, tiff_bytes(samples, rows=7), tmp_path)), samples)


def test_opj_decompress_reads_16_bit_colour_back(tmp_path):
    samples = noise(40, 50, 3, 16)
    converted = convert(tiff_to_jp2, tiff_bytes(samples, 16, order=">"), tmp_path)
    command = [need_program("opj_decompress", "libopenjp2-tools"), "-i", converted.file, "-o", tmp_path / "back.tif"]
    subprocess.run(command, check=True, capture_output=True, timeout=60)
    assert np.array_equal(tifffile.imread(tmp_path / "back.tif"), samples)


@pytest.mark.parametrize("compression", ["none", "lzw", "deflate", "packbits"])
def test_one_strip_for_the_whole_image_is_not_held_whole(tmp_path, monkeypatch, compression):
    samples = noise(20_000, 200, 1, 4)
    (tmp_path / "tall.tif").write_bytes(tiff_bytes(samples, compression=compression))
    monkeypatch.setattr(tiff_samples, "LARGE_STRIP", 2**16)
    monkeypatch.setattr(large_strips, "BLOCK", 2**16)
    top = 0
    tracemalloc.start()
    try:
        for band in tiff_samples.read_bands(tmp_path / "tall.tif"):
            assert np.array_equal(band, samples[top : top + len(band)])
            top += len(band)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert top == len(samples)
    assert peak < samples.nbytes / 2


def test_a_strip_with_spare_rows(tmp_path):
    samples = noise(10, 30)
    data = tiff_bytes(samples, compression="deflate", tags={257: (SHORT, [7])})
    assert np.array_equal(samples_of(convert(tiff_to_jp2, data, tmp_path)), samples[:7])


@pytest.mark.parametrize("options", ["-c g3", "-c g3:2d -f lsb2msb", "-c g4 -t", "-c lzw -f lsb2msb -B"])
def test_bitonal_becomes_group_4(tmp_path, options):
    samples = noise(1100, 37, 1, 1)
    (tmp_path / "in.tif").write_bytes(tiff_bytes(samples, 1))
    command = [need_program("tiffcp", "libtiff-tools"), *options.split(), tmp_path / "in.tif", tmp_path / "fax.tif"]
    subprocess.run(command, check=True, timeout=60)
    converted = convert(tiff_to_jp2, (tmp_path / "fax.tif").read_bytes(), tmp_path)
    assert (converted.media_type, converted.extension) == ("image/tiff", ".tif")
    with tifffile.TiffFile(converted.file) as tiff:
        assert (tiff.pages.first.compression, tiff.pages.first.photometric) == (4, 0)
    assert np.array_equal(samples_of(converted), samples)
    assert any("inverted" in note for note in converted.notes)


@pytest.mark.parametrize(("bits", "depth", "factor"), [(8, 8, 257), (4, 8, 256), (2, 8, 1), (8, 16, 1), (1, 8, 257)])
def test_a_palette_becomes_its_colours(tmp_path, bits, depth, factor):
    colours = noise(1, 2**bits, 3, depth)[0]
    indexes = noise(channels=1, bits=bits)
    tags = {262: (SHORT, [3]), 320: (SHORT, (colours.T.astype(int) * factor).ravel().tolist())}
    converted = convert(tiff_to_jp2, tiff_bytes(indexes, bits, tags=tags), tmp_path)
    np.testing.assert_array_equal(samples_of(converted), colours[indexes[..., 0]], strict=True)
    assert f"Each palette index is replaced by its colour, as {depth}-bit RGB." in converted.notes


@pytest.mark.parametrize("white", [0, 1])
def test_a_palette_of_black_and_white_is_bitonal(tmp_path, white):
    indexes = noise(channels=1, bits=1)
    tags = {262: (SHORT, [3]), 320: (SHORT, [65535 * (white == 0), 65535 * white] * 3)}
    converted = convert(tiff_to_jp2, tiff_bytes(indexes, 1, tags=tags), tmp_path)
    assert converted.extension == ".tif"
    assert np.array_equal(samples_of(converted), indexes == white)


@pytest.mark.parametrize("mode", ["L", "RGB", "YCbCr"])
def test_jpeg_compression_with_shared_tables(tmp_path, mode):
    Image.fromarray(noise(40, 50)).convert(mode).save(tmp_path / "in.tif", compression="jpeg")
    converted = convert(tiff_to_jp2, (tmp_path / "in.tif").read_bytes(), tmp_path)
    assert np.array_equal(samples_of(converted), np.atleast_3d(tifffile.imread(tmp_path / "in.tif")))
    assert any("YCbCr" in note for note in converted.notes) == (mode == "YCbCr")


def test_full_range_ycbcr_stays_ycbcr(tmp_path):
    reference = [number for value in (0, 255, 128, 255, 128, 255) for number in (value, 1)]
    tags = {262: (SHORT, [6]), 530: (SHORT, [1, 1]), 532: (RATIONAL, reference)}
    converted = convert(tiff_to_jp2, tiff_bytes(noise(), tags=tags), tmp_path)
    assert b"colr\1\0\0\0\0\0\x12" in converted.file.read_bytes()
    assert dict(converted.settings)["colour transform"] == "none"


@pytest.mark.parametrize("first", [True, False])
def test_a_thumbnail_page_is_left_out_and_noted(tmp_path, first):
    pages = [(noise(4, 4), 1), (noise(20, 20), 0)]
    with tifffile.TiffWriter(tmp_path / "in.tif") as writer:
        for samples, kind in pages if first else reversed(pages):
            writer.write(samples, subfiletype=kind, photometric="rgb", metadata=None)
    converted = convert(tiff_to_jp2, (tmp_path / "in.tif").read_bytes(), tmp_path)
    assert np.array_equal(samples_of(converted), noise(20, 20))
    assert "Thumbnails and other reduced copies (1) were not carried over." in converted.notes


WITHOUT_SYSTEM_LIBRARIES = """
import ctypes.util, pathlib, sys
ctypes.util.find_library = lambda name: None
from crate_server.migration.images.tiff_to_jp2 import tiff_to_jp2
from glymur.lib import openjp2
from tests.support.images import convert, noise, samples_of, tiff_bytes
assert openjp2.OPENJP2 is None
assert (samples_of(convert(tiff_to_jp2, tiff_bytes(noise()), pathlib.Path(sys.argv[1]))) == noise()).all()
"""


def test_the_wheels_are_enough(tmp_path, pytestconfig):
    command = [sys.executable, "-X", "dev", "-c", WITHOUT_SYSTEM_LIBRARIES, tmp_path]
    result = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr


def test_a_palette_with_alpha(tmp_path):
    colours = noise(1, 256)[0]
    stored = noise(channels=2)
    tags = {262: (SHORT, [3]), 320: (SHORT, (colours.T.astype(int) * 257).ravel().tolist()), 338: (SHORT, [2])}
    converted = convert(tiff_to_jp2, tiff_bytes(stored, tags=tags), tmp_path)
    assert np.array_equal(samples_of(converted), np.dstack([colours[stored[..., 0]], stored[..., 1]]))
