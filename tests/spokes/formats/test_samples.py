"""Packages that other software wrote."""

import json
import zipfile

import pytest

from crate_server.errors import CrateServerError
from crate_server.hub import Hub
from crate_server.spokes import import_source
from crate_server.webcontent.paths import path_of_name
from tests.support.commands import run_crate
from tests.support.exports import add_ocfl_version, assert_valid, contents
from tests.support.hubs import assert_schema_valid
from tests.support.reference import SAMPLE_SITE, reference_data, tree_bytes

pytestmark = pytest.mark.usefixtures("unflushed")

INVALID_BAGS = {
    "v0.97/invalid/baginfo-missing-encoding": "bagit.txt is not two exact lines",
    "v0.97/invalid/bom-in-bagit.txt": "bagit.txt is not two exact lines",
    "v0.97/invalid/corrupt-data-file": "data/bare-filename does not match",
    "v0.97/invalid/corrupt-tag-file": "txt does not match",
    "v0.97/invalid/extra-file-in-bag": "data/bar is not listed",
    "v0.97/invalid/invalid-version-number": "bagit.txt is not two exact lines",
    "v0.97/invalid/missing-baginfo": "bag-info.txt is listed in tagmanifest-md5.txt but missing",
    "v0.97/invalid/missing-bagit.txt": "bagit.txt is missing",
    "v0.97/invalid/same-filename-listed-twice-with-different-hashes": "data/README is listed twice",
    "v1.0/invalid/bagit-with-invalid-whitespace": "bagit.txt is not two exact lines",
    "v1.0/invalid/notAllManifestsListAllFiles": "is not listed in manifest",
    "v1.0/invalid/same-filename-listed-twice-with-different-hashes": "data/README is listed twice",
    "v1.0/invalid/same-filename-listed-twice-with-the-same-hash": "data/README is listed twice",
}


def sample(name):
    return reference_data(f"samples/{name}")


def alternates(package):
    return {
        record.name: b"".join(package.read(record.stored))
        for record in package.current.head.attachments
        if record.event
    }


def test_every_valid_conformance_bag_imports(hub):
    bags = sorted(sample("bagit").glob("*/valid/*"))
    assert len(bags) == 13
    for bag in bags:
        [result] = import_source(hub, bag)
        assert result.format == "bagit"
        assert contents(hub, result.package) == {
            path_of_name(name): data for name, data in tree_bytes(bag / "data").items()
        }
    assert hub.package("bag-with-space").current.metadata.description.endswith("from the Yoshimuri papers collection.")
    assert_valid(hub)


def test_every_invalid_conformance_bag_is_refused_for_its_reason(tmp_path):
    bags = sample("bagit")
    assert {str(bag.relative_to(bags)) for bag in bags.glob("*/invalid/*")} == set(INVALID_BAGS)
    for name, reason in INVALID_BAGS.items():
        with pytest.raises(CrateServerError, match=reason):
            import_source(Hub(tmp_path / "hub"), bags / name)
    assert list(tmp_path.iterdir()) == []


def test_dspaces_own_fixtures(hub):
    for name in ("saf-bitstreams.zip", "mets-sip-example.zip"):
        assert import_source(hub, sample(f"dspace/{name}"))[0].created
        assert not import_source(hub, sample(f"dspace/{name}"))[0].created
    saf = hub.package("saf-bitstreams")
    sip = hub.package("mets-sip-example")

    assert (saf.current.metadata.title, saf.current.paths()) == ("A Tale of Two Cities", ["file1.txt"])
    with zipfile.ZipFile(sample("dspace/saf-bitstreams.zip")) as archive:
        assert alternates(saf)["dublin_core.xml"] == archive.read("saf/item_000/dublin_core.xml")
    assert sip.current.metadata.title.startswith("Attempts to detect retrotransposition and de novo")
    assert sip.current.metadata.creators == ("Hollies, C.R.", "Monckton, D.G.", "Jeffreys, A.J.")
    assert (sip.current.paths(), list(alternates(sip))) == (["pdf1.pdf", "pdf2.pdf", "pdf3.pdf"], ["mets.xml"])
    assert_valid(hub)
    for package in (saf, sip):
        assert_schema_valid(package.folder)


def test_a_bitstreams_original_name_displaces_no_other_file(hub, tmp_path):
    (sip := tmp_path / "site").mkdir()
    (sip / "bitstream_1").write_text("listed")
    (sip / "a.txt").write_text("unlisted")
    (sip / "mets.xml").write_text(
        '<mets xmlns="http://www.loc.gov/METS/" xmlns:x="http://www.w3.org/1999/xlink">'
        '<amdSec ID="a"><originalName>a.txt</originalName></amdSec>'
        '<fileSec><fileGrp><file ID="f" ADMID="a"><FLocat x:href="bitstream_1"/></file></fileGrp></fileSec>'
        "<structMap><div/></structMap></mets>"
    )
    import_source(hub, sip)
    assert contents(hub) == {"a.txt": b"unlisted", "bitstream_1": b"listed"}


def test_names_do_not_depend_on_the_locale(hub, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "site.zip", "w") as archive:
        archive.writestr("dublin_core.xml", "<dublin_core/>")
        archive.writestr("contents", "café.txt\n")
        archive.writestr("café.txt", "a")
    for name, value in {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}.items():
        monkeypatch.setenv(name, value)
    run_crate("hub", "import", tmp_path / "site.zip", "--hub", hub.folder)
    for format in ("ocfl", "directory"):
        run_crate("hub", "export", "site", tmp_path / f"{format}.zip", "--format", format, "--hub", hub.folder)
    assert import_source(hub, tmp_path / "ocfl.zip")[0].differences == ()
    import_source(hub, tmp_path / "directory.zip")
    assert contents(hub) == contents(hub, "directory") == {"caf%C3%A9.txt": b"a"}


def test_each_eprint_becomes_a_package(hub):
    results = import_source(hub, sample("eprints/data.xml.gz"))
    first = hub.package("eprint-1")
    assert len({result.package for result in results}) == 100
    assert (first.current.metadata.title, first.current.metadata.creators) == (
        "African Elephants in Τάρταρος",
        ("Léricolais, Y.",),
    )
    assert contents(hub, "eprint-1")["paper.pdf"].startswith(b"%PDF-1.4")
    assert b"Dallas, Texas" in alternates(first)["eprint.xml"] and b"JVBERi0x" not in alternates(first)["eprint.xml"]
    assert_schema_valid(first.folder)


def test_an_eprint_that_only_links_to_its_files_says_so(hub):
    told = run_crate("hub", "import", sample("eprints/lemurprints-34.xml"), "--hub", hub.folder)
    assert "OH_North_W.pdf was not fetched" in told.stderr
    assert hub.package("eprint-34").current.metadata.rights.startswith("No commercial reproduction")
    assert_valid(hub)


def test_a_fedora_storage_root_gives_a_package_for_each_object(hub):
    root = sample("fedora6/ocfl-root")
    results = import_source(hub, root)
    assert (len(results), {result.format for result in results}) == (
        len(list(root.rglob("0=ocfl_object_1.1"))),
        {"fedora"},
    )
    assert len(hub.package("binary-with-versions").snapshots) == 3
    assert hub.package("container-with-acl").current.metadata.title == "container with acl"
    assert list(contents(hub, "binary-with_encoding")) == ["binary%3Awith%21encoding"]
    assert sum(bool(result.absent) for result in results) == 2
    [group] = import_source(hub, sample("fedora6/archival-group-content"))
    assert contents(hub, group.package) == {"binary": b"test"}
    assert_valid(hub)


def test_each_version_of_a_strangers_ocfl_object_is_a_snapshot(hub, tmp_path):
    (folder := tmp_path / "object").mkdir()
    (folder / "0=ocfl_object_1.1").write_text("ocfl_object_1.1\n")
    empty = {"id": "x:y", "digestAlgorithm": "sha512", "head": "v1", "manifest": {}, "versions": {"v1": {"state": {}}}}
    (folder / "inventory.json").write_text(json.dumps(empty))
    add_ocfl_version(folder, {"a.txt": b"one", "b.txt": b"b"})
    add_ocfl_version(folder, {"a.txt": b"two", "b.txt": None})
    import_source(hub, folder)
    assert [contents(hub, "object", number) for number in range(3)] == [
        {},
        {"a.txt": b"one", "b.txt": b"b"},
        {"a.txt": b"two"},
    ]
    add_ocfl_version(folder, {"a.txt": b"three"})
    add_ocfl_version(folder, {"a.txt": b"four"})
    import_source(hub, folder, package="object")
    assert [contents(hub, "object", number) for number in (3, 4)] == [{"a.txt": b"three"}, {"a.txt": b"four"}]
    assert_valid(hub)


def test_several_items_of_one_archive_are_all_checked_before_any_is_taken(hub, tmp_path):
    for number in range(2):
        (item := tmp_path / f"saf/item_{number}").mkdir(parents=True)
        (item / "dublin_core.xml").write_text(
            f'<dublin_core><dcvalue element="title">T{number}</dcvalue></dublin_core>'
        )
        (item / "contents").write_text("a.txt\n")
    (tmp_path / "saf/item_0/a.txt").write_text("a")
    with pytest.raises(CrateServerError, match=r"a\.txt is listed in item_1/contents but missing"):
        import_source(hub, tmp_path / "saf")
    assert hub.names() == []
    (tmp_path / "saf/item_1/a.txt").write_text("b")
    (stray := tmp_path / "saf/notes.txt").write_text("in no item")
    with pytest.raises(CrateServerError, match=r"notes\.txt belongs to no item"):
        import_source(hub, tmp_path / "saf")
    stray.unlink()
    import_source(hub, tmp_path / "saf", package="batch")
    assert {name: hub.package(name).current.metadata.title for name in hub.names()} == {
        "batch-1": "T0",
        "batch-2": "T1",
    }


def test_a_folder_is_analysed_by_the_hubs_plugins(tmp_path):
    (tmp_path / "hub").mkdir()
    (tmp_path / "hub/hub.toml").write_text('[[analysis.plugin]]\nuse = "md5sum"\n')
    import_source(hub := Hub(tmp_path / "hub"), SAMPLE_SITE)
    package = hub.package("site")
    assert contents(hub) == tree_bytes(SAMPLE_SITE)
    assert [description.label for description in package.descriptions(package.current.file("images/tide.jpg"))] == [
        "md5sum"
    ]
