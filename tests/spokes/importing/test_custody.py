"""What becomes of a copy that comes back."""

import gzip
import hashlib
import io
import json
import shutil

import pytest
from lxml import etree
from warcio import ArchiveIterator, WARCWriter

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Metadata
from crate_server.hub.mets.profile import PREFIXES
from crate_server.hub.validation import validate_and_record
from crate_server.spokes import export_package, import_source
from crate_server.storage import durable
from tests.support.commands import run_crate
from tests.support.exports import (
    CARRIERS,
    FORMATS,
    add_ocfl_version,
    assert_valid,
    contents,
    replace_in_custody,
    reseal_bag,
)
from tests.support.hubs import capture, snapshots_written
from tests.support.reference import tree_bytes

FILES = {"index.html": b"<title>Tides</title>", "style.css": b"p {}", "secret.txt": b"hunter2 hunter2"}


@pytest.fixture
def exported(hub, tmp_path):
    capture(hub, FILES)

    def export(format="bagit", name="out", **options):
        return export_package(hub, "site", tmp_path / name, format, **options).destination

    return export


def named(result):
    return [(difference.kind, difference.name) for difference in result.differences]


@pytest.mark.parametrize("format", CARRIERS)
def test_an_altered_file_is_named_and_kept_but_not_current_until_accepted(hub, exported, format):
    replace_in_custody(out := exported(format), format, "content/0/style.css", b"p {}", b"p {color: red}")

    [result] = import_source(hub, out)

    assert (named(result), result.snapshot, result.current) == ([("altered", "style.css")], 1, False)
    package = hub.package("site")
    assert (package.current.number, package.snapshot(1).head.parent) == (0, 0)
    assert contents(hub, snapshot=1) == FILES | {"style.css": b"p {color: red}"}
    assert [event.type for event in package.snapshot(1).events if event.linked("PATH") == ["style.css"]] == [
        "MODIFICATION"
    ]
    assert [(again.snapshot, again.created) for again in import_source(hub, out)] == [(1, False)]
    assert import_source(hub, out, accept=True)[0].current
    assert contents(hub)["style.css"] == b"p {color: red}"
    assert not import_source(hub, out, accept=True)[0].created
    assert_valid(hub)


@pytest.mark.parametrize("format", ["bagit", "ocfl", "dspace-mets", "fedora"])
def test_a_change_under_stale_checksums_is_damage_and_is_refused(hub, exported, format):
    next((out := exported(format)).rglob("style.css")).write_bytes(b"q {}")
    before = tree_bytes(hub.folder)
    with pytest.raises(CrateServerError, match=r"style\.css does not match its sha"):
        import_source(hub, out, accept=True)
    assert tree_bytes(hub.folder) == before


@pytest.mark.parametrize("current_only", [False, True])
def test_lost_and_added_files(hub, exported, current_only):
    capture(hub, FILES | {"b.txt": b"b"})
    bag = exported(current_only=current_only)
    (bag / "data/content/0/style.css").unlink()
    (bag / "data/new.txt").write_bytes(b"new")
    (bag / "data/content/0/beside.txt").write_bytes(b"beside")
    reseal_bag(bag)

    [result] = import_source(hub, bag)

    assert named(result) == [("lost", "style.css"), ("added", "beside.txt"), ("added", "new.txt")]
    assert sorted(contents(hub, snapshot=2)) == ["b.txt", "beside.txt", "index.html", "new.txt", "secret.txt"]
    assert hub.package("site").snapshot(2).head.parent == 1
    assert_valid(hub)


@pytest.mark.parametrize(
    "name", ["content/0/style.css", "echodepmets_1.xml", "metadata/0/index.html.crate.xml", "mastermets.xml"]
)
def test_a_change_to_the_history_is_named_too(hub, exported, name):
    capture(hub, FILES | {"style.css": b"newer"})
    file = (out := exported("dspace-saf")) / "item_000" / name
    file.write_bytes(file.read_bytes() + b"\n")
    [result] = import_source(hub, out)
    assert (named(result), result.current) == ([("altered", name)], False)
    assert_valid(hub)


def test_a_change_to_only_the_packages_side_of_an_ocfl_object_is_named(hub, exported):
    add_ocfl_version(out := exported("ocfl"), {"package/content/0/style.css": b"x", "notes.txt": b"n"})
    assert named(import_source(hub, out)[0]) == [("altered", "style.css"), ("added", "notes.txt")]


@pytest.mark.parametrize(
    ("format", "file"), [("dspace-saf", "item_000/dublin_core.xml"), ("dspace-mets", "mets.xml"), ("eprints", "")]
)
def test_edited_metadata(hub, exported, format, file):
    hub.describe("site", Metadata(subjects=("sea",), language="en"))
    record = (out := exported(format)) / file
    record.write_text(record.read_text().replace(">Tides<", ">Floods<"))

    [result] = import_source(hub, out)

    assert [str(difference) for difference in result.differences] == ['metadata title: it was "Tides" and is "Floods"']
    returned = hub.package("site").snapshot(result.snapshot)
    assert (returned.metadata.title, returned.metadata.subjects, returned.metadata.language) == (
        "Floods",
        ("sea",),
        "en",
    )
    assert hub.package("site").current.metadata.title == "Tides"
    assert_valid(hub)


def test_what_dspace_adds_by_itself_is_no_change(hub, exported):
    item = exported("dspace-saf") / "item_000"
    added = "".join(
        f'<dcvalue element="{element}" qualifier="{qualifier}">{value}</dcvalue>'
        for element, qualifier, value in (
            ("date", "accessioned", "2030-01-01"),
            ("identifier", "uri", "http://hdl.example/1/2"),
            ("description", "provenance", "Made available."),
        )
    )
    (item / "dublin_core.xml").write_text((item / "dublin_core.xml").read_text().replace("</dub", added + "</dub"))
    (item / "contents").write_text((item / "contents").read_text() + "license.txt\tbundle:LICENSE\n")
    (item / "license.txt").write_text("Terms.")
    (item / "handle").write_text("1/2\n")
    assert [(result.differences, result.current) for result in import_source(hub, item.parent)] == [((), True)]


@pytest.mark.parametrize("format", FORMATS[:-1])
def test_an_older_copy_needs_accept_and_brings_back_no_withdrawn_file(hub, exported, format):
    out = exported(format)
    capture(hub, FILES | {"style.css": b"newer"})
    hub.withdraw("site", "secret.txt", "Published by mistake.")

    [result] = import_source(hub, out)
    assert (result.snapshot, result.current, result.created, result.differences) == (0, False, False, ())
    assert contents(hub)["style.css"] == b"newer"

    import_source(hub, out, accept=True)
    import_source(hub, out, package="twin")
    assert contents(hub) == contents(hub, "twin") == {"index.html": FILES["index.html"], "style.css": b"p {}"}
    assert not any(b"hunter2" in data for data in tree_bytes(hub.folder).values())
    assert_valid(hub)


@pytest.mark.parametrize("current_only", [False, True])
@pytest.mark.parametrize("format", FORMATS)
def test_a_withdrawn_file_is_in_no_export(hub, other_hub, exported, format, current_only):
    capture(hub, FILES | {"b.txt": b"b"})
    hub.withdraw("site", "secret.txt", "Published by mistake.")
    out = exported(format, current_only=current_only)

    import_source(other_hub, out, package="site")

    for data in tree_bytes(out).values() if out.is_dir() else [out.read_bytes()]:
        data = gzip.decompress(data) if format == "warc" else data
        assert b"hunter2" not in data and b"aHVudGVyMiBodW50ZXIy" not in data
    assert sorted(contents(other_hub)) == ["b.txt", "index.html", "style.css"]
    assert other_hub.package("site").withdrawn.paths == ({"secret.txt"} if format in CARRIERS else set())
    assert_valid(other_hub)


def test_a_warc_altered_by_other_software_is_compared(hub, exported, tmp_path):
    with exported("warc").open("rb") as old, (tmp_path / "new.warc.gz").open("wb") as new:
        writer = WARCWriter(new)
        for record in ArchiveIterator(old):
            if (url := record.rec_headers.get_header("WARC-Target-URI")) == "http://site.example/style.css":
                record = writer.create_warc_record(
                    url, "response", io.BytesIO(b"q {}"), 4, http_headers=record.http_headers
                )
            writer.write_record(record)
    [result] = import_source(hub, tmp_path / "new.warc.gz")
    assert (named(result), result.current) == ([("altered", "style.css")], False)


def test_a_hub_that_is_behind_catches_up_and_keeps_its_withdrawals(hub, other_hub, exported):
    import_source(other_hub, exported(name="first"))
    other_hub.withdraw("site", "secret.txt", "Not here.")
    capture(hub, FILES | {"secret.txt": b"hunter2 again"})
    capture(hub, FILES | {"secret.txt": b"hunter2 again", "b.txt": b"b"})

    [result] = import_source(other_hub, exported(name="second"))

    assert (result.snapshot, result.current, result.created) == (2, True, True)
    assert other_hub.package("site").master == hub.package("site").master
    assert not any(b"hunter2" in data for data in tree_bytes(other_hub.folder).values())
    assert_valid(other_hub)


def test_an_interrupted_catching_up_leaves_a_valid_package_and_can_be_repeated(hub, other_hub, exported, monkeypatch):
    import_source(other_hub, exported(name="first"))
    for number in range(3):
        capture(hub, FILES | {"n.txt": str(number).encode()})
    out = exported(name="second")
    move = durable.move

    def failing(source, target):
        if target.name == "echodepmets_2.xml":
            raise OSError("no space")
        move(source, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="no space"):
        patch.setattr(durable, "move", failing)
        import_source(other_hub, out)
    assert_valid(other_hub)
    assert contents(other_hub) == FILES | {"n.txt": b"0"}
    import_source(other_hub, out)
    assert other_hub.package("site").master == hub.package("site").master


def test_a_withdrawal_made_elsewhere_destroys_nothing_unasked(hub, other_hub, exported):
    import_source(other_hub, exported(name="first"))
    capture(hub, FILES | {"b.txt": b"b"})
    hub.withdraw("site", "secret.txt", "Published by mistake.")
    with pytest.raises(CrateServerError, match=r"withdraws secret\.txt"):
        import_source(other_hub, out := exported(name="second"))
    assert contents(other_hub) == FILES
    import_source(other_hub, out, accept=True)
    assert not any(b"hunter2" in data for data in tree_bytes(other_hub.folder).values())
    assert_valid(other_hub)


def test_histories_that_have_parted_are_joined_at_their_last_common_snapshot(hub, other_hub, exported):
    import_source(other_hub, exported(name="first"))
    capture(other_hub, FILES | {"here.txt": b"h"})
    capture(hub, FILES | {"there.txt": b"t"})

    [result] = import_source(other_hub, exported(name="second"))

    assert (result.snapshot, result.current, other_hub.package("site").snapshot(2).head.parent) == (2, False, 0)
    assert contents(other_hub, snapshot=2) == contents(hub)
    assert_valid(other_hub)


def test_a_later_current_only_export_follows_an_earlier_one(hub, other_hub, exported):
    for number in range(3):
        capture(hub, FILES | {"n.txt": str(number).encode()})
        [result] = import_source(other_hub, exported(name=f"out-{number}", current_only=True))
        assert (result.package, result.snapshot, result.current) == ("site", number, True)
        assert contents(other_hub) == contents(hub)
    assert_valid(other_hub)


def test_an_altered_copy_enters_a_hub_without_the_original_only_when_accepted(hub, other_hub, exported):
    replace_in_custody(out := exported(), "bagit", "content/0/style.css", b"p {}", b"q {}")
    with pytest.raises(CrateServerError, match=r"altered style\.css.*--accept"):
        import_source(other_hub, out)
    assert other_hub.names() == []

    [result] = import_source(other_hub, out, accept=True)

    assert (named(result), contents(other_hub)) == ([("altered", "style.css")], FILES | {"style.css": b"q {}"})
    assert other_hub.package("site").master.objid == hub.package("site").master.objid
    assert_valid(other_hub)
    assert [(result.package, result.created) for result in import_source(other_hub, out, accept=True)] == [
        ("site", False)
    ]


def test_another_package_of_the_same_name_is_left_alone(other_hub, exported):
    capture(other_hub, {"unrelated.txt": b"u"})
    with pytest.raises(UsageError, match="another history"):
        import_source(other_hub, out := exported(), package="site")
    assert import_source(other_hub, out)[0].package == "site-2"
    assert contents(other_hub) == {"unrelated.txt": b"u"}


def test_a_packages_own_folder_can_be_imported_and_shares_no_file_with_the_hub(hub, other_hub, exported, tmp_path):
    shutil.copytree(hub.package_folder("site"), tmp_path / "copied")
    import_source(other_hub, tmp_path / "copied")
    (tmp_path / "copied/content/0/style.css").write_bytes(b"edited later")
    assert contents(other_hub, "copied") == FILES


def test_the_commands(hub, exported, tmp_path):
    run_crate("hub", "export", "site", tmp_path / "saf", "--format", "dspace-saf", "--hub", hub.folder)
    (tmp_path / "saf/item_000/content/0/style.css").write_bytes(b"q {}")
    told = run_crate("hub", "import", tmp_path / "saf", "--hub", hub.folder)
    assert "altered style.css" in told.stdout and "--accept" in told.stderr
    [result] = json.loads(
        run_crate("hub", "import", tmp_path / "saf", "--accept", "--json", "--hub", hub.folder).stdout
    )
    assert (result["current"], result["differences"][0]["path"]) == (True, "style.css")


def test_an_export_carries_its_current_snapshot_as_one_whole_mets(hub, other_hub, tmp_path):
    with snapshots_written(incremental=True):
        capture(hub, FILES | {"n.txt": b"new"})
    export_package(hub, "site", bag := tmp_path / "bag", "bagit")
    mets = etree.parse(bag / "data/currentmets.xml")
    stored = [
        (bag / "data" / href).read_bytes() for href in mets.xpath("//mets:FLocat/@xlink:href", namespaces=PREFIXES)
    ]
    assert sorted(stored) == sorted([*FILES.values(), b"new"])
    (bag / "data/currentmets.xml").write_text("<mets/>")
    reseal_bag(bag)
    (back,) = import_source(other_hub, bag)
    assert [(difference.kind, difference.name) for difference in back.differences] == [("altered", "currentmets.xml")]


def test_events_of_two_copies_are_merged_once_and_stay_chained(hub, other_hub, exported):
    import_source(other_hub, exported(name="first"))
    validate_and_record(other_hub, "site")
    validate_and_record(hub, "site")
    capture(hub, FILES | {"n.txt": b"new"})
    import_source(other_hub, exported(name="second"))
    events = other_hub.package("site").events()
    assert set(hub.package("site").events()) < set(events)
    assert len(set(events)) == len(events)
    assert_valid(other_hub)
    paths = sorted((other_hub.package_folder("site") / "events").iterdir())
    for path in paths[:-1]:
        data = path.read_bytes()
        assert hashlib.sha256(data).hexdigest() in "".join(later.read_text() for later in paths if later > path)
