"""veraPDF and the Nu checker, which tests/prepare.sh installs in .cache/ so that no other test runs them unasked."""

import json
import os

import pytest

from crate_server.hub import Hub
from tests.support.analysis import AWKWARD_NAMES, analyser_of, image_bytes, new_subject, recording_server
from tests.support.commands import missing
from tests.support.formats import HTML_4, HTML_5, false_pdfa, pdf
from tests.support.reference import DOWNLOADS

pytestmark = pytest.mark.slow
TOOLS = DOWNLOADS / "data/crate-server/tools"
COMMENT = b"<!--" + b"x" * 17_000 + b"-->\n"


@pytest.fixture(scope="module")
def describe(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    if not ((TOOLS / "verapdf").is_dir() and (TOOLS / "vnu").is_dir()):
        missing("veraPDF or the Nu checker", "run `make test-slow`")
    plugins = ({"use": name, "home": TOOLS / name, "timeout": 200} for name in ("verapdf", "vnu"))
    with analyser_of(folder, *plugins) as analyser:

        def describe(name, content, media_type=None):
            [description] = analyser.describe(new_subject(folder, name, content, media_type))
            assert description.status == "ok", description.error
            return description

        yield describe


def verdict(description):
    return json.loads(description.text.partition("\n")[0])["crate_verdict"]


@pytest.mark.parametrize(
    ("name", "content", "validity", "note"),
    [
        ("true.pdf", pdf(claims=2), "valid", "veraPDF: valid as PDF/A-2b"),
        ("false.pdf", false_pdfa(), "invalid", "veraPDF: invalid as PDF/A-2b (6.5.1-1, 6.5.2-2)"),
        ("plain.pdf", pdf(), "not checked", None),
        ("good.html", HTML_5, "valid", "Nu HTML checker: valid as HTML5, without its CSS"),
        ("mark.html", b"\xef\xbb\xbf" + HTML_5, "valid", "Nu HTML checker: valid as HTML5, without its CSS"),
        ("bad.html", HTML_5.replace(b"nav", b"nave"), "invalid", "Nu HTML checker: invalid as HTML5, without its CSS"),
        ("old.html", HTML_4, "not checked", None),
        ("late4.html", COMMENT + HTML_4, "not checked", None),
        ("late5.html", COMMENT + HTML_5, "valid", "Nu HTML checker: valid as HTML5, without its CSS"),
        ("picture.html", image_bytes("PNG"), "not checked", None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_hub_reads_their_verdicts(describe, tmp_path, name, content, validity, note):
    with Hub(tmp_path).update("site") as update:
        update.add_file(name, content, descriptions=[describe(name, content)])
        found = update.commit().file(name).findings
    assert (found.validity, found.validity_note) == (validity, note)


def test_what_verapdf_cannot_parse_is_not_checked(describe):
    assert verdict(describe("cut.pdf", pdf(claims=2)[:100])) == "not checked"


def test_a_page_with_many_errors_gets_a_short_report_and_harms_no_other(describe):
    report = describe("many.html", HTML_5.replace(b"</nav>", b"</nav>" + b"<p id=a>" * 500))
    assert (verdict(report), len(report.text.splitlines())) == ("invalid", 12)
    assert len(report.data) < 2500
    styled = HTML_5.replace(b"<nav>", b"<style>p { of-next-year: 1 }</style><nav id=a>")
    assert verdict(describe("next.html", styled)) == "valid"


def test_any_name_is_analysed(describe):
    for name in AWKWARD_NAMES:
        assert verdict(describe(name, HTML_5, "text/html")) == "valid"
        assert verdict(describe(name, false_pdfa(), "application/pdf")) == "invalid"


def test_nothing_that_a_file_refers_to_is_opened(describe, tmp_path):
    def with_form(doctype, value):
        form = (
            f"{doctype}<config><acrobat><acrobat7><dynamicRender>{value}</dynamicRender></acrobat7></acrobat></config>"
        )
        return pdf(claims=2, catalog=b"/AcroForm<</Fields[]/XFA 4 0 R>>", streams=[form.encode()])

    # To open a pipe that has no writer would hang the worker.
    os.mkfifo(tmp_path / "pipe")
    with recording_server() as (url, requests):
        for address in (f"{url}/entity", (tmp_path / "pipe").as_uri()):
            entity = f'<!DOCTYPE config [<!ENTITY e SYSTEM "{address}">]>'
            assert verdict(describe("form.pdf", with_form(entity, "&e;"))) == "invalid"
            packet = pdf(catalog=b"/Metadata 4 0 R", streams=[f"{entity}<config>&e;</config>".encode()])
            assert verdict(describe("packet.pdf", packet)) == "not applicable"
            links = f'<style>@import url("{address}");</style><link rel="stylesheet" href="{address}"><nav>'
            assert verdict(describe("links.html", HTML_5.replace(b"<nav>", links.encode()))) == "valid"
    assert requests == []
