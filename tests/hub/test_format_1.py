"""A hub and a CRATE file that release 0.1.0 wrote. Every later release must pass; never write them again.

The sample site was harvested three times, with md5sum, file and siegfried. Each snapshot-N.sha256 is what sha256sum
said of the site at that time, but for minutes.txt, which was withdrawn later. The CRATE file holds its last state.
"""

import hashlib
import shutil

import pytest
from lxml import etree

from crate_server import Hub
from crate_server.crate import read_crate
from crate_server.hub import Metadata
from crate_server.hub.mets.profile import PREFIXES
from crate_server.hub.validation import validate, validate_and_record
from crate_server.spokes import export_package, import_source
from tests.support.commands import run_crate
from tests.support.hubs import METS_SCHEMAS, assert_schema_valid, file_digests, listed_digests, whole_mets
from tests.support.oai_servers import harvest_site, publisher, write_files
from tests.support.reference import PROJECT, check_schema, schemas_folder, tree_bytes

HUB = PROJECT / "tests/fixtures/hub-1"
CRATE_FILE = PROJECT / "tests/fixtures/site-1.crate.xml"
MINUTES = b"Minutes, published by mistake.\n"


@pytest.fixture
def hub(tmp_path):
    return Hub(shutil.copytree(HUB, tmp_path / "hub"))


def test_it_validates():
    result = validate(HUB / "packages/tides")
    assert (result.problems, result.snapshots, result.files) == ((), 3, 22)


def test_it_meets_the_schemas():
    assert validate(HUB / "packages/tides", schemas=schemas_folder()).problems == ()


@pytest.mark.parametrize("number", range(3))
def test_each_snapshot_checks_out_as_the_site_was(hub, tmp_path, number):
    run_crate("hub", "checkout", "tides", tmp_path / "out", "--snapshot", number, "--hub", hub.folder)
    assert file_digests(tmp_path / "out") == listed_digests(HUB, number)


def test_its_history_and_descriptions_are_understood(hub):
    package = hub.package("tides")
    changes = [[(change.kind, change.path) for change in snapshot.changes()] for snapshot in package.snapshots[1:]]
    assert changes == [[("changed", "barr.html"), ("moved", "papers/Foo.pdf")], [("removed", "print.css")]]
    assert [(snapshot.metadata.title, snapshot.metadata.rights) for snapshot in package.snapshots[1:]] == [
        ("Tide Notes", "Apache-2.0"),
        ("Tide Notes, as archived", "Apache-2.0"),
    ]
    assert [(event.type, event.linked("PATH")) for event in package.events()] == [
        ("FIXITY_CHECK", []),
        ("DEACCESSION", ["minutes.txt"]),
    ]
    image = package.current.file("images/tide.jpg")
    assert (image.media_type, image.findings.puid, image.findings.technical.kind) == ("image/jpeg", "fmt/43", "MIX")
    assert [tool.label for tool in package.descriptions(image)] == ["http-headers", "md5sum", "file", "siegfried"]


def test_it_can_be_extended_and_no_stored_file_changes(hub, tmp_path):
    folder = hub.package_folder("tides")
    root = tmp_path / "site"
    before = tree_bytes(folder)
    del before["mastermets.xml"]
    hub.package("tides").checkout(root, 0)
    write_files(root, {"new.txt": b"new", "minutes.txt": b"edited", "renamed.txt": MINUTES})
    with publisher(root, tmp_path / "state") as server:
        result = harvest_site(server.url, hub, package="tides", site_moved=True)
    assert (result.snapshot, result.changes) == (3, {"added": 2, "changed": 1, "moved": 1})
    assert tree_bytes(folder / "content/3") == {"new.txt": b"new"}
    assert hub.describe("tides", Metadata(subjects=("sailing",))).metadata.title == "Tide Notes, as archived"
    assert validate_and_record(hub, "tides").problems == ()
    assert before.items() <= tree_bytes(folder).items()
    assert [snapshot.summary.format for snapshot in hub.package("tides").snapshots] == [1, 1, 1, 2, 2]
    assert (hub.folder / "hub.toml").read_bytes() == (HUB / "hub.toml").read_bytes()


def test_reading_and_exporting_it_change_no_byte_and_leave_it_in_format_1(hub, tmp_path):
    folder = hub.package_folder("tides")
    before = tree_bytes(folder)
    for command in ("log", "diff", "report", "describe", "mets"):
        run_crate("hub", command, "tides", "--hub", hub.folder)
    export_package(hub, "tides", tmp_path / "bag", "bagit")
    assert before.items() <= tree_bytes(folder).items()
    assert before.items() <= tree_bytes(tmp_path / "bag/data").items()


def test_an_increment_on_it_has_its_whole_history_and_travels(hub, tmp_path):
    export_package(hub, "tides", tmp_path / "old", "bagit")
    import_source(behind := Hub(tmp_path / "behind"), tmp_path / "old")
    old = hub.package("tides").current
    new = hub.describe("tides", Metadata(rights="CC0"))
    assert (new.summary.is_incremental, list(new.files())) == (True, list(old.files()))
    assert new.whole_head.events == (*old.head.events, *new.events)
    assert new.whole_head.superseded == (*old.head.superseded, old.head.mods)
    stored = etree.parse(HUB / "packages/tides/echodepmets_2.xml")
    whole = whole_mets(new, tmp_path)
    places = [set(mets.xpath("//mets:FLocat/@xlink:href", namespaces=PREFIXES)) for mets in (stored, whole)]
    assert places[0] - new.package.withdrawn.locations == places[1]
    assert len(whole.findall(".//{*}smLink")) == len(stored.findall(".//{*}smLink")) > 0
    assert_schema_valid(new.package.folder, more_documents=[tmp_path / "whole.xml"])
    export_package(hub, "tides", tmp_path / "new", "ocfl")
    (back,) = import_source(behind, tmp_path / "new")
    assert (back.snapshot, back.differences) == (3, ())
    assert behind.package("tides").master == hub.package("tides").master
    assert validate(behind.package_folder("tides")).problems == ()


@pytest.mark.parametrize("name", ["xml-id", "no-namespace"])
def test_a_package_that_an_edit_made_invalid_opens_exports_and_goes_on(tmp_path, name):
    """The release imported a MODS record with this in its extension, and then set the rights."""
    hub = Hub(shutil.copytree(HUB.with_name("hub-1-mods"), tmp_path / "hub"))
    settings = (hub.folder / "hub.toml").read_text()
    for edit in (Metadata(), Metadata(title="Tide chart"), Metadata(subjects=("tides",))):
        hub.describe(name, edit)
        assert validate(hub.package_folder(name)).problems == ()
        export_package(hub, name, tmp_path / "out.zip", "bagit", force=True)
        (imported,) = import_source(Hub(tmp_path / "other"), tmp_path / "out.zip")
        assert imported.differences == ()
    current = hub.package(name).current
    assert (current.number, current.metadata.rights, current.paths()) == (3, "CC0", ["a.txt"])
    assert len(list(whole_mets(current, tmp_path).iter("{*}extension"))) == 4
    check_schema(etree.parse(tmp_path / "whole.xml"), *METS_SCHEMAS)
    assert (hub.folder / "hub.toml").read_text() == settings


def test_the_crate_file_unpacks_and_keeps_its_descriptions(tmp_path):
    run_crate("unpack", CRATE_FILE, tmp_path / "out")
    assert file_digests(tmp_path / "out") == listed_digests(HUB, 2) | {
        "minutes.txt": hashlib.sha256(MINUTES).hexdigest()
    }
    with CRATE_FILE.open("rb") as file:
        (minutes,) = (child for child in read_crate(file, tmp_path).children if child.identifier == "minutes.txt")
    assert [tool.label for tool in minutes.descriptions] == ["md5sum", "file", "siegfried"]
    assert minutes.descriptions[0].text == f"{hashlib.md5(MINUTES).hexdigest()}  ./minutes.txt\n"
