"""The real tools on real files: what they find, and that their own commands print the same."""

import csv
import functools
import json
import os
import re
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from lxml import etree
from PIL import Image

from crate_plugins import exiftool, ots
from crate_plugins.jhove import JHOVE, MODULES
from tests.support.analysis import (
    AWKWARD_NAMES,
    PAGE,
    PROSE,
    STOCK_TOOLS,
    analyser_of,
    image_bytes,
    need_tools,
    new_subject,
    recording_server,
    subject_of,
    write_samples,
)
from tests.support.commands import BIN
from tests.support.formats import avi, box, reference_movie
from tests.support.reference import PROJECT

PUIDS = {
    "page.html": "fmt/100",
    "notes.txt": "x-fmt/111",
    "photo.jpg": "fmt/43",
    "chart.png": "fmt/11",
    "scan.tif": "fmt/353",
    "paper.pdf": "fmt/18",
    "tone.wav": "fmt/141",
    "letter.docx": "fmt/412",
}
VALIDATED = [name for name in PUIDS if name != "letter.docx"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    write_samples(folder)
    return folder


@pytest.fixture(scope="module")
def describe(site):
    """All the tests here share their workers. Like many a server's, their locale is C."""

    @functools.cache
    def analyser_for(tool):
        need_tools(tool)
        return analysers.enter_context(analyser_of(site, {"use": tool, "mime": "*/*", "timeout": 200}))

    def describe(tool, subject, status="ok"):
        [description] = analyser_for(tool).describe(subject_of(site / subject) if isinstance(subject, str) else subject)
        assert description.status == status, description.error
        return description

    with ExitStack() as analysers:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("LC_ALL", "C")
            describe("md5sum", "notes.txt")
        yield describe


def printed(*words, **options):
    return subprocess.run(words, capture_output=True, timeout=200, check=True, **options).stdout


def jhove_says(description, name):
    return etree.fromstring(description.data).findtext(f".//{{*}}repInfo/{{*}}{name}")


def droid_rows(description):
    return list(csv.DictReader(description.text.splitlines()))


def test_jhove_validates_each_format_with_its_module(describe):
    found = {name: describe("jhove", name) for name in VALIDATED}
    assert {jhove_says(description, "status") for description in found.values()} == {"Well-Formed and valid"}
    assert (
        " ".join(jhove_says(description, "format") for description in found.values())
        == "HTML UTF-8 JPEG PNG TIFF PDF WAVE"
    )
    assert "-m PDF-hul" in found["paper.pdf"].exec
    assert jhove_says(describe("jhove", "cut.jpg"), "status") == "Not well-formed"


def test_a_report_that_is_cut_short_still_gives_the_verdict(describe, site):
    page = PAGE.replace("</body>", "<path></path>\n" * 6000 + "</body>")
    report = describe("jhove", new_subject(site, "drawing.html", page.encode()), "truncated")
    assert b"<status>Well-Formed, but not valid</status>" in report.data[:1000]
    assert report.text.count("Unknown tag") > 1000


def test_jhove_prints_what_its_command_prints(describe, site):
    need_tools("jhove")
    (site / "data.xml").write_text('<?xml version="1.0"?>\n<!DOCTYPE a [<!ELEMENT a EMPTY>]>\n<a/>')
    (site / "faulty.html").write_text(PAGE.replace("</body>", "<nav></nav>\n" * 8 + "</body>"))
    found = JHOVE.locate(None)
    java = [found.java, "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", found.class_path]
    command = [*java, "edu.harvard.hul.ois.jhove.Jhove", "-c", PROJECT / "plugins/crate_plugins/jhove/jhove.conf"]

    def run_cold(name):
        return printed(*command, "-m", MODULES[subject_of(site / name).media_type], "-h", "xml", f"./{name}", cwd=site)

    names = [*VALIDATED, "cut.jpg", "data.xml", "faulty.html"]
    with ThreadPoolExecutor(3) as pool:
        for name, cold in zip(names, pool.map(run_cold, names), strict=True):
            warm, cold = (re.sub(rb"<date>.*?</date>", b"", output) for output in (describe("jhove", name).data, cold))
            assert warm == cold


def test_jhove_is_denied_outside_entities(describe, site, tmp_path):
    (tmp_path / "private.txt").write_text("private words")
    schema = '<a xmlns:s="http://www.w3.org/2001/XMLSchema-instance" s:noNamespaceSchemaLocation="{}"/>'
    entity = '<!DOCTYPE a [<!ENTITY e SYSTEM "{}">]><a>&e;</a>'
    forms = [entity, '<!DOCTYPE a SYSTEM "{}"><a/>', '<!DOCTYPE a [<!ENTITY % e SYSTEM "{}"> %e;]><a/>', schema]
    xhtml = (
        '<?xml version="1.0"?>\n<!DOCTYPE html PUBLIC "-//W3C//DTD XHTML 1.0 Strict//EN" "{}/strict.dtd"{}>\n'
        '<html xmlns="http://www.w3.org/1999/xhtml"><head><title>{}</title></head><body></body></html>'
    )
    with recording_server() as (url, requests):
        for address in (f"{url}/entity", (tmp_path / "private.txt").as_uri()):
            files = [("outside.xml", form.format(address).encode()) for form in forms]
            files.append(("outside.html", xhtml.format(url, f' [<!ENTITY e SYSTEM "{address}">]', "&e;").encode()))
            files.append(("outside.jpg", image_bytes("JPEG", xmp=entity.format(address).encode())))
            for name, content in files:
                media_type = "application/xhtml+xml" if name.endswith(".html") else None
                description = describe("jhove", new_subject(site, name, content, media_type), "error")
                assert description.error.endswith(f"denied an outside entity, so the file was not checked: {address}")
                assert description.data == b""
        ordinary = describe("jhove", new_subject(site, "inside.html", xhtml.format(url, "", "&eacute;").encode()))
    assert jhove_says(ordinary, "status").startswith("Well-Formed")
    assert requests == []


def test_droid_gives_pronom_identifiers(describe, site):
    rows = {name: droid_rows(describe("droid", name)) for name in PUIDS}
    assert {name: row["PUID"] for name, (row,) in rows.items()} == PUIDS
    methods = [rows[name][0]["METHOD"] for name in ("paper.pdf", "letter.docx", "notes.txt")]
    assert methods == ["Signature", "Container", "Extension"]
    [row] = droid_rows(describe("droid", new_subject(site, "misnamed.pdf", image_bytes("PNG"))))
    assert (row["FILE_PATH"], row["PUID"], row["EXTENSION_MISMATCH"]) == ("./misnamed.pdf", "fmt/11", "true")


def test_siegfried_gives_pronom_identifiers(describe):
    reports = {name: json.loads(describe("siegfried", name).data)["files"][0] for name in PUIDS}
    assert {name: report["matches"][0]["id"] for name, report in reports.items()} == PUIDS


@pytest.mark.parametrize(
    "command", [["md5sum"], ["sha256sum"], ["file", "-kz"], ["exiftool", *exiftool.OPTIONS]], ids=lambda words: words[0]
)
def test_the_command_prints_the_same(describe, site, command):
    for name in [name for name in VALIDATED if command[0] != "exiftool" or name != "notes.txt"]:
        assert describe(command[0], name).data == printed(*command, f"./{name}", cwd=site)


def test_jpylyzer_prints_what_its_command_prints(describe, site):
    whole = image_bytes("JPEG2000")
    for content in (whole, whole[:300]):
        subject = new_subject(site, "scan.jp2", content)
        cold = printed(BIN / "jpylyzer", subject.path).replace(os.fsencode(site), b".")
        assert describe("jpylyzer", subject).data == cold


def test_exiftool_reaches_an_index_beyond_2_gib(tmp_path):
    need_tools("exiftool")
    with (tmp_path / "long.mp4").open("wb") as film:
        film.write(box(b"ftyp", b"isom\0\0\0\0isom") + struct.pack(">I4sQ", 1, b"mdat", 2**31 + 16))
        film.seek(2**31, os.SEEK_CUR)
        film.write(box(b"moov", box(b"mvhd", struct.pack(">12xII80x", 1, 7))))
    assert re.search(rb"Duration +: 7.00 s", printed("exiftool", *exiftool.OPTIONS, tmp_path / "long.mp4"))


def test_mediainfo_follows_no_reference(describe, site, tmp_path):
    (tmp_path / "private.avi").write_bytes(avi())
    with recording_server() as (url, requests):
        for address in (f"{url}/film.avi", f"{tmp_path}/private.avi", f"{tmp_path}/absent.avi"):
            playlist = new_subject(site, "list.mp4", f"#EXTM3U\n#EXTINF:1,\n{address}\n".encode())
            assert describe("mediainfo", playlist).text.startswith("The file is a playlist")
            movie = describe("mediainfo", new_subject(site, "pointer.mov", reference_movie(address)), "error")
            assert movie.error == "The file keeps its tracks in other files, which MediaInfo may not open."
    assert requests == []
    assert '"Format":"AVI"' in describe("mediainfo", new_subject(site, "film.avi", avi())).text


def test_file_and_exiftool_read_a_cameras_jpeg(describe, site):
    exif = Image.Exif()
    exif[0x010F] = "Pinhole"
    subject = new_subject(site, "camera.jpg", image_bytes("JPEG", exif=exif))
    assert "manufacturer=Pinhole" in describe("file", subject).text
    assert re.search(r"Make +: Pinhole", describe("exiftool", subject).text)


def test_ots_summarises_the_visible_text_in_any_encoding(describe, site):
    summary = describe("ots", "notes.txt")
    text = ots.ots_input(site / "notes.txt", "text/plain")
    assert summary.data == printed("ots", "--about", input=text) + printed("ots", input=text)
    assert summary.text.startswith('Article talks about "tide,harbour')
    for encoding in ("cp1252", "utf-16", "utf-8-sig"):
        assert describe("ots", new_subject(site, f"{encoding}.txt", PROSE.encode(encoding))).data == summary.data
    page = describe("ots", "page.html").text
    assert "harbour" in page and "unseen" not in page and "<" not in page


@pytest.mark.parametrize("tool", [*STOCK_TOOLS, "jpylyzer", "mediainfo"])
def test_any_name_link_or_empty_file_is_analysed(describe, site, tool):
    content, media_type = (PROSE.encode(), "text/plain") if tool == "ots" else (image_bytes("PNG"), "image/png")
    expected = {"jhove": "and valid", "droid": "fmt/11", "siegfried": "fmt/11", "ots": "harbour"}.get(tool, "PNG")
    if tool == "jpylyzer":
        content, expected = image_bytes("JPEG2000"), ">True</isValid>"
    subjects = [new_subject(site / "odd & root", name, content, media_type) for name in AWKWARD_NAMES]
    (site / f"{tool}-link").symlink_to(subjects[0].path)
    for subject in [*subjects, subject_of(site / f"{tool}-link", media_type=media_type)]:
        output = describe(tool, subject).data
        if tool.endswith("sum"):
            assert output == printed(tool, f"./{subject.path.name}", cwd=subject.root)
        else:
            assert expected.encode() in output
        assert os.fsencode(site) not in output and b"crate-tools-" not in output
    describe(tool, new_subject(site, "empty.txt", b""))
