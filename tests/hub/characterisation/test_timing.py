"""A duration that is estimated, or outlasts a cut, is left out."""

import json

import pytest

from crate_server.crate import Description
from tests.support.descriptions import UNKNOWN, fact
from tests.support.formats import box

FRAME = b"\xff\xfb\x90\x00" + bytes(413)
PADDED_FRAME = b"\xff\xfb\x92\x00" + bytes(414)
QUIET_FRAME = b"\xff\xfb\x10\x00" + bytes(100)
VARIABLE = QUIET_FRAME * 700 + FRAME * 300
ID3 = b"ID3\4\0\0\0\0\1\0" + bytes(128)
MP4 = box(b"ftyp") + (1008).to_bytes(4) + b"mdat" + bytes(1000)


def with_xing(frames):
    header = FRAME[:36] + b"Xing\0\0\0\3" + (1000).to_bytes(4) + (len(FRAME) + len(frames)).to_bytes(4)
    return header.ljust(len(FRAME), b"\0") + frames


def flac(frames):
    """Its header counts 200 frames."""
    stream_info = b"\x10\0" * 2 + bytes(6) + (48_000 << 44 | 15 << 36 | 200 * 4096).to_bytes(8) + bytes(16)
    sound = b"".join(b"\xff\xf8\xca\x08" + chr(number).encode() + bytes(9) for number in range(frames))
    return b"fLaC\x80\0\0\x22" + stream_info + sound


def mediainfo(container, kind="Audio", **general):
    tracks = [
        {"@type": "General", "Format": container, "Duration": "20", **general},
        {"@type": kind, "Format": container, "Duration": "20", "SamplingRate": "44100", "Width": "8", "Height": "8"},
    ]
    return Description("mediainfo", "made up by a test", "0", json.dumps({"media": {"track": tracks}}).encode())


@pytest.mark.parametrize(
    ("data", "container", "is_known"),
    [
        pytest.param(ID3 + (FRAME + PADDED_FRAME) * 200 + b"TAG" + bytes(125), "MPEG Audio", True, id="constant"),
        pytest.param(VARIABLE, "MPEG Audio", False, id="variable"),
        pytest.param(ID3 + with_xing(VARIABLE), "MPEG Audio", True, id="counted"),
        pytest.param(with_xing(VARIABLE)[:50_000], "MPEG Audio", False, id="cut"),
        pytest.param(with_xing(VARIABLE) * 2, "MPEG Audio", False, id="joined"),
        pytest.param(flac(200), "FLAC", True, id="whole FLAC"),
        pytest.param(flac(199), "FLAC", False, id="cut FLAC"),
    ],
)
def test_sound_has_a_duration_only_where_the_file_bears_it_out(examine, data, container, is_known):
    media_type = "audio/flac" if container == "FLAC" else "audio/mpeg"
    for descriptions in ([UNKNOWN], [mediainfo(container), UNKNOWN]):
        found = examine(data, media_type, *descriptions)
        assert fact(found, "samplingFrequency")
        assert (fact(found, "duration") is not None) == is_known


def test_an_m4a_that_ends_inside_a_box_has_none(examine):
    assert fact(examine(MP4, "audio/mp4", mediainfo("MPEG-4"), UNKNOWN), "duration") == "00:00:20.000"
    assert fact(examine(MP4[:500], "audio/mp4", mediainfo("MPEG-4"), UNKNOWN), "duration") is None


@pytest.mark.parametrize("kind", ["Audio", "Video"])
def test_nor_has_what_mediainfo_finds_cut_short(examine, kind):
    cut = mediainfo("Matroska", kind, extra={"IsTruncated": "Yes"})
    assert fact(examine(b"\0", "video/webm", mediainfo("Matroska", kind), UNKNOWN), "duration") == "00:00:20.000"
    assert fact(examine(b"\0", "video/webm", cut, UNKNOWN), "duration") is None


@pytest.mark.parametrize("container", ["MPEG-TS", "BDAV"])
def test_a_transport_stream_has_a_record_without_its_estimated_length(examine, container):
    found = examine(b"G\0", "video/mp2t", mediainfo(container, "Video"), UNKNOWN)
    assert (found.technical.kind, fact(found, "duration")) == ("videoMD", None)
