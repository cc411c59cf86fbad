"""Findings from what JHOVE, DROID, Siegfried, ExifTool and `file` really say, as they read back from the METS."""

import shutil

import pytest
from lxml import etree

from crate_server.analysis import Analyser, AnalysisSettings
from crate_server.hub import Hub, Package
from crate_server.hub.validation import validate
from crate_server.webcontent.media_types import type_of_file
from tests.support.analysis import PAGE, image_bytes, need_tools, subject_of, write_samples
from tests.support.hubs import SITE
from tests.support.reference import schemas_folder

TOOLS = ("jhove", "droid", "siegfried", "file", "exiftool")
SECRET = "swordfish"
GIF = image_bytes("GIF")
FILES = {
    "five.html": f"<!DOCTYPE html>\n<title>{SECRET}</title><nav>x</nav>".encode(),
    "wrong.html": PAGE.replace("<p>", f"<{SECRET}>").encode(),
    "strict.html": b'<!DOCTYPE html PUBLIC "-//W3C//DTD XHTML 1.0 Strict//EN" "xhtml1-strict.dtd">\n'
    b'<html xmlns="http://www.w3.org/1999/xhtml"><head><title>x</title></head><body></body></html>',
    "broken.xml": f'<?xml version="1.0"?><a><{SECRET}></a>'.encode(),
    "entity.xml": f'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY e SYSTEM "{SECRET}.txt">]><a>&e;</a>'.encode(),
    "latin.xml": '<?xml version="1.0" encoding="ISO-8859-1"?>\n<a>é</a>'.encode("latin-1"),
    "latin.txt": "café au lait".encode("latin-1"),
    "dos.txt": b"one\r\ntwo\r\n",
    "empty.txt": b"",
    "style.css": b"p { color: red }\n",
    "script.js": b'document.write("<html><head><title>x</title>")\n',
    "logo.svg": b'<?xml version="1.0"?>\n<svg xmlns="http://www.w3.org/2000/svg" version="1.1"></svg>',
    "print.jpg": image_bytes("JPEG", dpi=(300, 300), comment=SECRET),
    "margin.gif": GIF[:6] + b"\x64\0\x50\0" + GIF[10:],
    "png.jpg": image_bytes("PNG"),
    "error.pdf": PAGE.encode(),
}


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    """Opened with no index, so that all it tells comes from the METS."""
    need_tools(*TOOLS)
    site = tmp_path_factory.mktemp("site")
    hub = Hub(tmp_path_factory.mktemp("hub"))
    write_samples(site)
    for name, data in FILES.items():
        (site / name).write_bytes(data)
    subjects = [subject_of(path, site, type_of_file(path)) for path in sorted(site.iterdir())]
    with Analyser(AnalysisSettings.only(*TOOLS, cache=False)) as analyser, hub.update("site", SITE) as update:
        for subject, descriptions in analyser.describe_ahead(subjects):
            update.add_file(subject.path.name, subject.path, subject.media_type, descriptions)
        written = list(update.commit().files())
    package = Package(shutil.copytree(hub.package_folder("site"), hub.folder / "copy"))
    assert list(package.current.files()) == written
    return package


def facts(record):
    return {etree.QName(node).localname: node.text for node in etree.fromstring(record.xml).iter() if node.text}


@pytest.mark.parametrize(
    ("name", "puid", "validity", "note"),
    [
        ("photo.jpg", "fmt/43", "valid", "JPEG-hul"),
        ("paper.pdf", "fmt/18", "valid", "PDF-hul"),
        ("page.html", "fmt/100", "valid", "HTML-hul"),
        ("cut.jpg", None, "invalid", "not well-formed (JPEG-HUL-2)"),
        ("wrong.html", "fmt/100", "invalid", "not valid (HTML-HUL-"),
        ("broken.xml", "fmt/101", "invalid", "not well-formed"),
        ("five.html", "fmt/471", "not checked", "HTML5"),
        ("entity.xml", "fmt/101", "not checked", "denied an outside entity"),
        ("latin.xml", "fmt/101", "not checked", "well-formed;"),
        ("latin.txt", "x-fmt/111", "not checked", "checks text as UTF-8"),
        ("empty.txt", "x-fmt/111", "not checked", "empty"),
    ],
)
def test_format_and_validity(package, name, puid, validity, note):
    found = package.current.file(name).findings
    assert (found.puid, found.validity) == (puid, validity)
    assert note in found.validity_note


@pytest.mark.parametrize(
    ("name", "kind", "source", "expected"),
    [
        ("print.jpg", "MIX", "JHOVE", {"imageWidth": "64", "colorSpace": "YCbCr", "numerator": "300"}),
        ("scan.tif", "MIX", "JHOVE", {"imageHeight": "48", "byteOrder": "little endian", "samplesPerPixel": "3"}),
        ("margin.gif", "MIX", "JHOVE", {"imageWidth": "100", "imageHeight": "80"}),
        ("png.jpg", "MIX", "local analysis by Pillow", {"imageWidth": "64", "compressionScheme": "Deflate"}),
        ("tone.wav", "audioMD", "JHOVE", {"samplingFrequency": "8", "bitsPerSample": "16", "duration": "00:00:00.128"}),
        ("dos.txt", "textMD", "JHOVE", {"charset": "UTF-8", "linebreak": "CR/LF"}),
        ("latin.xml", "textMD", "JHOVE", {"charset": "ISO-8859-1", "markup_basis": "XML"}),
        ("page.html", "textMD", "JHOVE", {"charset": "UTF-8", "linebreak": "LF", "markup_language": "HTML"}),
        ("five.html", "textMD", "local analysis", {"charset": "US-ASCII", "markup_language": "HTML"}),
    ],
)
def test_technical_metadata_and_its_source(package, name, kind, source, expected):
    record = package.current.file(name).findings.technical
    assert record.kind == kind
    assert record.source.startswith(source)
    assert expected.items() <= facts(record).items()


def test_only_real_conflicts_are_disagreements_and_all_views_are_kept(package):
    views = {file.path: file.findings.disagreement for file in package.current.files() if file.findings.disagreement}
    assert set(views) == {"png.jpg", "error.pdf"}
    assert set(views["png.jpg"]) == {
        "server: image/jpeg",
        "siegfried: image/png (fmt/11)",
        "jhove: image/png",
        "droid: image/png (fmt/11)",
        "file: image/png",
        "exiftool: image/png",
        "bytes: image/png",
    }
    assert [event.outcome for event in package.events_of("png.jpg") if event.type == "VALIDATION"] == ["warning"]


def test_the_mets_quotes_no_file(package):
    assert SECRET in (package.folder / "metadata/0/broken.xml.crate.xml").read_text()
    assert SECRET not in (package.folder / "echodepmets_0.xml").read_text()


def test_the_package_is_valid_with_all_its_schemas(package):
    assert validate(package.folder, schemas=schemas_folder()).problems == ()
