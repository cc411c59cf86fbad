"""No record, or no figure, is better than an invented one."""

import json
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from crate_server.crate import Description
from tests.support.descriptions import UNKNOWN, fact
from tests.support.formats import aac, aiff_c, chunk, picture, tiff, wav, with_thumbnail_first

ID3 = b"ID3\4\0\0\0\0\1\0" + bytes(128)
MP3 = (b"\xff\xfb\x90\x00" + bytes(413)) * 20


@pytest.mark.parametrize("tag", [b"", ID3], ids=["bare", "tagged"])
def test_raw_aac_does_not_get_the_figures_of_an_mp3(examine, tag):
    assert examine(tag + aac() + MP3, "audio/aac").technical is None
    assert fact(examine(tag + MP3, "audio/mpeg"), "samplingFrequency") == "44.1"


def adpcm_wav():
    layout = struct.pack("<HHIIHHHH", 0x11, 1, 8000, 4055, 256, 4, 2, 505)
    return chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", layout, "little") + chunk(b"data", bytes(4096), "little"), "little")


@pytest.mark.parametrize(
    ("data", "duration"),
    [
        (aiff_c(b"sowt", 8000, 16, bytes(16000)), "00:00:01.000"),
        (aiff_c(b"ima4", 125, 4, bytes(34 * 125)), None),
        (wav(), "00:00:01.000"),
        (wav()[:5000], None),
        (adpcm_wav(), None),
    ],
    ids=["aiff", "ima4", "wave", "cut", "adpcm"],
)
def test_a_duration_is_given_only_where_the_header_counts_samples_that_are_there(examine, data, duration):
    found = examine(data, "application/octet-stream")
    assert (fact(found, "samplingFrequency"), fact(found, "duration")) == ("8", duration)


@pytest.mark.parametrize(
    ("mode", "colours", "samples", "bits"),
    [
        ("1", "BlackIsZero", "1", "1"),
        ("I;16", "BlackIsZero", "1", "16"),
        ("LA", "BlackIsZero", "2", "8"),
        ("RGBA", "RGB", "4", "8"),
    ],
)
def test_png(examine, mode, colours, samples, bits):
    found = examine(picture(mode, "PNG", dpi=(72, 72)), "image/png")
    names = ("colorSpace", "samplesPerPixel", "bitsPerSampleValue", "numerator", "denominator")
    assert [fact(found, name) for name in names] == [colours, samples, bits, "72", "1"]


def test_a_jpeg_has_only_the_resolution_that_it_states(examine):
    exif = Image.Exif()
    exif[0x010F] = "Pinhole"
    assert fact(examine(picture("RGB", "JPEG", exif=exif), "image/jpeg"), "numerator") is None
    exif.update({282: 118.0, 283: 118.0, 296: 3})
    found = examine(picture("RGB", "JPEG", exif=exif), "image/jpeg")
    assert (fact(found, "numerator"), fact(found, "samplingFrequencyUnit")) == ("118", "cm")


def test_a_thumbnail_does_not_stand_for_the_picture(examine):
    assert fact(examine(with_thumbnail_first(), "image/x-adobe-dng"), "imageWidth") == "12"
    assert examine(tiff({254: 1, 256: 2, 257: 2}), "image/tiff").technical is None


@given(st.integers(1, 2**31 - 1), st.sampled_from([0, 1, 2]), st.sampled_from("<>"), st.booleans(), st.integers(0, 3))
def test_a_tiffs_tags_are_read_in_any_layout(examine, width, colours, order, big, previews):
    main = {256: width, 257: 3, 258: 16, 259: 32946, 262: colours}
    found = examine(tiff(*[{254: 1, 256: 1, 257: 1}] * previews, main, order=order, big=big), "image/tiff")
    assert [fact(found, name) for name in ("imageWidth", "colorSpace", "compressionScheme", "byteOrder")] == [
        str(width),
        ("WhiteIsZero", "BlackIsZero", "RGB")[colours],
        "Deflate",
        "little endian" if order == "<" else "big endian",
    ]


@pytest.mark.parametrize("encoding", ["UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE"])
def test_wide_text_without_a_mark_is_not_binary(examine, encoding):
    found = examine("Blåbär och mjölk\n".encode(encoding), "text/plain")
    assert (fact(found, "charset"), found.disagreement) == (encoding, ())


KEYS = "Format Duration Width Height FrameRate BitDepth ChromaSubsampling ScanType Rotation SamplingRate Channels"
VALUES = st.sampled_from(["8", "0", "-90", "1e-9", "1e99", "nan", "4:2:0", "<a>", "2 / 1", None, 3, []]) | st.text()


@given(
    st.sampled_from(["Video", "Audio"]), st.lists(st.dictionaries(st.sampled_from(KEYS.split()), VALUES), max_size=3)
)
def test_records_are_valid_whatever_mediainfo_says(examine, kind, tracks):
    sound = {"@type": "Audio", "SamplingRate": "8000"}
    listed = [
        sound,
        *({"@type": name, **track} for name, track in zip((kind, "General", "Audio"), tracks, strict=False)),
    ]
    report = Description("mediainfo", "made up by a test", "0", json.dumps({"media": {"track": listed}}).encode())
    assert examine(b"\0", "video/mp4", report, UNKNOWN).technical.kind in ("videoMD", "audioMD")
