"""Packages that hold imported WARCs, as release 0.1 wrote one and as format 2 does."""

import json
import shutil

import pytest

from crate_server.errors import CrateServerError
from crate_server.hub import Hub
from crate_server.spokes import import_source
from tests.support.commands import run_crate
from tests.support.exports import assert_valid
from tests.support.hubs import snapshots_written, whole_mets
from tests.support.reference import PROJECT, tree_bytes
from tests.support.warcs import ROOT, date, exported_rows, response, revisit, site_files, write_warc

TABLE = "https://site.example/table"
HOME = b"<title>Tide Notes</title>"


def copy_of(fixture, tmp_path):
    return Hub(shutil.copytree(PROJECT / "tests/fixtures" / fixture, tmp_path / "stored"))


def add(hub, tmp_path, *records):
    return import_source(hub, write_warc(tmp_path / "more.warc", *records), package="site")[0]


@pytest.mark.parametrize("fixture", ["hub-1-warc", "hub-2-warc"])
def test_it_shows_and_exports_its_true_dates(fixture, tmp_path):
    hub = copy_of(fixture, tmp_path)
    before = tree_bytes(hub.package_folder("site"))
    listed = json.loads(run_crate("hub", "log", "site", "--json", "--hub", hub.folder).stdout)["snapshots"]
    assert [row["captured"] for row in listed] == ["2010-06-01T12:00:09Z", date(2015), date(2015)]
    current = hub.package("site").current
    assert (current.file("").captured, current.file("table").captured) == (date(2010), date(2015))
    assert date(2015) in whole_mets(current, tmp_path).xpath("//text()")
    assert tree_bytes(hub.package_folder("site")) == before
    assert {row[1:] for row in exported_rows(hub, tmp_path, all_versions=True)} >= {
        (ROOT, date(2010), "200", HOME),
        (ROOT + "lost", date(2010), "404", b"No such page"),
        (TABLE, "2010-06-01T12:00:09Z", "200", b"2010"),
        (TABLE, date(2015), "200", b"2015"),
    }
    assert_valid(hub)


@pytest.mark.parametrize("fixture", ["hub-1-warc", "hub-2-warc"])
@pytest.mark.parametrize("incremental", [False, True])
def test_more_crawls_take_their_places(fixture, tmp_path, incremental):
    hub = copy_of(fixture, tmp_path)
    with snapshots_written(incremental=incremental):
        assert not add(hub, tmp_path, response(TABLE, 2012, b"2012")).current
        assert add(hub, tmp_path, revisit("twin", 2020, of=(TABLE, 2015)), revisit("home", 2020, HOME)).current
    assert site_files(hub) == {"": HOME, "table": b"2015", "twin": b"2015", "home": HOME}
    assert hub.package("site").current.file("").captured == date(2010)
    assert_valid(hub)


def test_the_log_still_knows_what_was_gone_and_what_is_awaited(tmp_path):
    hub = copy_of("hub-2-warc", tmp_path)
    add(hub, tmp_path, response("gone", 2005, b"awaited"))
    assert site_files(hub) == {"": HOME, "table": b"2015", "copy": b"awaited"}


def test_a_damaged_log_stops_an_import(tmp_path):
    hub = copy_of("hub-2-warc", tmp_path)
    next(hub.folder.rglob("captures.jsonl")).write_text('{"version": 1}\n')
    with pytest.raises(CrateServerError, match=r"captures\.jsonl is missing or damaged"):
        add(hub, tmp_path, response("a", 2020, b"a"))


def test_an_undated_redirect_of_the_release_does_not_outrank_a_page(tmp_path):
    hub = copy_of("hub-1-warc", tmp_path)
    add(hub, tmp_path, response("old", 2012, b"a page again"))
    assert site_files(hub)["old"] == b"a page again"
