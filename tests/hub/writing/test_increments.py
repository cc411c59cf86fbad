"""A package of whole and incremental snapshots gives what one of whole snapshots would, for a fraction of the bytes."""

import itertools
import re
import shutil
import uuid
from contextlib import ExitStack
from datetime import UTC, datetime
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from crate_server import CrateServerError, Hub
from crate_server.hub import Event, Metadata, Package, write_whole_mets
from crate_server.hub.characterisation import Characteriser
from crate_server.hub.mets.profile import PREFIXES
from crate_server.hub.model import Access, Curation
from crate_server.hub.validation import validate
from crate_server.spokes import export_package, import_source
from tests.support.commands import run_crate
from tests.support.hubs import SITE, assert_schema_valid, capture, snapshots_written, whole_mets
from tests.support.mets_reader import files_of
from tests.support.reference import tree_bytes

NAMES = ["index.html", "a.html", "d/index.html", "d/b.html", "s.css", "p.gif"]
names = st.sampled_from(NAMES)
contents = st.builds(
    "<title>{}</title><a href=/{}>x</a><a href=/d/>d</a><link rel=stylesheet href=/{}> @import '/{}';".format,
    *(st.sampled_from("AB"), names, names, names),
).map(str.encode) | st.sampled_from([b"", b"same"])
edits = st.one_of(
    st.tuples(st.just("put"), names, contents),
    st.tuples(st.just("put"), names, contents),
    st.tuples(st.just("remove"), names),
    st.tuples(st.just("move"), names, names),
    st.tuples(st.just("describe"), st.sampled_from(["One", "Two"])),
    st.tuples(st.just("close"), names, st.booleans()),
    st.tuples(st.just("attach"), st.booleans(), st.sampled_from([b"<a/>", b"<b/>"])),
    st.tuples(st.just("identify"), st.sampled_from(["hdl:1/1", "hdl:1/2"])),
)
steps = st.fixed_dictionaries(
    {
        "edits": st.lists(edits, min_size=1, max_size=3),
        "back": st.sampled_from([None, None, None, 0, 1, 2]),
        "make_current": st.sampled_from([True, True, False]),
        "withdraw": st.sampled_from([None] * 12 + NAMES),
        "is_incremental": st.sampled_from([True, True, True, False]),
        "loses_index": st.booleans(),
    }
)


def apply(update, edit):
    match edit:
        case ("put", name, data):
            update.add_file(name, data)
        case ("remove", name):
            update.remove(name)
        case ("move", old, new) if old != new and (file := update.file(old)):
            data = update.locate(file).read_bytes()
            update.remove(old)
            update.add_file(new, data)
        case ("describe", title):
            update.describe(Metadata(title=title))
        case ("close", name, is_closed) if update.file(name):
            update.curate(name, Curation(Access(is_closed)))
        case ("attach", is_descriptive, data):
            update.attach("kept.xml", data, "text/xml", Event("METADATA_CREATION", "Kept.") if is_descriptive else None)
        case ("identify", objid):
            update.identify(objid)


def build(folder, first, history, *, only_whole):
    """With a fixed clock and counted identifiers, so that two builds can be compared byte for byte."""
    hub = Hub(folder)
    numbers = itertools.count()
    with ExitStack() as patches:
        patches.enter_context(mock.patch("crate_server.hub.model.uuid4", lambda: uuid.UUID(int=next(numbers))))
        patches.enter_context(mock.patch("crate_server.crate.times.now", lambda: datetime(2026, 1, 1, tzinfo=UTC)))
        patches.enter_context(mock.patch.object(Characteriser, "_siegfried", lambda *_: None))  # Slow to start.
        capture(hub, first)
        for step in history:
            package = hub.package("site")
            if step["withdraw"] and package.current.file(step["withdraw"]):
                hub.withdraw("site", step["withdraw"], "Private.")
            if step["loses_index"]:
                shutil.rmtree(hub.work_dir("site"))
            parent = None if step["back"] is None else max(len(package.snapshots) - 1 - step["back"], 0)
            is_incremental = step["is_incremental"] and not only_whole
            with snapshots_written(incremental=is_incremental), hub.update("site", SITE, parent=parent) as update:
                for edit in step["edits"]:
                    apply(update, edit)
                update.commit(make_current=step["make_current"])
    return hub.package("site")


def everything(package, scratch):
    def rendered(snapshot):
        write_whole_mets(snapshot, scratch / "whole.xml")
        # The parent's METS is what differs, and with it the digest that names it.
        return re.sub(r"\w{64}(?=</premis:relatedObjectIdentifierValue>)", "", (scratch / "whole.xml").read_text())

    def history(path):
        return [(snapshot.number, change) for snapshot, change in package.history(path)], package.events_of(path)

    snapshots = [
        {
            "totals": (snapshot.summary.files, snapshot.summary.size, snapshot.summary.changes, snapshot.totals()),
            "files": list(snapshot.files()),
            "links": [snapshot.page(file) for file in snapshot.files()],
            "changes": [list(snapshot.changes_since(other)) for other in (None, *package.snapshots)],
            "mets": rendered(snapshot),
        }
        for snapshot in package.snapshots
    ]
    stored = {stored.location for stored in package.stored()}
    return snapshots, [history(path) for path in NAMES], stored, package.master.current, package.master.former_ids


def check_both_ways(folder, first, history):
    mixed = build(folder / "mixed", first, history, only_whole=False)
    whole = build(folder / "whole", first, history, only_whole=True)
    assert not any(snapshot.summary.is_incremental for snapshot in whole.snapshots)
    assert everything(mixed, folder) == everything(whole, folder) == everything(Package(mixed.folder), folder)
    assert validate(mixed.folder).problems == validate(whole.folder).problems == ()
    assert {stored.location for stored in mixed.stored()} == set(tree_bytes(mixed.folder))
    for snapshot in mixed.snapshots:
        by_hand = files_of(mixed.folder, snapshot.number)
        assert len(by_hand) == snapshot.summary.files
        held = {file.path: (file.content.location, file.sha256) for file in snapshot.files()}
        assert {path: by_hand[path] for path in by_hand.keys() - mixed.withdrawn.paths} == held
    assert_schema_valid(mixed.folder, more_documents=[folder / "whole.xml"])


histories = given(st.dictionaries(names, contents, min_size=2), st.lists(steps, min_size=2, max_size=6))


@settings(max_examples=12)
@histories
def test_any_edits_give_the_same_through_increments_as_through_whole_snapshots(tmp_path_factory, first, history):
    check_both_ways(tmp_path_factory.mktemp("both"), first, history)


@pytest.mark.slow
@pytest.mark.timeout(1800)
@settings(max_examples=150)
@histories
def test_the_same_for_many_more_histories(tmp_path_factory, first, history):
    check_both_ways(tmp_path_factory.mktemp("both"), first, history)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    monkeypatch.setattr(Characteriser, "_siegfried", lambda *_: None)
    hub = Hub(tmp_path / "hub")
    capture(hub, {f"{number}.html": b"<a href=new.html>%d</a>" % number for number in range(20)})
    return hub


def edit(hub, name, data):
    with hub.update("site", SITE) as update:
        update.add_file(name, data)
        return update.commit()


def test_a_whole_snapshot_comes_when_the_increments_outweigh_the_last(hub):
    summaries = [edit(hub, "0.html", b"%d" % number).summary for number in range(20)]
    first_whole = next(summary.number for summary in summaries if not summary.is_incremental)
    chain = hub.package("site").snapshot(first_whole - 1).chain()
    whole, *increments = (snapshot.summary.mets.size for snapshot in chain)
    assert len(increments) >= 4
    assert whole - max(increments) < sum(increments) < whole + max(increments)
    assert summaries[first_whole].is_incremental
    assert max(increments) < 12_000


def test_no_event_or_replaced_record_is_written_twice(hub):
    for number in range(12):
        hub.describe("site", Metadata(rights=f"Licence {number}."))
    texts = [path.read_text() for path in hub.package_folder("site").glob("echodepmets_*.xml")]
    events = re.findall(r"<premis:eventIdentifierValue>([^<]*)", "".join(texts))
    assert len(events) == len(set(events)) == 13 * 3
    assert "".join(texts).count("Licence 3.") == 1


def test_a_new_file_gains_the_links_of_pages_that_did_not_change(hub):
    assert edit(hub, "new.html", b"new").summary.is_incremental
    mets = etree.fromstring(run_crate("hub", "mets", "site", "--hub", hub.folder).stdout.encode())
    assert (mets.get("TYPE"), len(mets.xpath("//mets:file", namespaces=PREFIXES))) == ("WHOLE", 21)
    assert mets.xpath("//mets:smLink/@xlink:to", namespaces=PREFIXES) == ["r20"] * 20
    assert mets.xpath("//mets:mdRef[@LOCTYPE='URN']", namespaces=PREFIXES) == []
    first = run_crate("hub", "mets", "site", "--snapshot", 0, "--hub", hub.folder).stdout
    assert first == (hub.package_folder("site") / "echodepmets_0.xml").read_text()


def test_links_that_cannot_be_read_are_not_left_out_in_silence(hub, tmp_path, caplog):
    folder = edit(hub, "new.html", b"new").package.folder
    (folder / "content/0/3.html").unlink()
    (folder / "content/0/4.html").write_bytes(b"rot")
    assert len(whole_mets(Package(folder).current, tmp_path).xpath("//mets:smLink", namespaces=PREFIXES)) == 18
    assert "lacks the links of 2 pages" in caplog.text


def test_nothing_is_built_on_a_damaged_chain(hub, caplog):
    folder = edit(hub, "0.html", b"one").package.folder
    (folder / "echodepmets_0.xml").write_bytes(b"rot")
    result = run_crate("hub", "mets", "site", "--hub", hub.folder, status=1)
    assert (result.stdout, "echodepmets_0.xml is missing or damaged" in result.stderr) == ("", True)
    assert not edit(hub, "0.html", b"two").summary.is_incremental
    assert "echodepmets_0.xml is missing or damaged, so this snapshot is written whole" in caplog.text
    assert len(Package(folder).current.paths()) == 20
    with pytest.raises(CrateServerError, match=r"echodepmets_0\.xml is missing or damaged"):
        Package(folder).snapshot(1).paths()


def test_a_master_that_names_the_wrong_parent_gives_no_wrong_files(hub):
    edit(hub, "0.html", b"one")
    master = edit(hub, "1.html", b"two").package.folder / "mastermets.xml"
    master.write_text(re.sub(r"(>parent<[^>]*><[^>]*>)1", r"\g<1>0", master.read_text()))
    with pytest.raises(CrateServerError, match="disagree on what the snapshot was made from"):
        Package(master.parent).current.paths()


def test_a_damaged_mets_before_the_chain_costs_only_its_history(hub, tmp_path, caplog):
    hub.describe("site", Metadata(rights="CC0"))
    edit(hub, "0.html", b"one")
    with snapshots_written(incremental=False):
        folder = edit(hub, "1.html", b"two").package.folder
    for number in (0, 1):
        (folder / f"echodepmets_{number}.xml").write_text("rot")
    export_package(hub, "site", tmp_path / "bag", "bagit", current_only=True)
    assert "so its events and records are left out" in caplog.text
    import_source(other := Hub(tmp_path / "other"), tmp_path / "bag")
    assert (other.package("site").current.metadata.rights, validate(other.package_folder("site")).problems) == (
        "CC0",
        (),
    )
