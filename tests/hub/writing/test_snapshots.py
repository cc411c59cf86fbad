import io
import json
import os
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from PIL import Image

from crate_server import CrateServerError, Hub, UsageError
from crate_server.crate import BytesContent, Crate, Description, Expression, Resource
from crate_server.hub import Event, Metadata, Package, Source
from crate_server.hub.mets.profile import PREFIXES
from crate_server.webcontent.paths import path_of_name
from tests.support.commands import run_crate
from tests.support.hubs import SITE, assert_schema_valid, capture, snapshots_written, whole_mets
from tests.support.reference import SAMPLE_SITE, check_schema, tree_bytes


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path / "hub")


def select(snapshot, xpath):
    return etree.parse(snapshot.package.locate(snapshot.summary.mets.location)).xpath(xpath, namespaces=PREFIXES)


def crate_of(path, data, *descriptions, others=()):
    return Crate(path, descriptions, Resource((Expression("text/plain", BytesContent(data)), *others), path))


def test_every_snapshot_checks_out_and_bytes_are_stored_once(hub, tmp_path):
    states = [
        {"a.txt": b"one", "d/b.txt": b"two", "copy.txt": b"one", "empty": b"", "old.txt": b"old"},
        {"a.txt": b"ONE", "e/b.txt": b"two", "copy.txt": b"one", "empty": b"", "new.txt": b"new"},
        {"a.txt": b"one"},
    ]
    for state in states:
        assert capture(hub, state)
        assert capture(hub, state) is None
    package = hub.package("site")
    for number, state in enumerate(states):
        package.checkout(tmp_path / str(number), number)
        assert tree_bytes(tmp_path / str(number)) == state
    assert sorted(tree_bytes(package.folder / "content").values()) == [b"", b"ONE", b"new", b"old", b"one", b"two"]
    second = package.snapshot(1)
    kinds = [("changed", "a.txt"), ("moved", "e/b.txt"), ("added", "new.txt"), ("removed", "old.txt")]
    assert [(change.kind, change.path) for change in second.changes()] == kinds
    assert select(second, "//mets:amdSec[not(@ID)]//premis:eventType/text()") == [
        *("MODIFICATION", "FILENAME_CHANGE", "INGESTION", "DELETION")
    ]
    assert [(version.number, change.kind) for version, change in package.history("d/b.txt")] == [
        (0, "added"),
        (1, "moved"),
    ]
    moved = next(event for event in package.events_of("e/b.txt") if event.type == "FILENAME_CHANGE")
    assert moved.identifier in select(second, "//premis:eventIdentifierValue/text()")
    assert_schema_valid(package.folder)


names = st.lists(
    st.binary(min_size=1, max_size=5) | st.sampled_from([b"..", b"", b"a", b"A", b"x" * 300, b"a.crate.xml"]),
    min_size=1,
    max_size=3,
).map(b"/".join)
texts = st.text(st.characters(min_codepoint=32, exclude_categories=["Cs", "Cn"]) | st.sampled_from('<&"\r\n'))


@settings(max_examples=20)
@given(st.dictionaries(names, st.binary(max_size=4), min_size=1, max_size=6), texts)
def test_a_package_copied_anywhere_reads_back_equal(tmp_path_factory, files, text):
    folder = tmp_path_factory.mktemp("hub")
    with Hub(folder / "hub").update("site", Source(text, site_url=SITE.site_url)) as update:
        for name, data in files.items():
            update.add(crate_of(path_of_name(name) or "?", data, Description("tool", text, text, data)))
        update.describe(Metadata(title=text, creators=(text,)))
        update.attach("original.txt", b"x", "text/plain", Event("METADATA_CREATION", text, notes=(text,)))
        written = update.commit()
    copy = Package(shutil.copytree(written.package.folder, folder / "copy"))
    assert list(copy.current.files()) == list(written.files())
    assert copy.current.events[0].detail == copy.current.summary.activity == text
    assert sorted(copy.descriptions(file)[0].data for file in copy.current.files()) == sorted(files.values())
    copy.checkout(folder / "out")
    assert sorted(tree_bytes(folder / "out").values()) == sorted(files.values())
    assert sorted(os.listdir(folder)) == ["copy", "hub", "out"]
    assert {stored.location for stored in copy.stored()} == set(tree_bytes(copy.folder))
    assert_schema_valid(copy.folder)


def test_losing_the_work_folder_changes_nothing(hub):
    image = io.BytesIO()
    Image.new("RGB", (3, 2)).save(image, "PNG")
    files = tree_bytes(SAMPLE_SITE) | {"really-png.gif": image.getvalue()}
    first = capture(hub, files)
    before = list(first.files())
    shutil.rmtree(hub.folder / "work")
    with snapshots_written(incremental=False):
        second = capture(hub, files | {"zz.txt": b"z"})
    assert list(second.files())[:-1] == before
    assert second.summary.changes == {"added": 1}
    assert select(second, "count(//mets:smLink)") == select(first, "count(//mets:smLink)") == 3
    assert second.whole_head.events[: len(first.head.events)] == first.head.events


def test_the_structure_has_requisites_to_any_depth_and_links(hub):
    snapshot = capture(
        hub,
        {
            "index.html": b'<link rel=stylesheet href="/s.css?v=2"><a href=d/>d</a><a href=gone.html>x</a>',
            "d/index.html": b'<a href="https://site.example/#top">home</a>',
            "s.css": b"@import 's.css'; p { background: url(d/p.png) }",
            "d/p.png": b"",
        },
    )
    ids = {label: f"file-{n}" for n, label in enumerate(select(snapshot, "//mets:div[@TYPE='WEB_RESOURCE']/@LABEL"))}
    home = "//mets:div[@LABEL='index.html']"
    assert select(snapshot, f"{home}/mets:div/mets:fptr/@FILEID") == [ids["s.css"]]
    assert select(snapshot, f"{home}/mets:div/mets:div/mets:fptr/@FILEID") == [ids["d/p.png"]]
    assert select(snapshot, "//mets:smLink/@xlink:*") == ["r0", "r2", "r2", "r0"]


def test_the_record_follows_the_front_page_until_someone_edits_it(hub, tmp_path):
    def front(title, description):
        return {
            "index.html": f"<html lang=en><title>{title}</title><meta name=description content={description}>".encode()
        }

    assert capture(hub, front("One", "first")).metadata == Metadata("One", "first", (), None, (), "en")
    assert capture(hub, front("Two", "first")).metadata.title == "Two"
    edit = Metadata(title="Mine", creators=("The Society",), rights="CC0", subjects=("tides",))
    assert hub.describe("site", edit)
    assert hub.describe("site", edit) is None
    last = capture(hub, front("Three", "second"))
    assert last.metadata == Metadata("Mine", "second", ("The Society",), "CC0", ("tides",), "en")
    titles = "//mets:dmdSec[@STATUS='ALTERNATE_DMDSEC']//mods:title/text()"
    assert whole_mets(last, tmp_path).xpath(titles, namespaces=PREFIXES) == ["One", "Two", "Mine"]
    assert select(last, titles) == []
    assert capture(hub, front("Four", "second")).head.mods == last.head.mods
    assert_schema_valid(last.package.folder)


def test_descriptions_are_taken_up_only_on_refresh_and_only_if_a_tool_state_is_new(hub):
    def offer(status, output, refresh):
        with hub.update("site") as update:
            update.add(crate_of("a", b"a", Description("tool", "tool %s", "1", output, status)), refresh=refresh)
            return update.commit()

    offer("timeout", b"", False)
    assert offer("ok", b"Monday", False) is None
    snapshot = offer("ok", b"Monday", True)
    assert snapshot.summary.changes == {"redescribed": 1}
    assert snapshot.package.descriptions(snapshot.file("a"))[0].data == b"Monday"
    assert offer("ok", b"Tuesday", True) is None


def test_further_expressions_are_kept(hub, tmp_path):
    with hub.update("site") as update:
        update.add(crate_of("a", b"one", others=[Expression("a/b", BytesContent(b"two"))]))
        snapshot = update.commit()
    file = snapshot.file("a")
    expressions = snapshot.package.crate(file, tmp_path).resource.expressions
    assert [b"".join(expression.content.chunks()) for expression in expressions] == [b"one", b"two"]
    check_schema(etree.parse(snapshot.package.locate(file.crate.location)), "crate.xsd")


def test_a_side_branch_names_its_parent_and_is_not_current(hub):
    capture(hub, {"a": b"0"})
    capture(hub, {"a": b"1"})
    with hub.update("site", parent=0) as update:
        update.add_file("b", b"2")
        update.identify("hdl:1/2")
        branch = update.commit(make_current=False)
    assert (branch.number, branch.head.parent, branch.package.current.number) == (2, 0, 1)
    assert branch.head.former_ids == (branch.package.master.objid,)
    assert [file.path for file in capture(hub, {"a": b"1", "c": b""}).files()] == ["a", "c"]


def test_another_site_is_refused_but_https_is_the_same_site(hub):
    capture(hub, {"a": b"0"})
    assert capture(hub, {"a": b"0"}, source=Source("x", site_url="https://SITE.example")) is None
    other = Source("x", site_url="http://other.example/")
    with pytest.raises(UsageError, match="--site-moved"):
        capture(hub, {}, source=other)
    with hub.update("site", other, site_moved=True) as update:
        assert update.commit().head.site_url == other.site_url


def test_a_newer_hub_or_package_is_refused_untouched(hub):
    capture(hub, {"a": b"0"})
    master = hub.package_folder("site") / "mastermets.xml"
    master.write_text(master.read_text().replace("profile:2", "profile:3"))
    with pytest.raises(CrateServerError, match="newer format"):
        capture(hub, {})
    (hub.folder / "hub.toml").write_text("format = 3\nfuture = 1")
    before = tree_bytes(hub.folder)
    assert "upgrade" in run_crate("hub", "describe", "site", "--title", "x", "--hub", hub.folder, status=1).stderr
    assert tree_bytes(hub.folder) == before


def test_the_history_commands(hub, tmp_path):
    capture(hub, {"a.txt": b"1", "b\x1b.txt": b"2"})
    capture(hub, {"a.txt": b"3", "c.txt": b"2"})
    env = {"CRATE_HUB": str(hub.folder)}
    [row] = json.loads(run_crate("hub", "list", "--json", env=env).stdout)
    assert (row["name"], row["snapshots"], row["files"]) == ("site", 2, 2)
    assert "1 changed, 1 moved" in run_crate("hub", "log", "site", env=env).stdout
    assert run_crate("hub", "diff", "site", env=env).stdout == "changed     a.txt\nmoved       b\\x1b.txt -> c.txt\n"
    assert "did you mean 'site'" in run_crate("hub", "log", "sit", env=env, status=2).stderr
    assert "not an empty folder" in run_crate("hub", "checkout", "site", tmp_path, env=env, status=2).stderr


def test_a_cleared_field_does_not_come_back_from_the_front_page(hub):
    page = b'<title>Tides</title><meta name="description" content="Wrong">'
    assert capture(hub, {"index.html": page}).metadata.description == "Wrong"
    hub.describe("site", Metadata(description=""))
    metadata = capture(hub, {"index.html": page.replace(b"Tides", b"Waves")}).metadata
    assert (metadata.title, metadata.description) == ("Waves", None)
