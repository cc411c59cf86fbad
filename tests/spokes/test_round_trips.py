"""Out and back again, in every format."""

import gzip
import json
import subprocess
import tempfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from crate_server.hub import Metadata, Source
from crate_server.hub.validation import validate
from crate_server.spokes import export_package, import_source
from crate_server.webcontent.paths import canonical_path, path_of_name
from tests.support.commands import BIN
from tests.support.exports import CARRIERS, FORMATS, assert_valid, capture_paths, contents, quiet_hub
from tests.support.hubs import capture
from tests.support.reference import check_schema, debian_site, tree_bytes

pytestmark = pytest.mark.usefixtures("unflushed")

ODD_PATHS = (
    *("", "index.html", "docs/", "docs", "docs/a.html?x=1&y=%20", "q?", "//cdn.example%3A8080/lib.js", "a//b", "../up"),
    *("caf%C3%A9.txt", "cafe%CC%81.txt", "latin%E9.txt", "latin%25E9.txt", "Case.txt", "case.txt", "100%25.txt"),
    *("tab%09line%0A.txt", "-r%20x", "mastermets.xml", "export.json", "contents", "fcr-root", "x~fcr-desc.nt", "a%2Fb"),
)
ODD_SITE = {path: f"bytes of {path}".encode() for path in ODD_PATHS} | {"empty": b"", "twin": b"bytes of docs"}
DESCRIBED = Metadata(
    'Tides & "times" <1>', "Two\nlines.", ("Harbour Office", "Ní Bhriain, Áine"), "CC0", ("sea, shore", "moon"), "en"
)


def check(program, *arguments):
    result = subprocess.run([BIN / program, *arguments], capture_output=True, text=True, timeout=200)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


@pytest.fixture(scope="module")
def odd_hub(tmp_path_factory):
    hub = quiet_hub(tmp_path_factory.mktemp("odd") / "hub")
    capture_paths(hub, {"index.html": b"first version", "gone.txt": b"since removed"})
    capture_paths(hub, ODD_SITE)
    hub.describe("site", DESCRIBED)
    return hub


@pytest.mark.parametrize("ending", ["", ".zip"])
@pytest.mark.parametrize("format", FORMATS[:-1])
def test_identities_descriptions_and_metadata_survive(odd_hub, other_hub, tmp_path, format, ending):
    export_package(odd_hub, "site", out := tmp_path / f"out{ending}", format)

    [abroad] = import_source(other_hub, out)
    [at_home] = import_source(odd_hub, out)

    assert (abroad.package, abroad.format, abroad.current) == ("site", format, True)
    assert contents(other_hub) == ODD_SITE
    package = other_hub.package("site")
    assert (package.current.metadata, package.current.head.site_url) == (DESCRIBED, "http://site.example/")
    assert [description.text for description in package.descriptions(package.current.file("twin"))] == ["13"]
    assert_valid(other_hub)
    assert (at_home.snapshot, at_home.current, at_home.created, at_home.differences) == (2, True, False, ())
    if format in CARRIERS:
        assert package.master == odd_hub.package("site").master
        assert contents(other_hub, snapshot=0) == contents(odd_hub, snapshot=0)


def test_a_directory_has_the_files_of_a_checkout(odd_hub, other_hub, tmp_path):
    odd_hub.package("site").checkout(tmp_path / "expected")
    export_package(odd_hub, "site", tmp_path / "out", "directory")
    export_package(odd_hub, "site", tmp_path / "zipped.zip", "directory")
    import_source(other_hub, tmp_path / "out")
    import_source(other_hub, tmp_path / "zipped.zip")
    other_hub.package("out").checkout(tmp_path / "again")

    assert tree_bytes(tmp_path / "out") == tree_bytes(tmp_path / "expected") == tree_bytes(tmp_path / "again")
    assert sorted(contents(other_hub, "zipped").values()) == sorted(ODD_SITE.values())


@pytest.mark.parametrize("format", CARRIERS)
def test_current_only_has_no_earlier_version_and_goes_anywhere(odd_hub, other_hub, tmp_path, format):
    export_package(odd_hub, "site", out := tmp_path / "out.zip", format, current_only=True)

    import_source(other_hub, out)
    [at_home] = import_source(odd_hub, out)

    assert len(other_hub.package("site").snapshots) == 1
    assert contents(other_hub) == ODD_SITE
    assert_valid(other_hub)
    with zipfile.ZipFile(out) as archive:
        assert not {b"first version", b"since removed"} & {archive.read(name) for name in archive.namelist()}
    assert (at_home.snapshot, at_home.current, at_home.created, at_home.differences) == (2, True, False, ())


@pytest.mark.parametrize("current_only", [False, True])
def test_a_bags_payload_is_a_valid_package(odd_hub, tmp_path, current_only):
    export_package(odd_hub, "site", tmp_path / "bag", "bagit", current_only=current_only)
    check("bagit.py", "--validate", tmp_path / "bag")
    (tmp_path / "bag/data/export.json").unlink()
    (tmp_path / "bag/data/currentmets.xml").unlink()
    assert validate(tmp_path / "bag/data").problems == ()


@pytest.mark.parametrize("format", ["bagit", "ocfl", "dspace-saf", "dspace-mets", "fedora"])
def test_content_is_stored_once(odd_hub, tmp_path, format):
    export_package(odd_hub, "site", tmp_path / "out", format)
    stored = list(tree_bytes(tmp_path / "out").values())
    assert [stored.count(data) for data in (b"bytes of docs", b"first version")] == [1, 1]


def test_ocfl_has_a_version_for_each_snapshot(odd_hub, tmp_path):
    export_package(odd_hub, "site", tmp_path / "object", "ocfl")
    assert "[W" not in check("ocfl-validate.py", tmp_path / "object")
    versions = json.loads((tmp_path / "object/inventory.json").read_bytes())["versions"]
    assert list(versions) == ["v1", "v2", "v3"]
    assert sorted(versions["v1"]["state"].values()) == [["site/gone.txt"], ["site/index.html"]]


def test_every_fedora_resource_has_a_header_and_a_parent(odd_hub, tmp_path):
    export_package(odd_hub, "site", tmp_path / "root", "fedora")
    [mark] = (tmp_path / "root").glob("*/*/*/*/0=ocfl_object_1.1")
    check("ocfl-validate.py", mark.parent)
    state = json.loads((mark.parent / "inventory.json").read_bytes())["versions"]["v1"]["state"]
    digests = {path: digest for digest, paths in state.items() for path in paths}
    headers = [json.loads(data) for data in tree_bytes(mark.parent / "v1/content/.fcrepo").values()]

    assert {header["contentPath"] for header in headers} == {
        path for path in digests if not path.startswith(".fcrepo/")
    }
    assert all(header["digests"] == [f"urn:sha512:{digests[header['contentPath']]}"] for header in headers)
    assert {header["parent"] for header in headers} - {header["id"] for header in headers} == {"info:fedora"}
    assert [header["id"] for header in headers if header["archivalGroup"]] == ["info:fedora/site"]


def test_a_sip_and_a_site_crate_meet_their_schemas(odd_hub, tmp_path):
    export_package(odd_hub, "site", tmp_path / "sip", "dspace-mets")
    export_package(odd_hub, "site", tmp_path / "site.xml", "crate")
    check_schema(etree.parse(tmp_path / "sip/mets.xml"), "mets.xsd", "mods-3-8.xsd")
    check_schema(etree.parse(tmp_path / "site.xml"), "crate.xsd")


def test_an_export_records_its_transformation_here_and_in_the_copy(hub, tmp_path):
    capture(hub, {"a.txt": b"a"})
    export_package(hub, "site", tmp_path / "saf", "dspace-saf")

    made, sent = hub.package("site").events()
    assert (made.type, sent.type) == ("METADATA_TRANSFORMATION", "DISSEMINATION")
    assert made.notes == ((tmp_path / "saf/item_000/dublin_core.xml").read_text(),)
    assert tree_bytes(tmp_path / "saf/item_000/events") == tree_bytes(hub.package_folder("site") / "events")
    assert len(hub.package("site").snapshots) == 1


def test_an_item_with_no_address_goes_through_warc(hub, other_hub, tmp_path):
    capture(hub, {"a b.txt": b"a"}, "My_Item", Source("By hand."))
    export_package(hub, "My_Item", tmp_path / "item.warc.gz", "warc")
    import_source(other_hub, tmp_path / "item.warc.gz")
    assert b"WARC-Target-URI: http://my-item.invalid/a%20b.txt" in gzip.decompress(
        (tmp_path / "item.warc.gz").read_bytes()
    )
    assert contents(other_hub, "My_Item") == {"a%20b.txt": b"a"}
    assert other_hub.package("My_Item").current.head.site_url is None


def test_zip64_is_written_and_read(hub, other_hub, tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 1000)
    capture(hub, {"large.bin": (data := bytes(range(256)) * 20)})
    export_package(hub, "site", tmp_path / "bag.zip", "bagit")
    monkeypatch.undo()
    assert b"PK\x06\x06" in (tmp_path / "bag.zip").read_bytes()
    import_source(other_hub, tmp_path / "bag.zip")
    assert contents(other_hub) == {"large.bin": data}


@settings(max_examples=8)
@given(
    files=st.dictionaries(
        st.binary(max_size=12).map(path_of_name) | st.text("a/?.%é ", max_size=6).map(canonical_path),
        st.binary(max_size=70),
        min_size=1,
        max_size=5,
    )
)
@pytest.mark.parametrize("format", ["ocfl", "eprints", "warc", "crate"])
def test_any_identities_and_bytes_survive(format, files):
    with tempfile.TemporaryDirectory() as folder:
        first = quiet_hub(Path(folder, "a"))
        second = quiet_hub(Path(folder, "b"))
        capture_paths(first, files)
        export_package(first, "site", Path(folder, "out"), format)
        import_source(second, Path(folder, "out"))
        assert contents(second) == contents(first)


@pytest.fixture(scope="module")
def sqlite_hub(tmp_path_factory):
    hub = quiet_hub(tmp_path_factory.mktemp("sqlite") / "hub")
    capture(hub, tree_bytes(debian_site("sqlite3-doc")))
    return hub


@pytest.mark.parametrize(
    "format",
    [name if name == "bagit" else pytest.param(name, marks=pytest.mark.slow) for name in FORMATS],
)
def test_a_real_site_passes_other_peoples_checkers_and_returns(sqlite_hub, other_hub, tmp_path, format):
    checkers = {"bagit": ("bagit.py", "--validate"), "ocfl": ("ocfl-validate.py",), "warc": ("warcio", "check")}
    export_package(sqlite_hub, "site", tmp_path / "site", format)
    if format in checkers:
        check(*checkers[format], tmp_path / "site")
    import_source(other_hub, tmp_path / "site")
    expected = {path_of_name(name): data for name, data in tree_bytes(debian_site("sqlite3-doc")).items()}
    assert contents(other_hub) == expected
