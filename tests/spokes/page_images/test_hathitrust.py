"""The format hathitrust, and the checks that it shares with mdl."""

import hashlib
import io
import json
import os
import subprocess
import tempfile
import zipfile
from pathlib import Path

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.hub import Metadata
from crate_server.spokes import InvalidSourceError, RestrictedError, export_package, import_source
from crate_server.spokes.formats.page_images.images.model import one_line
from tests.support.commands import need_program, run_crate
from tests.support.exports import assert_valid, quiet_hub
from tests.support.page_images import SCANNED, group4, jp2, jpeg, picture, pixels, saved, store, tiff, xmp_values

BOTH = pytest.mark.parametrize("format", ["hathitrust", "mdl"])
PAGEDATA = b"pagedata:\n  p10.TIF: {orderlabel: 010, label: 'title,Blank'}\n  00000001.tif: {orderlabel: no}\n"


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    listed = dict(line.split("  ")[::-1] for line in files.pop("checksum.md5").decode().splitlines())
    assert listed == {name: hashlib.md5(data).hexdigest() for name, data in files.items()}
    return files


def test_a_volume_has_numbered_pages_with_their_text_and_metadata(hub, export, tmp_path):
    hocr = b'<html><div class="ocr_page"/></html>'
    scans = {"p2.jp2": jp2(), "p10.TIF": group4(), "P2.txt": b"two\f", "p2.hocr": hocr, "meta.yml": SCANNED + PAGEDATA}
    store(hub, scans | {"notes.pdf": b"%PDF-", "logo.png": saved(picture(), "PNG"), "._p2.jp2": b"\0\5"})

    _, warnings = export("hathitrust", "39015012345678.zip")

    files = unzipped((tmp_path / "39015012345678.zip").read_bytes())
    assert list(files) == ["00000001.jp2", "00000001.txt", "00000001.html", "00000002.tif", "meta.yml"]
    assert (files["00000001.txt"], files["00000001.html"]) == (b"two ", hocr)
    assert (pixels(files["00000001.jp2"]), pixels(files["00000002.tif"])) == (pixels(jp2()), pixels(group4()))
    assert files["00000001.jp2"].partition(b"jp2c")[2] == jp2().partition(b"jp2c")[2]
    assert xmp_values(files["00000001.jp2"]) == {
        "ImageWidth": "48",
        "ImageLength": "40",
        "BitsPerSample": "8 8 8",
        "SamplesPerPixel": "3",
        "Compression": "34712",
        "PhotometricInterpretation": "2",
        "Orientation": "1",
        "XResolution": "400/1",
        "YResolution": "400/1",
        "ResolutionUnit": "2",
        "DateTime": "2024-05-17T09:30:00-05:00",
        "Artist": "Imaging Unit",
        "source": "39015012345678/00000001.jp2",
    }
    assert yaml.safe_load(files["meta.yml"]) == {
        "capture_date": "2024-05-17T09:30:00-05:00",
        "scanner_user": "Imaging Unit",
        "pagedata": {
            "00000001.jp2": {"orderlabel": "no"},
            "00000002.tif": {"orderlabel": "010", "label": "TITLE, BLANK"},
        },
    }
    assert "._p2.jp2, logo.png, notes.pdf: left out" in warnings
    for words in ("recompresses lossless JP2", "p10.TIF: the numbering skips", "form feeds", "p10.TIF: it has no OCR"):
        assert words in warnings
    [event] = hub.package("scans").events()
    assert (event.type, event.outcome, "\n".join(event.notes)) == ("DISSEMINATION", "warning", warnings)
    assert_valid(hub)


def test_each_folder_is_a_volume_and_inherits_settings(hub, export):
    own = b"scanner_user: Other Unit\ncontone_resolution_dpi: 500\n"
    store(
        hub, {"meta.yml": SCANNED, "Vol 1/a.tif": group4(), "ark+=13960=t1/a.jp2": jp2(), "ark+=13960=t1/meta.yml": own}
    )

    files, warnings = export("hathitrust")

    assert sorted(files) == ["ark+=13960=t1.zip", "checksum.md5", "vol_1.zip"]
    assert hashlib.md5(files["vol_1.zip"]).hexdigest().encode() + b"  vol_1.zip" in files["checksum.md5"]
    assert xmp_values(unzipped(files["vol_1.zip"])["00000001.tif"])["Artist"] == "Imaging Unit"
    values = xmp_values(unzipped(files["ark+=13960=t1.zip"])["00000001.jp2"])
    assert (values["source"], values["Artist"]) == ("ark:/13960/t1/00000001.jp2", "Other Unit")
    assert values["XResolution"] == "500/1"
    assert "overrides its own resolution" in warnings and "Vol 1 (vol_1): the name was changed" in warnings


@pytest.mark.parametrize(
    ("tags", "date", "basis"),
    [({306: "2019:03:04 05:06:07"}, "2019-03-04T05:06:07", "taken as UTC"), ({}, "2001-09-09T01:46:40", "guessed")],
)
def test_without_a_meta_yml_each_guess_is_said(hub, export, tmp_path, tags, date, basis):
    (page := tmp_path / "scans/images/1.tif").parent.mkdir(parents=True)
    page.write_bytes(group4(tags=tags))
    os.utime(page, (10**9, 10**9))
    import_source(hub, tmp_path / "scans")
    hub.describe("scans", Metadata(creators=("Harbour Office",)))

    files, warnings = export("hathitrust")

    assert yaml.safe_load(files["meta.yml"]) == {"capture_date": f"{date}+00:00", "scanner_user": "Harbour Office"}
    assert basis in warnings and "creator is named as who scanned it" in warnings and "named scans.zip" in warnings


def test_a_zip_that_is_named_otherwise_than_its_volume_is_a_warning(hub, export):
    store(hub, {"v1/a.tif": group4(), "meta.yml": SCANNED})

    assert "name it v1.zip" in export("hathitrust", "download.zip")[1]
    assert "name it" not in export("hathitrust", "v1.zip")[1]


def test_all_problems_are_listed_at_once(hub, refusal):
    masters = {f"a/v1/p{number}.tif": tiff(seed=number) for number in range(1, 8)}
    odd = {
        "a/v1/p8.png": saved(picture(), "PNG"),
        "b/V1/1.jp2": jp2(ppi=72),
        "b/V1/1.tif": group4(),
        "b/V1/2.jp2": b"x",
    }
    store(
        hub, masters | odd | {"b/V1/2.txt": b"GIF\0\0", "b/md5sums": b"0" * 32 + b"  V1/1.tif\n"}, metadata=Metadata()
    )

    problems = refusal("hathitrust")

    assert [problem.partition(";")[0].removesuffix(".") for problem in problems] == [
        f"{', '.join(masters)}: a continuous-tone TIFF must become JP2",
        "a/v1/p8.png, b/V1/2.jp2: it is no JP2, TIFF or JPEG",
        "v1: the capture date is missing",
        "v1: who scanned it (Artist) is missing",
        "b/V1/1.jp2, b/V1/1.tif: another image has the same name, so the page would be there twice",
        "b/V1/1.jp2: its resolution is 72 ppi, and must be at least 300",
        "b/V1/2.txt: it is not text",
        "a/v1/, b/V1/: duplicate identifier v1",
        "b/V1/1.tif: it does not match its checksum in b/md5sums",
    ]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("capture_date: 2024-05-17 09:30:00", "capture_date must be a time with its zone"),
        ("reading_order: right-to-left", "give all or none of scanning_order, reading_order"),
        ("bitonal_resolution_dpi: high", "must be a whole number"),
        ("scanner_make: [a]", "scanner_make must be text"),
        ("scanner_make: a\nScanner_Make: b", "line 2 repeats the key scanner_make"),
        ("pagedata:\n\t1.tif: {}", "not valid YAML in line 2"),
        ("pagedata: {9.tif: {label: TITLE}}", "9.tif, which is no page"),
        ("pagedata: {1.tif: {label: COVER}}", "not 'COVER'"),
        ("a: &a [*a]", "alias"),
        ("just words", "`key: value`"),
    ],
)
def test_a_fault_in_meta_yml_is_named(hub, refusal, text, problem):
    store(hub, {"1.tif": group4(tags={306: "2019:03:04 05:06:07"}), "meta.yml": text.encode()})

    [found] = refusal("hathitrust")

    assert found.startswith("meta.yml: ") and problem in found


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_is_read_as_editors_save_it(hub, export, encoding):
    meta = "Capture_Date: 2024:05:17 09:30:00Z\r\nscanner_user: Bibliothèque\r\nscaner_make: A\r\n"
    store(hub, {"1.tif": group4(), "1.TXT": "café\r\n".encode(encoding), "META.YML": meta.encode(encoding)})

    files, warnings = export("hathitrust")

    assert files["00000001.txt"] == "café\n".encode()
    assert files["meta.yml"] == "capture_date: '2024-05-17T09:30:00+00:00'\nscanner_user: Bibliothèque\n".encode()
    assert xmp_values(files["00000001.tif"])["Artist"] == "Bibliotheque" and "must be ASCII" in warnings
    assert "did you mean 'scanner_make'" in warnings
    assert ("Windows-1252" in warnings) == (encoding == "cp1252")


@pytest.mark.usefixtures("unflushed")
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given((st.text(max_size=12) | st.sampled_from(["a: b #c", "null", "*x", "<b>&", "1e3"])).filter(one_line))
def test_any_text_stays_text(text):
    with tempfile.TemporaryDirectory() as name:
        hub = quiet_hub(Path(name, "hub"))
        store(hub, {"1.tif": group4(), "meta.yml": SCANNED + yaml.safe_dump({"scanner_make": text}).encode()})
        export_package(hub, "scans", out := Path(name, "out"), "hathitrust")

        assert yaml.safe_load((out / "meta.yml").read_bytes())["scanner_make"] == one_line(text)
        assert xmp_values((out / "00000001.tif").read_bytes())["Make"] == one_line(text)


@BOTH
def test_a_package_without_pages_or_with_a_damaged_one_is_refused(hub, refusal, format):
    store(hub, {"index.html": b"<p>"})
    assert refusal(format) == ("scans: it has no JP2, TIFF or JPEG image.",)

    package = store(hub, {"umn1.jp2": jp2(), "meta.yml": SCANNED})
    stored = package.locate(package.current.file("umn1.jp2").content.location)
    stored.chmod(0o644)
    stored.write_bytes(jp2(seed=2))
    assert refusal(format) == ("umn1.jp2: the stored file is missing or damaged; run `crate hub repair`.",)


@BOTH
def test_restricted_pages_need_permission(hub, export, format):
    store(hub, {"umn1.jp2": jp2(), "meta.yml": SCANNED})
    hub.restrict("scans", "umn1.jp2")

    with pytest.raises(RestrictedError):
        export(format)
    assert "Keep the copy from the public" in export(format, allow_restricted=True)[1]


@BOTH
def test_an_export_is_imported_only_as_files_whose_checksums_are_verified(hub, other_hub, export, tmp_path, format):
    store(hub, {"umn1.jp2": jp2(), "umn1.txt": b"words", "meta.yml": SCANNED})
    export(format)

    with pytest.raises(InvalidSourceError, match=f"as {format}: that format is only exported"):
        import_source(other_hub, tmp_path / "out", format=format)
    [result] = import_source(other_hub, tmp_path / "out")
    assert (result.format, result.warnings) == ("directory", ())
    next((tmp_path / "out").rglob("*.jp2")).write_bytes(jp2())
    with pytest.raises(InvalidSourceError, match="does not match its checksum"):
        import_source(other_hub, tmp_path / "out")


@pytest.mark.slow
def test_the_commands_that_a_refusal_names_cure_it(hub, tmp_path):
    masters = {"1.tif": tiff(), "2.tif": tiff("1"), "3.jpg": jpeg(), "4.jp2": jp2()}
    store(hub, masters | {"meta.yml": SCANNED})
    home = {"CRATE_HUB": str(hub.folder)}
    export = ("hub", "export", "scans", tmp_path / "v1.zip", "--format", "hathitrust")

    refused = run_crate(*export, env=home, status=1).stderr
    for rule in ("jpeg-to-tiff", "tiff-to-jp2"):
        assert f"crate hub migrate scans --rule {rule}" in refused
        run_crate("hub", "migrate", "scans", "--rule", rule, env=home)
    refused = run_crate(*export, env=home, status=1).stderr
    assert "1 problem" in refused and "crate hub checkout --migrated" in refused
    run_crate("hub", "checkout", "scans", tmp_path / "migrated", "--migrated", env=home)
    run_crate("hub", "import", tmp_path / "migrated", "--package", "scans", env=home)
    run_crate("hub", "migrate", "scans", "--rule", "tiff-to-jp2", env=home)
    run_crate(*export, env=home)

    files = unzipped((tmp_path / "v1.zip").read_bytes())
    names = ["00000001.jp2", "00000002.tif", "00000003.jp2", "00000004.jp2"]
    assert [pixels(files[name]) for name in names] == list(map(pixels, masters.values()))
    for name in names:
        command = [need_program("exiftool", "libimage-exiftool-perl"), "-json", "-XMP:Source", "-Warning", "-"]
        [read] = json.loads(subprocess.run(command, input=files[name], capture_output=True, check=True).stdout)
        assert read == {"SourceFile": "-", "Source": f"v1/{name}"}
