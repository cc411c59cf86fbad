"""Findings from what the stock tools really say, as they read back from the METS."""

import shutil

import pytest
from lxml import etree

from crate_server.analysis import Analyser, AnalysisSettings
from crate_server.errors import UsageError
from crate_server.hub import Hub, Package
from crate_server.hub.validation import validate
from crate_server.webcontent.media_types import type_of_file
from tests.support.analysis import PAGE, image_bytes, need_tools, subject_of, write_samples
from tests.support.descriptions import fact
from tests.support.formats import HTML_4, misjudged_files, picture
from tests.support.hubs import SITE
from tests.support.reference import PROJECT, reference_data, schemas_folder

TOOLS = ("jhove", "droid", "siegfried", "file", "exiftool", "jpylyzer", "mediainfo")
SECRET = "swordfish"
GIF = image_bytes("GIF")
SINGLE_QUOTES = HTML_4.replace(b"</body>", b"<p title='12 = 0xc'>a</p></body>")
SOUND_MARKUP = {
    "loop.html": '<script type="text/javascript">for (i=0; i<10; i++) x();</script>',
    "written.html": '<script type="text/javascript">s = "<blink glow=yes><img>";</script>',
    "attributes.html": '<dl class="def" dir="ltr"><dt>a</dt><dd>b</dd></dl>',
    "button.html": "<p><button>a</button></p>",
    "cell.html": "<table><tr><td valign='top'>a</td></tr></table>",
}
FAULTY_MARKUP = {
    "attribute.html": '<p dir="ltr" glow="yes">a</p>',
    "alt.html": '<p><img src="a"></p>',
    "twice.html": '<p id="a">a</p><p id="a">b</p>',
}
FILES = {
    **{
        name: HTML_4.replace(b"</body>", f"{markup}</body>".encode())
        for name, markup in (SOUND_MARKUP | FAULTY_MARKUP).items()
    },
    "quotes.html": SINGLE_QUOTES,
    "late.html": b"<!--" + b"x" * 17_000 + b"-->\n<!DOCTYPE html><title>a</title>",
    "cmyk.jpg": picture("CMYK", "JPEG"),
    "cut-cmyk.jpg": picture("CMYK", "JPEG")[:-4],
    "lossy.jp2": image_bytes("JPEG2000", quality_layers=[40]),
    "gif.txt": b"GIF89a is the second version of the format.\n",
    "pdf.txt": b"%PDF-1.4 is how such a file starts.\n",
    "stream.ts": (b"G\x1f\xff\x10" + bytes(184)) * 20,
    "module.ts": b"let count: number = 1;\n",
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
    **misjudged_files(),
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
        *((name, "fmt/100", "not checked", "also reports of valid HTML") for name in (*SOUND_MARKUP, "quotes.html")),
        ("attribute.html", "fmt/100", "invalid", "(HTML-HUL-7)"),
        ("alt.html", "fmt/100", "invalid", "(HTML-HUL-9)"),
        ("twice.html", "fmt/100", "valid", "not IDs"),
        ("cmyk.jpg", "fmt/41", "not checked", "JPEG does not require"),
        ("cut-cmyk.jpg", None, "invalid", "JPEG-HUL-2"),
        ("gif.txt", "x-fmt/111", "valid", "only its encoding"),
        ("pdf.txt", "x-fmt/111", "valid", "only its encoding"),
        ("broken.xml", "fmt/101", "invalid", "not well-formed"),
        (
            "five.html",
            "fmt/471",
            "not checked",
            "HTML5; vnu can check it: crate tools install vnu, then crate hub reanalyse",
        ),
        ("entity.xml", "fmt/101", "not checked", "denied an outside entity"),
        ("latin.xml", "fmt/101", "not checked", "well-formed;"),
        ("latin.txt", "x-fmt/111", "not checked", "checks text as UTF-8"),
        ("empty.txt", "x-fmt/111", "not checked", "empty"),
        ("style.css", "x-fmt/224", "valid", "covers only its encoding"),
        ("png.jpg", "fmt/11", "valid", "PNG-gdm"),
        ("whole.jp2", "x-fmt/392", "valid", "jpylyzer: valid as JP2"),
        ("half.jp2", "x-fmt/392", "invalid", "jpylyzer: invalid as JP2 (foundEOCMarker"),
        ("cesu.txt", "x-fmt/111", "not checked", "not UTF-8 (RFC 3629)"),
        ("order.jpg", "fmt/43", "valid", "but with errors (TIFF-HUL-2)"),
        ("two.pdf", "fmt/1129", "not checked", "does not know PDF 2.0"),
        ("claim.pdf", "fmt/477", "not checked", "PDF/A was not checked; verapdf can check it: crate tools install"),
        ("bom.html", "fmt/100", "not checked", "byte-order mark"),
        ("headless.html", "fmt/100", "not checked", "leaves out the start tags"),
        ("bare.html", "fmt/96", "invalid", "HTML-HUL-16"),
        ("big.tif", "fmt/898", "not checked", "does not know BigTIFF"),
        ("packed.svgz", "x-fmt/266", "not checked", "compressed"),
        ("cut.aiff", "x-fmt/136", "invalid", "shorter than its AIFF header"),
        ("track.gpx", "fmt/1134", "not checked", "well-formed;"),
        ("map.svg", "fmt/92", "not checked", "well-formed;"),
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
        ("cesu.txt", "textMD", "local analysis", {"charset": "UNKNOWN-8BIT"}),
        ("grey.png", "MIX", "local analysis", {"colorSpace": "BlackIsZero", "samplesPerPixel": "1"}),
        ("rgba.png", "MIX", "local analysis", {"samplesPerPixel": "4", "numerator": "300", "denominator": "1"}),
        ("deflate.tif", "MIX", "JHOVE", {"compressionScheme": "Deflate"}),
        ("big.tif", "MIX", "local analysis", {"imageWidth": "8", "colorSpace": "RGB"}),
        ("raw.tif", "MIX", "local analysis", {"imageWidth": "12", "imageHeight": "10"}),
        ("whole.jp2", "MIX", "JHOVE", {"imageWidth": "64", "colorSpace": "sRGB"}),
        ("lossy.jp2", "MIX", "JHOVE", {"compressionScheme": "JPEG 2000"}),
        ("tone.aac", "audioMD", "MediaInfo", {"audioDataEncoding": "AAC", "samplingFrequency": "44.1"}),
        ("tone.aac", "audioMD", "MediaInfo", {"numChannels": "1", "duration": "00:00:01.997"}),
        ("ima.aiff", "audioMD", "JHOVE", {"audioDataEncoding": "IMA ADPCM", "samplingFrequency": "8"}),
        ("film.avi", "videoMD", "MediaInfo", {"pixelsHorizontal": "16", "pixelsVertical": "12", "frameRate": "5"}),
        ("film.avi", "videoMD", "MediaInfo", {"duration": "00:00:02.000", "sampleRate": "8000", "sound": "Yes"}),
    ],
)
def test_technical_metadata_and_its_source(package, name, kind, source, expected):
    record = package.current.file(name).findings.technical
    assert record.kind == kind
    assert record.source.startswith(source)
    assert expected.items() <= facts(record).items()


def test_a_duration_that_the_tools_misread_is_left_out(package):
    assert fact(package.current.file("ima.aiff").findings, "duration") is None


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("page.html", "HTML-hul"),
        ("strict.html", "XML-hul"),
        ("script.js", "UTF8-hul"),
        ("png.jpg", "PNG-gdm"),
        ("error.pdf", "HTML-hul"),
        *((name, "BYTESTREAM") for name in ("five.html", "late.html", "bom.html", "two.pdf", "big.tif")),
    ],
)
def test_jhoves_module_follows_the_content_and_is_named(package, name, module):
    [jhove] = [tool for tool in package.descriptions(package.current.file(name)) if tool.label == "jhove"]
    assert f"jhove -m {module} " in jhove.exec
    assert f">{module}</reportingModule>" in jhove.text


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


def test_the_schema_of_videomd_is_needed_only_where_there_is_a_video(package, tmp_path):
    schemas = shutil.copytree(reference_data("schemas"), tmp_path / "schemas", ignore=lambda *_: ["videoMD.xsd"])
    assert validate(PROJECT / "tests/fixtures/hub-1/packages/tides", schemas=schemas).problems == ()
    with pytest.raises(UsageError, match="has no schema for videoMD"):
        validate(package.folder, schemas=schemas)
