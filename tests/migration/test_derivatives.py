"""What a derivative is to each part of the archive that reads or writes a snapshot's files."""

import shutil
from dataclasses import replace

import pytest
from lxml import etree

from crate_server.harvesting.crawler import crawl
from crate_server.hub import CLOSED, AccessPolicy, LocalCopy, Package, Source, csv_lines, report
from crate_server.hub.mets.profile import PREFIXES
from crate_server.hub.validation import validate
from crate_server.hub.writing.derivatives import DerivativeKeeper
from crate_server.migration.rollback import roll_back
from crate_server.repositories import open_repository, pull, push
from crate_server.spokes import export_package, import_source
from crate_server.spokes.importing.reanalysis import reanalyse
from tests.hub.validation.test_rules import rewrite
from tests.support.derivatives import MADE, UPPER, derive, derived, hub_with_rules
from tests.support.exports import CARRIERS, assert_valid, capture_paths, contents, reseal_bag
from tests.support.hubs import SITE, assert_schema_valid, capture, snapshots_written, whole_mets
from tests.support.oai_servers import harvest_site, publisher, write_files
from tests.support.reference import PROJECT, tree_bytes
from tests.support.repositories import hub_with
from tests.support.scripted_site import links, scripted_site

FILES = {"index.html": b"<title>Front</title>", "a.txt": b"alpha", "b.txt": b"beta"}
PATH = "derived:/a.txt#upper.up"


@pytest.fixture
def empty(tmp_path):
    return hub_with_rules(tmp_path / "hub", upper=UPPER)


@pytest.fixture
def hub(empty):
    capture(empty, FILES, source=replace(SITE, captured="2020-01-01T00:00:00Z"))
    derive(empty, "a.txt")
    return empty


@pytest.mark.parametrize("is_incremental", [False, True])
def test_the_mets_has_its_derivation_event_and_agents_and_gives_them_back(empty, tmp_path, is_incremental):
    original = capture(empty, FILES).file("a.txt")
    with snapshots_written(incremental=is_incremental):
        derive(empty, "a.txt")
        capture(empty, FILES | {"b.txt": b"changed"})
    snapshot = Package(empty.package_folder("site")).current
    (file,) = snapshot.derivatives()
    source = file.derived_from
    assert (file.path, source.identifier, source.sha256, file.migration) == (
        PATH,
        original.identifier,
        original.sha256,
        MADE,
    )
    mets = whole_mets(snapshot, tmp_path)

    def found(path):
        return mets.xpath(path, namespaces=PREFIXES)

    event = "//premis:event[premis:eventType='MIGRATION'][premis:linkingObjectIdentifier]"
    assert found(f"{event}//premis:linkingObjectIdentifierValue/text()") == [
        original.identifier,
        "a.txt",
        file.identifier,
        PATH,
    ]
    assert found(f"{event}//premis:eventDetail/text()")[0].endswith("with dd 9.1. Settings: conv = ucase")
    agents = found(f"//mets:digiprovMD[@ID={event}//@LinkAgentXmlID]//premis:agentName/text()")
    assert sorted(agents) == ["Us", "crate-server", "dd"]
    assert found("//mets:fileGrp[@USE='DERIVATIVE']/mets:file/@OWNERID") == [file.identifier]
    assert len(found("//mets:div[@TYPE='WEB_RESOURCE']")) == len(FILES)
    assert_valid(empty)
    assert_schema_valid(snapshot.package.folder, more_documents=[tmp_path / "whole.xml"])


def test_a_stored_one_is_understood():
    snapshot = Package(PROJECT / "tests/fixtures/hub-2/packages/tides").current
    (file,) = snapshot.derivatives("images/tide.jpg")
    assert (file.path, file.migration.rule) == ("derived:/images/tide.jpg#describe.txt", "describe")
    assert (file.migration.settings, snapshot.summary.derived_size) == ((("words", "3"),), file.size)


def test_a_migration_and_its_rollback_are_no_capture_and_change_no_count(hub):
    roll_back(hub, "site", "upper")
    first, *later = hub.package("site").snapshots
    for snapshot in later:
        assert (snapshot.captured, snapshot.capturing_snapshot.number) == ("2020-01-01T00:00:00Z", 0)
        assert (snapshot.totals(), snapshot.summary.site_changes) == (first.totals(), {})
        assert (snapshot.head.mods, snapshot.site_paths()) == (first.head.mods, first.paths())
    assert [snapshot.summary.derived_changes for snapshot in later] == [{"added": 1}, {"removed": 1}]


def test_no_file_of_a_site_can_take_its_path(hub):
    capture_paths(hub, {"a.txt": b"alpha", PATH: b"impostor"})
    assert contents(hub) == {"a.txt": b"alpha", PATH: b"ALPHA", "derived%3A/a.txt%23upper.up": b"impostor"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"a.txt": b"alpha"}, ["a.txt"]),
        ({"a.txt": b"other"}, []),
        ({"b.txt": b"beta"}, []),
        ({"b.txt": b"beta", "same.up": b"ALPHA"}, []),
        ({"moved/c.txt": b"alpha"}, ["moved/c.txt"]),
        ({"a.txt": b"beta", "b.txt": b"alpha"}, ["b.txt"]),
        ({"a.txt": b"alpha", "copy.txt": b"alpha"}, ["a.txt"]),
    ],
)
def test_it_follows_the_bytes_of_its_original(hub, files, expected):
    snapshot = capture(hub, files)
    assert derived(hub) == dict.fromkeys(expected, b"ALPHA")
    assert derived(hub, snapshot=1) == {"a.txt": b"ALPHA"}
    assert all(
        change.old.is_derivative == change.new.is_derivative for change in snapshot.changes() if change.kind == "moved"
    )
    for path in expected:
        assert [event.time for event in snapshot.package.events_of(path) if event.type == "MIGRATION"] == [MADE.time]
    assert_valid(hub)


def test_the_loss_of_a_stale_derivative_is_said(hub, caplog):
    capture(hub, FILES | {"a.txt": b"other"})
    assert caplog.messages == ["Changed originals have lost 1 derivative; run `crate hub migrate` to make new ones."]


def test_a_damaged_derivative_does_not_stop_its_original_from_moving(hub, caplog):
    package = hub.package("site")
    package.locate(package.current.file(PATH).content.location).write_bytes(b"ROTTED")
    capture(hub, {"c.txt": b"alpha"})
    assert (contents(hub), caplog.messages) == (
        {"c.txt": b"alpha"},
        ["The derivative of c.txt is damaged, so it is dropped."],
    )


def test_it_outlasts_a_reanalysis_that_renames_it_and_its_original(hub):
    (hub.folder / "hub.toml").write_text('[[analysis.plugin]]\nuse = "md5sum"\n')
    before = hub.package("site").current
    assert reanalyse(type(hub)(hub.folder), "site").redescribed == 4
    after = hub.package("site").current
    assert after.file("a.txt").identifier != before.file("a.txt").identifier
    assert after.file(PATH).derived_from == before.file(PATH).derived_from
    assert_valid(hub)


def test_a_harvest_neither_drops_it_nor_asks_for_it(empty, tmp_path):
    site = write_files(tmp_path / "site", FILES)
    with publisher(site, tmp_path / "state") as server:
        harvest_site(server.url, empty)
        file = derive(empty, "a.txt").file(PATH)
        server.requests.clear()
        assert harvest_site(server.url, empty).snapshot is None
        assert ["from" in arguments for arguments in server.asked("ListRecords")] == [True]
        result = harvest_site(server.url, empty, full=True)
        assert (result.snapshot, result.files, result.failures) == (None, 3, ())
        empty.package("site").locate(file.content.location).write_bytes(b"ROTTED")
        assert [failure.path for failure in harvest_site(server.url, empty, repair=True).failures] == [PATH]
    assert not [request.url for request in server.requests if "derived" in request.url]


def test_a_crawl_neither_drops_it_nor_asks_for_it(empty):
    with scripted_site({"/": links("a.txt", "b.txt"), "/a.txt": "alpha", "/b.txt": "beta"}) as site:
        crawl(site.url, empty, package="site", delay=0)
        derive(empty, "a.txt", "b.txt")
        site["/b.txt"] = "changed"
        result = crawl(site.url, empty, package="site", delay=0)
    assert (result.changes, result.files, derived(empty)) == ({"changed": 1}, 3, {"a.txt": b"ALPHA"})
    assert not [target for target in site.asked() if "derived" in target]


def test_a_checkout_is_the_site_unless_it_is_migrated(hub, tmp_path):
    assert hub.package("site").checkout(tmp_path / "plain") == 3
    assert tree_bytes(tmp_path / "plain") == FILES
    assert hub.package("site").checkout(tmp_path / "new", migrated=True) == 3
    assert tree_bytes(tmp_path / "new") == {"index.html": FILES["index.html"], "a.up": b"ALPHA", "b.txt": b"beta"}


def test_names_that_collide_in_a_migrated_checkout_are_told_apart_and_said(empty, tmp_path, caplog):
    originals = ("a.txt", "b.txt", "b.text", "c.txt", "d.txt", "get.txt?id=1", "get.txt?id=2", "e/", "caf%C3%A9.txt")
    others = {"a.up": b"own", "c.up": b"own c", "c.txt.up": b"own too", "d.up/x": b"in a folder"}
    capture_paths(empty, {path: path.encode() for path in originals} | others)
    derive(empty, *originals)
    empty.package("site").checkout(tmp_path / "out", migrated=True)
    found = {data: name for name, data in tree_bytes(tmp_path / "out").items()}
    assert found.pop(b"C.TXT").startswith("c.txt-") and found.pop(b"D.TXT").startswith("d-")
    assert found == {data: name for name, data in others.items()} | {
        b"A.TXT": "a.txt.up",
        b"B.TXT": "b.txt.up",
        b"B.TEXT": "b.text.up",
        b"GET.TXT?ID=1": "get.txt%3Fid=1.up",
        b"GET.TXT?ID=2": "get.txt%3Fid=2.up",
        b"E/": "e/index.up",
        b"CAF%C3%A9.TXT": "café.up",
    }
    assert len(caplog.messages) == 5


def test_a_withdrawal_destroys_every_derivative_also_moved_and_rolled_back_ones(hub):
    roll_back(hub, "site", "upper")
    capture(hub, FILES | {"a.txt": b"alpha two"})
    derive(hub, "a.txt", "b.txt")
    capture(hub, {"b.txt": b"beta", "c.txt": b"alpha two"})
    withdrawal = hub.withdraw("site", "c.txt", "Private.")
    assert withdrawal.paths == ("a.txt", "c.txt", PATH, "derived:/c.txt#upper.up")
    assert not [name for name, data in tree_bytes(hub.folder).items() if b"alpha" in data.lower()]
    assert [derived(hub, snapshot=number) for number in (1, 4, 5)] == [{}, {"b.txt": b"BETA"}, {"b.txt": b"BETA"}]
    assert hub.package("site").current.totals() == (1, 4)
    capture(hub, {"b.txt": b"beta", "d.txt": b"delta"})
    assert_valid(hub)


def test_a_derivative_can_be_withdrawn_alone(hub, caplog):
    hub.withdraw("site", PATH, "Wrong.")
    assert contents(hub) == FILES
    assert caplog.messages == ["It was made from a.txt, which stays; withdraw that too to destroy it."]
    assert_valid(hub)


def test_a_withdrawal_reaches_a_derivative_that_was_made_in_another_hub(empty, tmp_path):
    capture(empty, FILES)
    export_package(empty, "site", tmp_path / "out", "bagit")
    import_source(other := hub_with_rules(tmp_path / "other"), tmp_path / "out")
    derive(other, "a.txt", "b.txt")
    export_package(other, "site", tmp_path / "back", "bagit")
    empty.withdraw("site", "a.txt", "Private.")
    import_source(empty, tmp_path / "back")
    assert derived(empty) == {"b.txt": b"BETA"}
    assert not [name for name, data in tree_bytes(empty.folder).items() if b"alpha" in data.lower()]
    assert_valid(empty)


def test_it_is_as_closed_or_open_as_its_original(hub):
    def access():
        package = hub.package("site")
        return AccessPolicy(package).of_file(package.current.file(PATH))

    capture(hub, FILES | {"copy.txt": b"alpha"})
    for closed in ("a.txt", "copy.txt"):
        hub.restrict("site", closed)
        assert access() == CLOSED
        hub.lift("site", closed)
        assert access() is None
    hub.restrict("site")
    assert access() == CLOSED
    hub.lift("site", "a.txt")
    assert access() is None


def test_damage_to_it_is_found_and_repaired_from_a_copy(hub, tmp_path):
    package = hub.package("site")
    copy = shutil.copytree(package.folder, tmp_path / "copy")
    package.locate(package.current.file(PATH).content.location).write_bytes(b"ROTTED")
    assert [(problem.rule, problem.path) for problem in validate(package.folder).problems] == [("fixity", PATH)]
    (package.folder / "mastermets.xml").unlink()
    files = {name: copy / name for name in tree_bytes(copy) if name != "mastermets.xml"}
    assert hub.repair("site", [LocalCopy("a copy", files)]).problems == ()
    assert (derived(hub), hub.package("site").master) == ({"a.txt": b"ALPHA"}, package.master)


@pytest.mark.parametrize("files", [{"a.txt": b"other"}, {"b.txt": b"beta"}])
def test_validation_finds_a_stale_derivative(hub, monkeypatch, files):
    monkeypatch.setattr(DerivativeKeeper, "follow_originals", lambda *_: None)
    capture(hub, files)
    assert [problem.rule for problem in validate(hub.package_folder("site")).problems] == ["file-provenance"]


@pytest.mark.parametrize(
    ("name", "old", "new", "rule"),
    [
        ("echodepmets_1.xml", b'div TYPE="DERIVATIVE"', b'div TYPE="WEB_RESOURCE"', "structmap-coverage"),
        ("echodepmets_1.xml", b">MIGRATION<", b">CAPTURE<", "file-provenance"),
        ("echodepmets_1.xml", b">migration.check<", b">migration.note<", "readable"),
        ("mastermets.xml", b">derivatives.added<", b">derivatives.moved<", "master-summary"),
        ("mastermets.xml", b">derivatives.files<", b">derivatives.bytes<", "master-summary"),
    ],
)
def test_validation_checks_what_is_said_of_it(hub, tmp_path, name, old, new, rule):
    folder = shutil.copytree(hub.package_folder("site"), tmp_path / "copy")
    rewrite(folder, name, (folder / name).read_bytes().replace(old, new))
    assert rule in {problem.rule for problem in validate(folder).problems}


def test_the_report_counts_the_site_and_lists_derivatives_apart(hub):
    before = report(hub.package("site").snapshot(0)).as_json()
    result = report(derive(hub, "b.txt", made=replace(MADE, checks=())))
    after = result.as_json()
    rows = [(row["original"], row["rule"], row["result"]) for row in after["derivatives"]]
    assert rows == [("a.txt", "upper", "checked"), ("b.txt", "upper", "unchecked")]
    assert after | {"derivatives": [], "snapshot": 0} == before
    assert '"/b.txt","upper","unchecked"' in "".join(csv_lines(result))


def test_the_plain_exports_are_the_site_as_it_was(hub, tmp_path):
    export_package(hub, "site", tmp_path / "folder", "directory")
    assert tree_bytes(tmp_path / "folder") == FILES
    export_package(hub, "site", tmp_path / "site.crate.xml", "crate")
    assert sorted(etree.parse(tmp_path / "site.crate.xml").xpath("//@path")) == sorted(FILES)


def test_web_archives_and_the_site_in_an_ocfl_object_leave_it_out(hub, tmp_path):
    for format in ("warc", "wacz", "ocfl"):
        assert export_package(hub, "site", tmp_path / format, format).files == len(FILES)
    export_package(hub, "site", tmp_path / "all", "warc", all_versions=True)
    for name in ("warc", "wacz", "all"):
        import_source(other := hub_with_rules(tmp_path / f"of-{name}"), tmp_path / name)
        assert contents(other, *other.names()) == FILES
    assert b"site/derived" not in (tmp_path / "ocfl/inventory.json").read_bytes()


def test_a_folder_that_is_imported_again_is_known_as_its_migrated_package(empty, tmp_path):
    import_source(empty, write_files(tmp_path / "site", FILES))
    derive(empty, "a.txt")
    (result,) = import_source(empty, tmp_path / "site")
    assert (empty.names(), result.created, derived(empty)) == (["site"], False, {"a.txt": b"ALPHA"})


@pytest.mark.parametrize("format", ["crate", "warc", "wacz", "bagit", "ocfl"])
def test_an_export_comes_back_unchanged(hub, tmp_path, format):
    export_package(hub, "site", tmp_path / "out", format)
    (result,) = import_source(hub, tmp_path / "out")
    assert (result.returned, result.differences, result.created, result.snapshot) == (True, (), False, 1)


@pytest.mark.parametrize(("format", "current_only"), [*((format, False) for format in CARRIERS), ("bagit", True)])
def test_an_export_that_carries_the_package_carries_it(hub, tmp_path, format, current_only):
    export_package(hub, "site", tmp_path / "out", format, current_only=current_only)
    (result,) = import_source(other := hub_with_rules(tmp_path / "other"), tmp_path / "out")
    assert (result.differences, contents(other)) == ((), FILES | {PATH: b"ALPHA"})
    assert other.package("site").current.file(PATH).migration == MADE
    assert other.package("site").current.totals() == hub.package("site").snapshot(0).totals()
    assert_valid(other)


@pytest.mark.parametrize(("altered", "expected"), [(PATH, {"a.txt": b"ALPHA"}), ("a.txt", {})])
def test_a_change_in_custody_is_found_and_leaves_no_false_derivative(hub, tmp_path, altered, expected):
    export_package(hub, "site", tmp_path / "bag", "bagit")
    (tmp_path / "bag/data" / hub.package("site").current.file(altered).content.location).write_bytes(b"tampered")
    reseal_bag(tmp_path / "bag")
    (result,) = import_source(hub, tmp_path / "bag", accept=True)
    assert ([difference.kind for difference in result.differences], derived(hub)) == (["altered"], expected)
    assert hub.package("site").current.site_paths() == sorted(FILES)
    assert_valid(hub)


def test_a_deposit_gains_it_and_loses_it_with_a_withdrawal(tmp_path):
    vault = {"type": "folder", "path": str(tmp_path / "vault"), "format": "bagit"}
    capture(hub := hub_with(tmp_path / "hub", vault=vault), FILES)
    push(hub, "site", open_repository(hub, "vault"))
    derive(hub, "a.txt", "b.txt")
    identifier = push(hub, "site", open_repository(hub, "vault")).identifier
    other = hub_with(tmp_path / "other", vault=vault)
    pull(other, open_repository(other, "vault"), identifier)
    assert derived(other) == {"a.txt": b"ALPHA", "b.txt": b"BETA"}
    hub.withdraw("site", "a.txt", "Private.")
    push(hub, "site", open_repository(hub, "vault"))
    assert {b"ALPHA", b"BETA"} & set(tree_bytes(tmp_path / "vault").values()) == {b"BETA"}


def test_it_comes_along_with_a_copy_whose_history_cannot_join(empty, tmp_path):
    capture(empty, FILES)
    export_package(empty, "site", tmp_path / "out", "bagit")
    import_source(other := hub_with_rules(tmp_path / "other"), tmp_path / "out")
    derive(other, "a.txt")
    export_package(other, "site", tmp_path / "back", "bagit", current_only=True)
    import_source(empty, tmp_path / "back", accept=True)
    assert contents(empty) == FILES | {PATH: b"ALPHA"}
    assert_valid(empty)


def test_one_that_is_added_for_an_original_that_the_same_update_changes_is_not_stored(hub):
    package = hub.package("site")
    with hub.update("site", Source("Both at once.")) as update:
        crate = package.crate(package.current.file(PATH), update.spool_dir)
        assert update.add_derivative(update.file("b.txt"), MADE, ".up", crate.resource.expressions[0])
        update.add_file("b.txt", b"changed")
        update.commit()
    assert list(derived(hub)) == ["a.txt"]
