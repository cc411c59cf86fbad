"""What a package records beyond its files: capture, completeness, access, derivation, and files' own records."""

import json

import pytest

from crate_server import Hub, UsageError
from crate_server.crate import BytesContent, Crate, Expression, Resource
from crate_server.hub import Capture, Metadata, Omission, Package, Provenance, Source, omission
from crate_server.hub.mets import mods
from crate_server.hub.mets.profile import MODS
from crate_server.hub.model import MAX_OMITTED_PATHS, Access, Curation, Derivation
from crate_server.hub.validation import validate
from crate_server.spokes import export_package, import_source
from tests.support.commands import run_crate
from tests.support.hubs import SITE, assert_schema_valid, capture, snapshots_written

THEN = "2014-01-26T20:06:24Z"
RECORD = f'<m:mods xmlns:m="{MODS}"><m:titleInfo><m:title>Map</m:title></m:titleInfo></m:mods>'
CRAWL = Capture("crawl", "https://site.example/", (("allow-host", "a.test"), ("allow-host", "<b>"), ("full", "true")))
OMISSIONS = (Omission("failed", 1, ("x.html",), "the server answered 500"), Omission("max-pages", 7, ("a", "b")))


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path / "hub")


def crate_of(path, data):
    resource = Resource((Expression("text/plain", BytesContent(data)),), path, f"https://site.example/{path}")
    return Crate(path, (), resource)


@pytest.mark.parametrize("is_incremental", [False, True])
@pytest.mark.parametrize("current_only", [False, True])
def test_every_fact_is_in_the_mets_and_survives_an_export(hub, tmp_path, is_incremental, current_only):
    original = Derivation("a.txt", capture(hub, {"a.txt": b"a"}).file("a.txt").identifier)
    source = Source("Crawled.", "CAPTURE", SITE.site_url, capture=CRAWL, captured=THEN)
    with snapshots_written(incremental=is_incremental), hub.update("site", source) as update:
        update.add(crate_of("b.txt", b"b"), provenance=Provenance(THEN, "text/plain; charset=koi8-r", original))
        update.curate("b.txt", Curation(Access(False), "Maps & plans", RECORD))
        update.curate("a.txt", Curation(Access(True, "20300131")))
        update.set_access(Access(True))
        update.note_omissions(OMISSIONS)
        assert update.commit().summary.changes == {"added": 1, "redescribed": 1}
    export_package(hub, "site", tmp_path / "bag", "bagit", current_only=current_only, allow_restricted=True)
    import_source(other := Hub(tmp_path / "other"), tmp_path / "bag")
    for folder in (hub.package_folder("site"), other.package_folder("site")):
        snapshot = Package(folder).current
        head = snapshot.head
        assert (head.capture, head.captured, head.omissions, head.access) == (CRAWL, THEN, OMISSIONS, Access(True))
        closed, derived = snapshot.files()
        assert (closed.curation, closed.ingested) == (Curation(Access(True, "2030-01-31")), None)
        assert (derived.captured, derived.url, derived.derived_from) == (THEN, "https://site.example/b.txt", original)
        assert (derived.ingested > "2026", derived.content_type) == (True, "text/plain; charset=koi8-r")
        assert (derived.curation.access, derived.curation.series) == (Access(False), "Maps & plans")
        assert mods.read_metadata(derived.curation.mods).title == "Map"
        assert validate(folder).problems == ()
        assert_schema_valid(folder)


def test_access_and_curation_pass_to_later_snapshots_and_the_facts_of_a_capture_do_not(hub):
    with hub.update("site", Source("Crawled.", "CAPTURE", SITE.site_url, capture=CRAWL, captured=THEN)) as update:
        update.add_file("a.txt", b"a")
        update.curate("a.txt", Curation(Access(True), "Letters"))
        update.set_access(Access(True, "2030-01-01"))
        update.note_omissions([])
        update.commit()
    hub.describe("site", Metadata(title="Later"))
    last = capture(hub, {"a.txt": b"edited"})
    assert (last.head.access, last.head.capture) == (Access(True, "2030-01-01"), None)
    assert last.file("a.txt").curation == Curation(Access(True), "Letters")
    first, second, third = json.loads(run_crate("hub", "log", "site", "--json", "--hub", hub.folder).stdout)[
        "snapshots"
    ]
    assert (first["captured"], first["complete"]) == (THEN, True)
    assert (second["captured"], second["complete"]) == (THEN, True)
    assert (third["captured"], third["complete"]) == (None, None)


def test_saying_the_same_again_makes_no_snapshot(hub):
    capture(hub, {"a.txt": b"a", "b.txt": b"b"})
    for is_new in (True, False):
        with hub.update("site") as update:
            update.curate("a.txt", Curation(series="Letters", mods=RECORD))
            update.set_access(Access(True))
            update.note_omissions(OMISSIONS)
            assert bool(update.commit()) == is_new


def test_curating_a_file_does_not_bring_it_back(hub):
    capture(hub, {"a.txt": b"a", "b.txt": b"b"})
    with hub.update("site") as update:
        update.curate("a.txt", Curation(series="Letters"))
        update.remove("a.txt")
        assert update.commit().paths() == ["b.txt"]


@pytest.mark.parametrize(
    ("path", "access", "message"),
    [
        ("b.txt", Access(True), "no file b.txt"),
        ("a.txt", Access(True, "next year"), "not a day"),
        ("a.txt", Access(False, "2030-01-01"), "Only what is closed"),
    ],
)
def test_a_fact_that_cannot_hold_is_refused(hub, path, access, message):
    capture(hub, {"a.txt": b"a"})
    with hub.update("site") as update, pytest.raises(UsageError, match=message):
        update.curate(path, Curation(access))


def test_an_omission_counts_more_than_it_names():
    left_out = omission("failed", map(str, range(5000)))
    assert (left_out.count, len(left_out.paths)) == (5000, MAX_OMITTED_PATHS)


def test_a_closed_file_stays_closed_when_it_is_renamed(hub):
    with hub.update("site", SITE) as update:
        update.add_file("a.txt", b"private")
        update.curate("a.txt", Curation(Access(True), "Letters"))
        update.commit()
    assert capture(hub, {"b.txt": b"private"}).file("b.txt").curation == Curation(Access(True), "Letters")


def test_a_copy_that_comes_back_on_another_branch_keeps_its_facts_and_opens_nothing(hub, tmp_path):
    capture(hub, {"a.txt": b"a"})
    export_package(hub, "site", tmp_path / "old", "bagit")
    import_source(other := Hub(tmp_path / "other"), tmp_path / "old")
    other.describe("site", Metadata(title="There"))
    with hub.update("site", SITE) as update:
        update.add(crate_of("b.txt", b"b"), provenance=Provenance(THEN, "text/plain; charset=koi8-r"))
        for path in ("a.txt", "b.txt"):
            update.curate(path, Curation(Access(True), "Letters"))
        update.set_access(Access(True, "2040-01-01"))
        update.commit()
    export_package(hub, "site", tmp_path / "new", "bagit", allow_restricted=True)
    import_source(other, tmp_path / "new", accept=True)
    import_source(hub, tmp_path / "old", accept=True)
    taken, rolled_back = (one.package("site").current for one in (other, hub))
    assert (taken.file("b.txt").captured, taken.file("b.txt").content_type) == (THEN, "text/plain; charset=koi8-r")
    for snapshot in (taken, rolled_back):
        assert snapshot.head.access == Access(True, "2040-01-01")
        assert {file.curation for file in snapshot.files()} == {Curation(Access(True), "Letters")}


def test_what_a_site_always_leaves_out_does_not_swell_each_snapshot(hub):
    capture(hub, {f"{number}.txt": b"%d" % number for number in range(5)})
    with hub.update("site", SITE) as update:
        update.add_file("0.txt", b"edited")
        update.note_omissions(omission(reason, map("folder/{}.html".format, range(500))) for reason in "abcdef")
        snapshot = update.commit()
    assert snapshot.summary.mets.size < 30_000
    assert [(left_out.count, len(left_out.paths)) for left_out in snapshot.head.omissions] == [(500, 6)] * 6
