"""Local analysis, the weighing of views, and tool output that cannot be trusted."""

import struct
import zlib
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.crate import Description, Reference
from crate_server.hub import Hub
from crate_server.hub.characterisation import local_media, local_text
from crate_server.hub.characterisation.formats import conflict
from tests.support.analysis import image_bytes, write_samples
from tests.support.descriptions import UNKNOWN, fact, identified, jhove_report
from tests.support.formats import GPX
from tests.support.hubs import capture

JPEG = image_bytes("JPEG")
PNG = image_bytes("PNG")


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "GIF", "TIFF", "WEBP", "BMP", "JPEG2000", "AVIF", "ICO"])
def test_images(examine, kind):
    found = examine(image_bytes(kind, sizes=[(48, 48)]), "application/octet-stream")
    assert (fact(found, "imageWidth"), fact(found, "imageHeight")) == (("48", "36") if kind == "ICO" else ("64", "48"))
    assert found.technical.source.startswith("local analysis by Pillow")


def test_a_huge_picture_is_measured_without_being_decoded(examine):
    header = b"IHDR" + struct.pack(">II", 90_000, 80_000) + PNG[24:29]
    found = examine(PNG[:12] + header + struct.pack(">I", zlib.crc32(header)) + PNG[33:], "image/png")
    assert fact(found, "imageWidth") == "90000"


def test_a_library_reads_only_so_much(examine, monkeypatch):
    monkeypatch.setattr(local_media, "MAX_READ", 1000)
    assert examine(image_bytes("JPEG", comment=b"x" * 2000), "image/jpeg").technical is None


def test_sound(examine, tmp_path):
    write_samples(tmp_path)
    last_frame = b"\xff\xf8\0\0\x17" + bytes(9)
    stream_info = b"\x10\0" * 2 + bytes(6) + (48_000 << 44 | 1 << 41 | 23 << 36 | 96_000).to_bytes(8) + bytes(16)
    aiff = b"AIFFCOMM" + struct.pack(">IHIH", 18, 2, 44_100, 16) + b"\x40\x0e\xac\x44" + bytes(6)
    for data, media_type, expected in [
        ((tmp_path / "tone.wav").read_bytes(), "audio/x-wav", ("8", "1", "00:00:00.1")),
        (b"fLaC\x80\0\0\x22" + stream_info + last_frame, "audio/flac", ("48", "2", "00:00:02.0")),
        (b"FORM" + struct.pack(">I", len(aiff)) + aiff, "audio/x-aiff", ("44.1", "2", "00:00:01.0")),
        ((b"\xff\xfb\x90\x00" + bytes(413)) * 100, "audio/mpeg", ("44.1", "2", "00:00:02.6")),
    ]:
        found = examine(data, media_type)
        assert (fact(found, "samplingFrequency"), fact(found, "numChannels"), fact(found, "duration")[:10]) == expected
        assert found.disagreement == ()


@pytest.mark.parametrize(
    ("data", "media_type", "charset", "linebreak"),
    [
        (b"a\nb\n", "text/plain", "US-ASCII", "LF"),
        (b"a\rb\r", "text/plain", "US-ASCII", "CR"),
        (b"a\r\nb\n", "text/plain", "US-ASCII", None),
        ("é\r\n".encode("utf-8-sig"), "text/plain", "UTF-8", "CR/LF"),
        ("\ufeffé\r\n".encode("utf-16-be"), "text/plain", "UTF-16BE", "CR/LF"),
        ("no mark at all\n".encode("utf-16-le"), "text/plain", "UTF-16LE", "LF"),
        ("é\n".encode("utf-32"), "text/plain", "UTF-32LE", "LF"),
        (b"a" * 70_000 + "é".encode(), "text/plain", "UTF-8", None),
        (b"caf\xe9", "text/plain", "UNKNOWN-8BIT", None),
        (b"caf\xe9", "text/plain; charset=utf-8", "UNKNOWN-8BIT", None),
        (b"caf\xe9", "text/plain; charset=ISO-8859-2", "ISO-8859-2", None),
        ("<meta charset=windows-1251>да".encode("cp1251"), "text/html", "windows-1251", None),
        ("<meta charset=shift_jis>海".encode("shift_jis"), "text/html", "Shift_JIS", None),
        ("<meta charset=gbk>海".encode("gbk"), "text/html", None, None),
        (b"", "text/css", "US-ASCII", None),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_text(examine, data, media_type, charset, linebreak):
    found = examine(data, media_type)
    assert (fact(found, "charset"), fact(found, "linebreak"), found.disagreement) == (charset, linebreak, ())


@given(st.text("é\r\na", max_size=12), st.sampled_from(["utf-8", "utf-16"]), st.integers(1, 5))
def test_blocks_may_end_anywhere(examine, text, encoding, block):
    whole = examine(text.encode(encoding), "text/plain")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(local_text, "_BLOCK", block)
        assert examine(text.encode(encoding), "text/plain") == whole


@pytest.mark.parametrize(
    ("one", "other", "expected"),
    [
        ("text/xml", "application/xml", False),
        ("text/css", "text/plain", False),
        ("application/x-javascript", "Text/JavaScript; charset=utf-8", False),
        ("application/rss+xml", "text/xml", False),
        ("application/xhtml+xml", "text/html", False),
        ("audio/x-wav", "audio/vnd.wave; codec=1", False),
        ("image/x-icon", "image/vnd.microsoft.icon", False),
        ("application/epub+zip", "application/zip", False),
        ("application/vnd.oasis.opendocument.text", "application/zip", False),
        ("image/x-canon-cr2", "image/tiff", False),
        ("application/octet-stream", "image/png", False),
        ("application/x-sh", "text/plain", False),
        ("image/jpeg", "image/png", True),
        ("image/png", "text/plain", True),
        ("text/css", "text/html", True),
        ("image/svg+xml", "text/html", True),
        ("video/mp4", "text/html", True),
        ("text/csv", "application/zip", True),
        ("application/msword", "application/vnd.openxmlformats-officedocument.wordprocessingml.document", True),
    ],
)
def test_aliases_and_more_general_types_are_no_conflict(one, other, expected):
    assert conflict(one, other) == conflict(other, one) == expected


def test_the_bytes_alone_can_disagree(examine):
    assert examine(bytes(99), "image/png").disagreement == (
        "server: image/png",
        "siegfried: unknown",
        "bytes: binary data",
    )
    assert examine(b"Not found", "application/pdf").disagreement[-1] == "bytes: text/plain"
    assert examine(b"junk\n%PDF-1.4", "application/pdf").disagreement == ()
    assert examine(b"", "image/png").disagreement == ()


def test_a_signature_outweighs_a_guess_and_siegfrieds_outweighs_droids(examine):
    def droid(method):
        rows = f'PUID,METHOD,MIME_TYPE,FORMAT_NAME,FORMAT_VERSION\r\n"fmt/12",{method},image/png,PNG,1.1\r\n'
        return Description("droid", "made up by a test", "DROID 0", rows.encode())

    found = examine(PNG, "image/png", identified("fmt/3", "image/gif", basis="extension match gif"), droid("Signature"))
    assert (found.puid, found.format_name, found.identified_by) == ("fmt/12", "PNG 1.1", "DROID 0")
    assert (
        found.disagreement
        == examine(PNG, "image/png", identified("fmt/11", "image/png"), droid("Extension")).disagreement
        == ()
    )
    found = examine(PNG, "image/png", droid("Signature"), identified("fmt/11", "image/png"))
    assert (found.puid, found.disagreement) == ("fmt/11", ())
    found = examine(PNG, "image/png", droid("Signature"), identified("fmt/3", "image/gif"))
    assert found.puid == "fmt/3"
    assert {"droid: image/png (fmt/12)", "siegfried: image/gif (fmt/3)"} < set(found.disagreement)


def test_siegfried_runs_here_where_droid_alone_cannot_decide(examine):
    rows = "PUID,METHOD,MIME_TYPE,FORMAT_NAME,FORMAT_VERSION\nfmt/1134,Signature,,GPX,1.1\n"
    rows += "fmt/1776,Signature,text/xml,XML,1.1\n"
    assert examine(GPX, "text/xml", Description("droid", "", "DROID 0", rows.encode())).puid == "fmt/1134"


def test_siegfried_runs_here_only_for_want_of_an_identifier(tmp_path):
    hub = Hub(tmp_path)
    with hub.update("described") as update:
        update.add_file("a.png", PNG, descriptions=[identified("fmt/13", "image/png")])
        described = update.commit()
    bare = capture(hub, {"a.png": PNG})
    assert (described.file("a.png").findings.puid, bare.file("a.png").findings.puid) == ("fmt/13", "fmt/11")
    assert bare.file("a.png").findings.identified_by.startswith("local analysis by Siegfried")
    versions = [{agent.name: agent.version for agent in snapshot.events[0].agents} for snapshot in (described, bare)]
    assert versions[0]["siegfried"] == "0"
    assert versions[1]["siegfried"].startswith("Siegfried")
    assert versions[1]["Pillow"]


@pytest.mark.parametrize(
    "description",
    [
        replace(jhove_report("Not well-formed"), status="timeout"),
        replace(jhove_report(), data=Reference("elsewhere")),
        jhove_report(module="BYTESTREAM"),
        jhove_report("Splendid"),
    ],
)
def test_without_a_real_verdict_a_file_is_not_checked(examine, description):
    assert examine(JPEG, "image/jpeg", description, UNKNOWN).validity == "not checked"


def test_text_that_claims_to_be_utf8_and_is_not_is_invalid(examine):
    report = jhove_report("Not well-formed", "UTF8-hul", "")
    assert examine(b"caf\xe9", "text/plain; charset=utf-8", report, UNKNOWN).validity == "invalid"


VALUES = st.sampled_from(["0", "1", "8", "-1", "9" * 30, "1e9", "in.", "big endian", "a&amp;b", "&"]) | st.text(
    max_size=5
)
MIX = "imageWidth imageHeight byteOrder compressionScheme colorSpace bitsPerSampleValue samplingFrequencyUnit"
AES = "format audioDataEncoding bitDepth sampleRate numChannels"


@given(st.data())
def test_records_are_valid_whatever_jhove_says(examine, data):
    def fields(prefix, names):
        return "".join(
            f"<{prefix}:{name}>{data.draw(st.just('7') | VALUES)}</{prefix}:{name}>" for name in names.split()
        )

    rates = "".join(
        f"<mix:{a}SamplingFrequency>{fields('mix', 'numerator denominator')}</mix:{a}SamplingFrequency>" for a in "xy"
    )
    mix = f"<mimeType>image/jpeg</mimeType><mix:mix>{fields('mix', MIX)}{rates}</mix:mix>"
    duration = f'<aes:duration editRate="{data.draw(VALUES)}">{data.draw(VALUES)}</aes:duration>'
    aes = f"<aes:audioObject>{fields('aes', AES)}{duration}</aes:audioObject>"
    assert examine(JPEG, "image/jpeg", jhove_report(rest=mix), UNKNOWN).technical.kind == "MIX"
    assert examine(b"\0", "audio/wav", jhove_report(module="WAVE-hul", rest=aes), UNKNOWN).validity == "valid"


JSON = st.sampled_from(
    [
        b"[" * 9000,
        b"null",
        b'{"files": [{"matches": [{"id": 1}]}]}',
        b'{"files": "x"}',
        b'"',
        b"PUID\n\0",
        b"x: PNG image",
    ]
)


@given(st.sampled_from(["siegfried", "droid", "file", "exiftool", "jhove"]), st.text(), JSON | st.binary(), st.text())
def test_any_output_under_any_name_is_safe(examine, tool, words, output, name):
    noise = Description(tool + words, words, words, output)
    found = examine(PNG, "image/jpeg", noise, identified("fmt/11", "image/png", name))
    assert (found.puid, found.disagreement[0]) == ("fmt/11", "server: image/jpeg")


@given(st.sampled_from(["JPEG", "PNG", "GIF", "TIFF", "BMP", "ICO"]), st.integers(12, 200), st.binary(max_size=8))
def test_a_damaged_image_gives_a_valid_record_or_none(examine, kind, place, noise):
    data = image_bytes(kind)
    record = examine(data[:place] + noise + data[place + 4 :], "application/octet-stream").technical
    assert record is None or record.kind == "MIX"


def test_a_report_that_was_cut_at_the_cap_still_gives_its_verdict(examine):
    report = replace(jhove_report("Not well-formed"), status="truncated")
    assert examine(JPEG, "image/jpeg", report, UNKNOWN).validity == "invalid"


def test_a_file_is_identified_here_whatever_type_was_stated(examine):
    assert examine(JPEG, "nonsense", Description("other", "", "", b"")).puid == "fmt/43"
