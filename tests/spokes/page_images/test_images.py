"""Reading headers, and writing metadata without touching the image."""

import io
import struct
import tracemalloc
import warnings

import numpy
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms

from crate_server.spokes.formats.page_images.images import read_header, stamping_edits
from crate_server.spokes.formats.page_images.images.model import (
    Edit,
    Scan,
    Stamp,
    UnusableImageError,
    edited,
    one_line,
    read_time,
)
from crate_server.spokes.formats.page_images.meta_yml import ScanSettings
from crate_server.spokes.formats.page_images.rules import ImageRules
from tests.support.page_images import group4, jp2, jpeg, packet, picture, pixels, saved, tiff, xmp_box, xmp_values

SEEDED = settings(max_examples=40, derandomize=True, deadline=None, database=None)
STAMP = Stamp("v1/00000001", Scan(read_time("2024-05-17T09:30:00-05:00"), "Imaging Unit"), 600)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def stamped(data, stamp=STAMP):
    stream = io.BytesIO(data)
    return b"".join(edited([data], stamping_edits(stream, read_header(stream), stamp)))


def big_endian_tiff():
    file = io.BytesIO()
    tifffile.imwrite(file, numpy.asarray(picture("1")), byteorder=">", photometric="miniswhite")
    return file.getvalue() + b"odd"[: 1 + file.tell() % 2]


IMAGES = [jp2(), jp2("L", irreversible=True), group4(), big_endian_tiff(), jpeg(), jpeg(progressive=True)]


@SEEDED
@given(st.binary(min_size=1, max_size=40), st.integers(1, 9), st.data())
def test_edits_apply_wherever_the_chunks_end(data, size, draw):
    places = sorted(draw.draw(st.lists(st.integers(0, len(data)), max_size=8)))
    edits = [Edit(start, end, b"<%d,%d>" % (start, end)) for start, end in zip(places[::2], places[1::2], strict=False)]
    expected = data
    for edit in reversed(edits):
        expected = expected[: edit.start] + edit.data + expected[edit.end :]

    assert (
        b"".join(edited((data[start : start + size] for start in range(0, len(data), size)), edits[::-1])) == expected
    )


@SEEDED
@given(st.sampled_from(IMAGES), st.text(max_size=20).map(one_line), st.datetimes(), st.integers(1, 9999))
def test_what_is_written_is_read_back_and_the_pixels_stay(data, artist, time, resolution):
    stamp = Stamp("a&b/<1>", Scan(time.replace(microsecond=0), artist, "Maké", "M"), resolution)

    copy = stamped(data, stamp)

    header = read_header(io.BytesIO(copy))
    assert (header.scan, header.source) == (stamp.scan, stamp.source)
    assert xmp_values(copy)["XResolution"] == f"{resolution}/1"
    assert pixels(copy) == pixels(data)


@settings(SEEDED, max_examples=150)
@given(st.sampled_from(IMAGES), st.lists(st.tuples(st.integers(-150, 250), st.integers(0, 255)), max_size=4))
def test_a_damaged_header_is_read_or_refused(data, changes):
    damaged = bytearray(data)
    for place, value in changes:
        damaged[place] = value
    with warnings.catch_warnings(action="ignore"):
        try:
            header = read_header(io.BytesIO(damaged))
            ImageRules(300, 600).breaches(header, ScanSettings(), "scans")
            assert b"v1/00000001" in stamped(bytes(damaged))
        except UnusableImageError as error:
            assert changes and str(error).startswith(("it", "jpylyzer"))


@pytest.mark.parametrize("data", IMAGES, ids=range(len(IMAGES)))
def test_a_file_that_is_cut_off_is_refused(data):
    for length in (0, 10, len(data) // 2, len(data) - 8):
        with warnings.catch_warnings(action="ignore"), pytest.raises(UnusableImageError):
            read_header(io.BytesIO(data[:length]))


@pytest.mark.parametrize("make", [lambda xmp: jp2() + xmp_box(xmp + b"\0"), lambda xmp: jpeg(xmp=xmp)])
def test_other_xmp_stays_and_attributes_become_elements(make):
    old = packet('tiff:ImageWidth="7" tiff:Artist="Old"', "<dc:rights>CC0</dc:rights><dc:source>old</dc:source>")

    values = xmp_values(stamped(make(old)))

    assert (values["rights"], values["source"], values["ImageWidth"]) == ("CC0", "v1/00000001", "48")
    assert read_header(io.BytesIO(make(old))).scan.artist == "Old"


def test_a_tiff_keeps_its_other_tags_and_gets_those_that_match_its_xmp():
    copy = stamped(group4(tags={270: "Folio 3", 700: packet(elements="<dc:rights>CC0</dc:rights>")}))

    with Image.open(io.BytesIO(copy)) as image:
        tags = [image.tag_v2[tag] for tag in (269, 270, 274, 306, 315)]
    assert tags == ["v1/00000001", "Folio 3", 1, "2024:05:17 09:30:00", "Imaging Unit"]
    assert xmp_values(copy)["rights"] == "CC0"


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (jp2().replace(b"jp2 ", b"jpx ", 1), "jpylyzer finds it invalid as JP2 .brandIsValid"),
        (jp2() + xmp_box(packet()) + xmp_box(packet('tiff:Make="A"')), "several XMP boxes"),
        (group4(tags={700: b"<unclosed>"}), "its XMP cannot be read"),
        (jpeg(xmp=packet(elements=f"<dc:title>{'x' * 65000}</dc:title>")), "more than the 64 KiB"),
    ],
    ids=range(4),
)
def test_unusable_metadata_is_named(data, reason):
    with pytest.raises(UnusableImageError, match=reason):
        stamped(data)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (jp2(ppi=300), []),
        (jp2(ppi=None) + xmp_box(packet('tiff:XResolution="3000/10" tiff:YResolution="300"')), []),
        (group4(), []),
        (jp2(ppi=299), ["is 299 ppi, and must be at least 300"]),
        (jp2(ppi=None), ["give contone_resolution_dpi"]),
        (group4(ppi=400), ["is 400 ppi, and must be at least 600"]),
        (group4(tags={274: 6}), ["orientation is 6"]),
        (jp2("RGBA"), ["alpha"]),
        (jp2("I;16"), ["16 bits"]),
        (jp2(irreversible=True, num_resolutions=1), ["decomposition level"]),
        (tiff("1"), ["Group 4 with WhiteIsZero; run `crate hub migrate scans --rule tiff-to-jp2`"]),
        (tiff("1", compression="group4"), ["WhiteIsZero"]),
        (tiff("CMYK"), ["--rule tiff-to-jp2", "CMYK"]),
        (tiff(icc_profile=PROFILE, dpi=(300, 400)), ["--rule tiff-to-jp2", "ICC", "not square (300 by 400 ppi)"]),
        (tiff("L", save_all=True, append_images=[picture()]), ["--rule tiff-to-jp2", "several images"]),
        (saved(picture(), "TIFF", resolution=118.11, resolution_unit=3), ["--rule tiff-to-jp2"]),
        (jpeg(), ["--rule jpeg-to-tiff"]),
    ],
    ids=range(17),
)
def test_every_breach_of_the_rules_is_found(data, expected):
    breaches = ImageRules(300, 600).breaches(read_header(io.BytesIO(data)), ScanSettings(), "scans")

    assert len(breaches) == len(expected)
    assert all(words in breach for words, breach in zip(expected, breaches, strict=True))


def test_a_large_jp2_is_checked_without_being_held(tmp_path):
    data = jp2()
    padding = 2**25
    codestream = data.index(b"jp2c") - 4
    tile = data.index(b"\xff\x90\0\x0a") + 6
    head = bytearray(data[:-2])
    for place in (codestream, tile):
        struct.pack_into(">I", head, place, struct.unpack_from(">I", head, place)[0] + padding)
    with (tmp_path / "large.jp2").open("w+b") as file:
        file.write(head)
        file.seek(padding, 1)
        file.write(data[-2:])
        file.seek(0)
        read_header(io.BytesIO(data))
        tracemalloc.start()
        try:
            stamping_edits(file, read_header(file), STAMP)
            assert tracemalloc.get_traced_memory()[1] < 2**20
        finally:
            tracemalloc.stop()
