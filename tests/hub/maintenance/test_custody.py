"""Interrupted runs, locks, damage, repair and withdrawal."""

import shutil
import sqlite3
from contextlib import closing, suppress
from datetime import UTC, datetime

import pytest

from crate_server import CrateServerError, Hub
from crate_server.crate import Description
from crate_server.hub import Event
from crate_server.hub.mets.event_files import write_event
from crate_server.hub.validation import validate
from crate_server.hub.writing.lock import PackageBusyError
from tests.support.hubs import SITE, assert_schema_valid, capture, snapshots_written
from tests.support.reference import tree_bytes


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path / "hub")


def interrupt(hub):
    with pytest.raises(KeyboardInterrupt), hub.update("site", SITE, resume_key="k") as update:
        update.add_file("d/kept", b"kept")
        update.checkpoint({"page": 2})
        update.add_file("d/late", b"late")
        staged = update.locate(update.file("d/kept"))
        raise KeyboardInterrupt
    return staged


@pytest.mark.parametrize("earlier", [{}, {"first": b"1"}])
def test_a_run_goes_on_from_its_checkpoint(hub, earlier):
    capture(hub, earlier)
    interrupt(hub)
    with hub.update("site", SITE, resume_key="k") as update:
        assert update.resumed_state == {"page": 2}
        update.add_file("d/next", b"next")
        snapshot = update.commit()
    assert snapshot.paths() == ["d/kept", "d/next", *earlier]
    assert {stored.location for stored in snapshot.package.stored()} == set(tree_bytes(snapshot.package.folder))


def test_staged_bytes_that_a_power_cut_lost_are_not_trusted(hub):
    interrupt(hub).write_bytes(b"")
    with hub.update("site", SITE, resume_key="k") as update:
        assert update.resumed_state is None
        assert update.commit() is None


def test_another_run_reclaims_what_was_left(hub):
    folder = capture(hub, {"a": b"1"}).package.folder
    before = tree_bytes(folder)
    interrupt(hub)
    assert capture(hub, {"a": b"1"}) is None
    assert tree_bytes(folder) == before


def test_a_lost_or_outdated_master_never_costs_content(hub):
    master = capture(hub, {"a": b"1"}).package.folder / "mastermets.xml"
    outdated = master.read_bytes()
    capture(hub, {"a": b"2"})
    capture(hub, {"a": b"3"})
    master.write_bytes(outdated)
    with pytest.raises(CrateServerError, match="newer master"):
        capture(hub, {"a": b"4"})
    master.unlink()
    with pytest.raises(CrateServerError, match="is missing"):
        capture(hub, {"a": b"4"})
    assert sorted(tree_bytes(master.parent / "content").values()) == [b"1", b"2", b"3"]


def test_a_master_from_the_last_backup_costs_no_snapshot_and_the_spare_cures_it(hub):
    master = capture(hub, {"a": b"1"}).package.folder / "mastermets.xml"
    outdated = master.read_bytes()
    capture(hub, {"a": b"2"})
    master.write_bytes(outdated)
    assert [problem.rule for problem in validate(master.parent).problems] == ["master-outdated"]
    before = tree_bytes(master.parent)
    for write in (lambda: capture(hub, {"a": b"3"}), lambda: hub.withdraw("site", "a", "why")):
        with pytest.raises(CrateServerError, match="does not list snapshot 1"):
            write()
    assert tree_bytes(master.parent) == before
    shutil.copy(hub.work_dir("site") / "mastermets.xml", master)
    assert capture(hub, {"a": b"3"}).number == 2
    assert validate(master.parent).problems == ()


@pytest.mark.parametrize("last_step", [lambda update: None, lambda update: update.commit()])
def test_a_run_whose_lock_was_deleted_harms_no_later_run(hub, last_step):
    folder = capture(hub, {"a": b"1"}).package.folder
    with suppress(CrateServerError), hub.update("site", SITE) as ousted:
        ousted.add_file("b", b"2")
        shutil.rmtree(hub.folder / "work")
        capture(hub, {"a": b"3"})
        committed = tree_bytes(folder)
        last_step(ousted)
    assert tree_bytes(folder) == committed


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM members WHERE path = 'b'",
        "UPDATE members SET record = 1",
        "UPDATE records SET file = replace(file, 'content/0/b', 'content/0/c')",
        "UPDATE records SET file = CAST(x'ff' AS TEXT)",
        None,
    ],
)
def test_a_damaged_index_is_rebuilt_and_reaches_neither_a_snapshot_nor_a_checkout(hub, tmp_path, damage):
    capture(hub, {"a": b"1", "b": b"2"})
    index = hub.work_dir("site") / "index.sqlite"
    if damage:
        with closing(sqlite3.connect(index)) as db, db:
            db.execute(damage)
    else:
        index.write_bytes(index.read_bytes()[:8192].ljust(index.stat().st_size, b"U"))
    damaged = index.read_bytes()
    assert hub.package("site").checkout(tmp_path / "out") == 2
    assert tree_bytes(tmp_path / "out") == {"a": b"1", "b": b"2"}
    for is_incremental in (False, True):
        index.write_bytes(damaged)
        with snapshots_written(incremental=is_incremental):
            snapshot = capture(hub, {"a": b"1", "b": b"%d" % is_incremental})
        assert (snapshot.paths(), snapshot.summary.changes) == (["a", "b"], {"changed": 1})
    assert validate(hub.package_folder("site")).problems == ()


def test_nothing_after_the_commit_touches_the_snapshot(hub):
    folder = capture(hub, {"a": b"1"}).package.folder
    with hub.update("site", SITE) as update:
        update.add_file("b", b"2")
        update.commit()
        committed = tree_bytes(folder)
        for step in (lambda: update.add_file("c", b"3"), lambda: update.remove("b"), update.commit):
            with pytest.raises(CrateServerError, match="is over"):
                step()
    assert tree_bytes(folder) == committed


def test_adding_a_file_that_is_not_there_names_it(hub, tmp_path):
    with hub.update("site") as update, pytest.raises(CrateServerError, match=r"no file .*lost"):
        update.add_file("a.txt", tmp_path / "lost")


def test_a_stray_file_among_the_events_blocks_nothing(hub):
    folder = capture(hub, {"a": b"1", "b": b"2"}).package.folder
    hub.withdraw("site", "a", "why")
    (event,) = (folder / "events").iterdir()
    event.with_name(f"._{event.name}").write_bytes(b"What macOS adds on a foreign disk.")
    assert hub.package("site").current.paths() == ["b"]
    assert [problem.rule for problem in validate(folder).problems] == ["stray"]


def test_events_stay_in_order_after_some_were_lost(hub):
    folder = capture(hub, {"a": b"1"}).package.folder
    paths = [write_event(folder, "x", Event("DISSEMINATION", detail)) for detail in "abc"]
    for path in paths[:2]:
        path.unlink()
    write_event(folder, "x", Event("DISSEMINATION", "d"))
    assert [event.detail for event in hub.package("site").events()] == ["c", "d"]


def test_a_second_writer_is_told_who_holds_the_package(hub):
    with hub.update("site"), pytest.raises(PackageBusyError, match=r"held by process \d+ on"):
        capture(hub, {})


def test_checkout_leaves_out_only_the_damaged_file(hub, tmp_path):
    package = capture(hub, {"a": b"1", "b": b"2"}).package
    (package.folder / "content/0/a").write_bytes(b"X")
    with pytest.raises(CrateServerError, match=r"1 of 2 files.*content/0/a"):
        package.checkout(tmp_path / "out")
    assert tree_bytes(tmp_path / "out") == {"b": b"2"}


def test_repair_restores_the_bytes_and_sets_the_damaged_ones_aside(hub):
    package = capture(hub, {"a": b"1", "b": b"2"}).package
    (package.folder / "content/0/a").write_bytes(b"X")
    with hub.update("site", SITE) as update:
        assert [file.path for file in update.find_damage()] == ["a"]
        update.add_file("a", b"1")
        assert update.commit() is None
    assert (package.folder / "content/0/a").read_bytes() == b"1"
    assert list(tree_bytes(package.work_dir / "damaged").values()) == [b"X"]
    assert [event.type for event in package.events()] == ["RECOVERY"]
    assert_schema_valid(package.folder)


def test_good_bytes_are_never_dropped_for_a_damaged_copy(hub):
    (capture(hub, {"a": b"1"}).package.folder / "content/0/a").unlink()
    snapshot = capture(hub, {"a": b"1", "copy": b"1"})
    assert b"".join(snapshot.package.read(snapshot.file("copy"))) == b"1"


def test_withdrawal_leaves_no_trace_of_any_version_and_keeps_the_file_out(hub):
    for name, text in (
        ("old.html", b"<title>SECRET1"),
        ("p q.html", b"<title>SECRET1"),
        ("p q.html", b"<title>SECRET2"),
    ):
        with hub.update("site", SITE) as update:
            update.add_file(name, text, descriptions=[Description("tool", "", "1", b"SECRET output")])
            update.add_file("other", b"other")
            update.remove_unseen()
            update.commit()
    withdrawal = hub.withdraw("site", "p q.html", "published by mistake")
    assert (withdrawal.paths, withdrawal.versions) == (("old.html", "p%20q.html"), 3)
    snapshot = capture(hub, {"p q.html": b"SECRET3", "renamed": b"<title>SECRET2", "other": b"changed"})
    assert [earlier.paths() for earlier in snapshot.package.snapshots] == [["other"]] * 4
    assert not [name for name, data in tree_bytes(hub.folder).items() if b"SECRET" in data]
    assert {stored.location for stored in snapshot.package.stored()} == set(tree_bytes(snapshot.package.folder))
    assert_schema_valid(snapshot.package.folder)


def test_withdrawal_spares_bytes_that_another_file_has_until_that_goes_too(hub):
    folder = capture(hub, {"a": b"same", "b": b"same"}).package.folder
    assert hub.withdraw("site", "a", "why").copies == ("b",)
    assert list(tree_bytes(folder / "content").values()) == [b"same"]
    hub.withdraw("site", "b", "why")
    assert not tree_bytes(folder / "content")


@pytest.mark.parametrize(("name", "other"), [("2020.pdf", "report.pdf"), ("report.pdf", "2020.pdf")])
def test_withdrawal_follows_no_move_through_a_name_that_was_used_again(hub, name, other):
    files = {"2020.pdf": b"old", "report.pdf": b"new"}
    for state in ({"report.pdf": b"old"}, {"2020.pdf": b"old"}, files):
        capture(hub, state)
    withdrawal = hub.withdraw("site", name, "why")
    assert (withdrawal.paths, withdrawal.copies) == ((name,), (other,))
    package = hub.package("site")
    assert b"".join(package.read(package.current.file(other))) == files[other]
    assert validate(package.folder).problems == ()


def test_a_clock_that_was_set_back_does_not_spoil_the_package(hub, monkeypatch):
    capture(hub, {"a": b"1"})
    monkeypatch.setattr("crate_server.crate.times.now", lambda: datetime(2001, 1, 1, tzinfo=UTC))
    assert validate(capture(hub, {"a": b"2"}).package.folder).problems == ()
