"""What each tool's verdict is worth, also in descriptions that an earlier release or a stranger made."""

import gzip
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.crate import BytesContent, Crate, Description, Expression, Resource
from crate_server.hub import Hub, Provenance
from tests.support.analysis import analyser_of, image_bytes, new_subject, shell_plugin
from tests.support.descriptions import UNKNOWN, jhove_report, verdict_line
from tests.support.formats import CESU, HTML_4, HTML_5, box, pdf, picture, svg

JPEG = image_bytes("JPEG")
JP2 = image_bytes("JPEG2000")
FAULTY = "Not well-formed"
TOO_SLOW = "ran out of time (its timeout can be raised)"


def jpylyzer_report(is_valid):
    report = f'<success>True</success></statusInfo><isValid format="jp2">{is_valid}</isValid><tests/>'
    return Description("jpylyzer", "made up by a test", "0", report.encode())


@pytest.mark.parametrize(
    ("data", "media_type", "module", "reason"),
    [
        (pdf("2.0"), "application/pdf", "PDF-hul", "PDF 2.0"),
        (picture("L", "TIFF", big_tiff=True), "image/tiff", "TIFF-hul", "BigTIFF"),
        (gzip.compress(svg()), "image/svg+xml", "XML-hul", "compressed"),
        (b"\xef\xbb\xbf" + HTML_4, "text/html", "HTML-hul", "byte-order mark"),
        (HTML_4.decode().encode("utf-16"), "text/html", "HTML-hul", "byte-order mark"),
        (HTML_5, "text/html", "HTML-hul", "HTML5"),
        (HTML_4.replace(b"W3C//DTD HTML 4.01", b"IETF//DTD HTML 2.0"), "text/html", "HTML-hul", "DOCTYPE"),
        (b"<!--" + b" " * 5000 + b"-->" + HTML_5, "text/html", "HTML-hul", "DOCTYPE"),
        (image_bytes("WEBP"), "image/jpeg", "JPEG-hul", "read image/webp"),
        (HTML_4, "application/pdf", "PDF-hul", "read text/html"),
        (b"GIF89a is a format.", "text/plain", "GIF-hul", "read text"),
        (b"%PDF-1.4 is a header.", "text/plain", "PDF-hul", "read text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_module_does_not_condemn_a_format_that_it_does_not_know(examine, data, media_type, module, reason):
    found = examine(data, media_type, jhove_report(FAULTY, module, ""), UNKNOWN)
    assert found.validity == "not checked"
    assert reason in found.validity_note


def test_a_damaged_signature_is_no_other_format(examine):
    assert examine(b"\0" + JPEG[1:], "image/jpeg", jhove_report(FAULTY), UNKNOWN).validity == "invalid"


def test_only_jpylyzer_can_pass_a_jpeg_2000(examine):
    passed = jhove_report(module="JPEG2000-hul", rest="")
    found = examine(JP2, "image/jp2", passed, UNKNOWN)
    assert (found.validity, found.validity_note.endswith("check it: crate hub reanalyse")) == ("not checked", True)
    failed = jhove_report(FAULTY, "JPEG2000-hul", "")
    assert examine(JP2, "image/jp2", failed, jpylyzer_report(True), UNKNOWN).validity == "valid"
    extended = examine(JP2.replace(b"jp2 ", b"jpx "), "image/jpx", jpylyzer_report(False), UNKNOWN)
    assert (extended.validity, extended.validity_note) == ("not checked", "jpylyzer does not know JPX")
    assert examine(JPEG, "image/jp2", jpylyzer_report(False), UNKNOWN).validity == "not checked"


@pytest.mark.parametrize("data", [CESU, b"\xc0\x80", b"cut \xc3", b"\xf4\x90\x80\x80"])
def test_what_rfc_3629_forbids_is_invalid_where_utf8_is_claimed(examine, data):
    passed = jhove_report(module="UTF8-hul", rest="")
    assert examine(data, "text/plain; charset=utf-8", passed, UNKNOWN).validity == "invalid"
    assert examine(b"\xef\xbb\xbf" + data, "text/plain", passed, UNKNOWN).validity == "invalid"
    assert examine(data, "text/plain", passed, UNKNOWN).validity == "not checked"


def test_the_header_as_it_was_sent_can_make_that_claim(tmp_path):
    resource = Resource((Expression("text/plain", BytesContent(CESU)),), "a.txt")
    crate = Crate("a", (jhove_report(module="UTF8-hul", rest=""), UNKNOWN), resource)
    with Hub(tmp_path).update("site") as update:
        update.add(crate, provenance=Provenance(content_type="text/plain; charset=UTF-8"))
        assert update.commit().file("a.txt").findings.validity == "invalid"


@pytest.mark.parametrize(
    ("verapdf", "validity", "note"),
    [
        (verdict_line("verapdf", crate_verdict="valid", covers="PDF/A-2b"), "valid", "veraPDF: valid as PDF/A-2b"),
        (verdict_line("verapdf", crate_verdict="invalid", covers="PDF/A-2b"), "invalid", "invalid as PDF/A-2b"),
        (verdict_line("verapdf", crate_verdict="not applicable"), "valid", "covers its structure"),
        (Description("verapdf", "", "0", b"", "timeout"), "not checked", "veraPDF ran out of time"),
        (Description("verapdf", "", "", b"", "error"), "not checked", "crate tools install verapdf"),
    ],
)
def test_a_claim_of_pdfa_stands_only_with_verapdf(examine, verapdf, validity, note):
    found = examine(pdf(claims=2), "application/pdf", jhove_report(module="PDF-hul", rest=""), verapdf, UNKNOWN)
    assert found.validity == validity
    assert note in found.validity_note


def test_a_cut_mp4_is_invalid_but_a_live_webm_is_not(examine):
    def mediainfo(container):
        general = {"@type": "General", "Format": container, "extra": {"IsTruncated": "Yes"}}
        return Description("mediainfo", "made up by a test", "0", json.dumps({"media": {"track": [general]}}).encode())

    assert examine(box(b"ftyp"), "video/mp4", mediainfo("MPEG-4"), UNKNOWN).validity == "invalid"
    assert examine(b"\x1aE\xdf\xa3\0", "video/webm", mediainfo("WebM"), UNKNOWN).validity == "not checked"


def test_a_strangers_command_gives_a_verdict_that_outweighs_a_pass(examine, tmp_path):
    line = json.dumps({"crate_verdict": "invalid", "covers": "the house profile", "codes": ["DPI-1", "not a code"]})
    with analyser_of(tmp_path, shell_plugin(f"echo '{line}'; echo details", "house")) as analyser:
        [house] = analyser.describe(new_subject(tmp_path, "a.jpg", JPEG))
    found = examine(JPEG, "image/jpeg", jhove_report(), house, UNKNOWN)
    assert found.validity == "invalid"
    assert found.validity_note.startswith("house: invalid as the house profile (DPI-1); JHOVE JPEG-hul: well-formed")


@pytest.mark.parametrize(
    ("description", "note"),
    [
        (verdict_line(crate_verdict="valid"), "checker gave a verdict that cannot be understood"),
        (verdict_line(crate_verdict="fine", covers="all"), "checker gave a verdict that cannot be understood"),
        (verdict_line(crate_verdict="not checked", reason="encrypted"), "checker did not check it: encrypted"),
        (replace(verdict_line(crate_verdict="valid", covers="all"), status="timeout"), f"checker {TOO_SLOW}"),
        (replace(verdict_line(crate_verdict="valid", covers="all"), status="error"), "checker did not finish"),
        (Description("ots", "", "0", b"", "error"), None),
        (verdict_line(crate_verdict="not applicable"), None),
    ],
)
def test_a_verdict_must_be_whole_and_say_what_it_covers(examine, description, note):
    found = examine(b"\0", "application/octet-stream", description, UNKNOWN)
    assert (found.validity, found.validity_note) == ("not checked", note)


@pytest.mark.parametrize("label", ["house", "mediainfo-policy"])
@pytest.mark.parametrize(("status", "gap"), [("timeout", TOO_SLOW), ("error", "did not finish")])
def test_a_strangers_failure_stays_beside_another_tools_pass(examine, label, status, gap):
    found = examine(JPEG, "image/jpeg", jhove_report(), Description(label, "", "0", b"", status), UNKNOWN)
    assert found.validity == "valid"
    assert found.validity_note.endswith(f"; {label} {gap}")


def test_a_check_may_be_named_after_the_tool_that_it_wraps(examine):
    policy = verdict_line("mediainfo-policy", crate_verdict="invalid", covers="our policy")
    assert examine(JPEG, "image/jpeg", policy, UNKNOWN).validity_note == "mediainfo-policy: invalid as our policy"


def test_a_file_cannot_pass_itself_through_a_tool_that_prints_it(examine):
    printed = verdict_line("head", crate_verdict="valid", covers="everything")
    assert examine(printed.data, "text/plain", printed, UNKNOWN).validity == "not checked"


JSON = st.recursive(st.none() | st.integers() | st.text(), lambda inner: st.lists(inner, max_size=9), max_leaves=9)


@given(st.text(), st.sampled_from(["valid", "invalid", "not checked"]) | JSON, JSON, JSON)
def test_any_verdict_line_gives_a_short_note_that_reads_back(examine, label, verdict, words, codes):
    line = verdict_line(label, crate_verdict=verdict, covers=words, reason=words, codes=codes)
    found = examine(JPEG, "image/jpeg", line, UNKNOWN)
    assert found.validity in (verdict, "not checked")
    assert 0 < len(found.validity_note) < 600
