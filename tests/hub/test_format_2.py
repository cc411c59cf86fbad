"""A hub of format 2. Once that format is released, every later release must pass; never write it again.

The sample site was harvested twice, with a withdrawal in between. Snapshot 2 has each further fact that the format can
hold, and snapshot 3 is a whole one on a side branch. Each snapshot-N.sha256 lists the files that went in.
"""

import pytest

from crate_server.hub import Capture, Omission, Package
from crate_server.hub.model import Access
from crate_server.hub.validation import validate
from tests.support.hubs import file_digests, listed_digests
from tests.support.reference import PROJECT, schemas_folder

HUB = PROJECT / "tests/fixtures/hub-2"
FOLDER = HUB / "packages/tides"


def test_it_validates_and_meets_the_schemas():
    assert validate(FOLDER).problems == ()
    assert validate(FOLDER, schemas=schemas_folder()).problems == ()


@pytest.mark.parametrize("number", range(4))
def test_each_snapshot_checks_out(tmp_path, number):
    Package(FOLDER).checkout(tmp_path, number)
    assert file_digests(tmp_path) == listed_digests(HUB, number)


def test_its_history_and_facts_are_understood():
    package = Package(FOLDER)
    places = [(summary.parent, summary.is_incremental) for summary in package.master.snapshots]
    assert (places, package.current.number) == ([(None, False), (0, True), (1, True), (1, False)], 2)
    changes = [(change.kind, change.path) for change in package.snapshot(1).changes()]
    assert changes == [("changed", "barr.html"), ("moved", "papers/Foo.pdf"), ("removed", "style.css")]
    assert [event.type for event in package.events()] == ["FIXITY_CHECK", "DEACCESSION", "FIXITY_CHECK"]
    head = package.current.whole_head
    assert (head.access, head.captured) == (Access(False), "2014-01-26T20:06:24Z")
    assert head.capture == Capture("import", "old.warc", (("format", "warc"),))
    assert (head.omissions, len(head.superseded)) == ((Omission("absent", 2, ("lost.html",)),), 2)
    file = package.current.file("Foo.txt")
    assert (file.captured, file.content_type) == (head.captured, "text/plain; charset=iso-8859-1")
    assert (file.derived_from.path, file.curation.series) == ("papers/Foo.pdf", "Transcripts")
    assert (file.curation.access, "Transcript" in file.curation.mods) == (Access(True, "2040-01-01"), True)
