"""A hub and a CRATE file that release 0.1.0 wrote. Every later release must pass; never write them again.

The sample site was harvested three times, with md5sum, file and siegfried. Each snapshot-N.sha256 is what sha256sum
said of the site at that time, but for minutes.txt, which was withdrawn later. The CRATE file holds its last state.
"""

import hashlib
import shutil

import pytest

from crate_server import Hub
from crate_server.crate import read_crate
from crate_server.hub import Metadata
from crate_server.hub.validation import validate, validate_and_record
from tests.support.commands import run_crate
from tests.support.oai_servers import harvest_site, publisher, write_files
from tests.support.reference import PROJECT, schemas_folder, tree_bytes

HUB = PROJECT / "tests/fixtures/hub-1"
CRATE_FILE = PROJECT / "tests/fixtures/site-1.crate.xml"
MINUTES = b"Minutes, published by mistake.\n"


@pytest.fixture
def hub(tmp_path):
    return Hub(shutil.copytree(HUB, tmp_path / "hub"))


def site_digests(number):
    lines = (HUB / f"snapshot-{number}.sha256").read_text("utf-8").splitlines()
    return {name: digest for digest, name in (line.split("  ") for line in lines)}


def digests(folder):
    return {name: hashlib.sha256(data).hexdigest() for name, data in tree_bytes(folder).items()}


def test_it_validates():
    result = validate(HUB / "packages/tides")
    assert (result.problems, result.snapshots, result.files) == ((), 3, 22)


def test_it_meets_the_schemas():
    assert validate(HUB / "packages/tides", schemas=schemas_folder()).problems == ()


@pytest.mark.parametrize("number", range(3))
def test_each_snapshot_checks_out_as_the_site_was(hub, tmp_path, number):
    run_crate("hub", "checkout", "tides", tmp_path / "out", "--snapshot", number, "--hub", hub.folder)
    assert digests(tmp_path / "out") == site_digests(number)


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


def test_the_crate_file_unpacks_and_keeps_its_descriptions(tmp_path):
    run_crate("unpack", CRATE_FILE, tmp_path / "out")
    assert digests(tmp_path / "out") == site_digests(2) | {"minutes.txt": hashlib.sha256(MINUTES).hexdigest()}
    with CRATE_FILE.open("rb") as file:
        (minutes,) = (child for child in read_crate(file, tmp_path).children if child.identifier == "minutes.txt")
    assert [tool.label for tool in minutes.descriptions] == ["md5sum", "file", "siegfried"]
    assert minutes.descriptions[0].text == f"{hashlib.md5(MINUTES).hexdigest()}  ./minutes.txt\n"
