"""The index follows its package: changes, withdrawals, restrictions and damage."""

import random
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from crate_server.appraisal.search import filling
from crate_server.appraisal.search.indexing import index_path, update_search_index
from crate_server.hub import CLOSED, Access, Curation, Event
from tests.support.hubs import capture
from tests.support.searching import found, search, unread

FILES = {"a.txt": b"heron alpha", "b.html": b"<p>heron beta", "secret.txt": b"heron zqxjkvsecret"}


@pytest.fixture
def reads(monkeypatch):
    """The paths of the files whose text is extracted."""
    paths = []
    read_text = filling.read_text

    def counting(package, file, pdf_reader):
        paths.append(file.path)
        return read_text(package, file, pdf_reader)

    monkeypatch.setattr(filling, "read_text", counting)
    return paths


def files_with(hub, data):
    return [path for path in hub.folder.rglob("*") if path.is_file() and data in path.read_bytes()]


def test_only_what_changed_is_read_again(hub, reads):
    capture(hub, FILES)
    assert found(hub, "heron") == list(FILES)
    reads.clear()
    capture(hub, {"a.txt": b"heron gamma", "moved.html": FILES["b.html"], "new.txt": b"egret"})
    with hub.update("site") as update:
        update.curate("moved.html", Curation(series="Birds"))
        update.commit()
    assert [(hit.path, hit.series) for hit in search(hub, "heron").hits] == [("a.txt", None), ("moved.html", "Birds")]
    assert found(hub, "alpha") == found(hub, "zqxjkvsecret") == []
    assert reads == ["a.txt", "new.txt"]


def test_after_any_changes_the_index_holds_what_a_new_one_would(hub):
    generator = random.Random(3)

    def terms():
        with closing(sqlite3.connect(index_path(hub.package("site")))) as db:
            db.execute("CREATE VIRTUAL TABLE temp.vocabulary USING fts5vocab(main, terms, row)")
            return db.execute("SELECT * FROM vocabulary").fetchall()

    for _ in range(6):
        names = generator.sample(["a.txt", "b.txt", "c.html", "d.html", "e.css"], 3)
        capture(hub, {name: " ".join(generator.choices(["é", "水道", "x", "<title>"], k=5)).encode() for name in names})
        update_search_index(hub, "site")
    updated = terms()
    update_search_index(hub, "site", rebuild=True)
    assert updated == terms() != []


def test_an_interrupted_build_is_never_searched_and_is_resumed(hub, reads, monkeypatch):
    monkeypatch.setattr(filling, "_BATCH_FILES", 1)
    capture(hub, FILES)

    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        update_search_index(hub, "site", progress=interrupt)
    assert found(hub, "heron") == list(FILES)
    assert reads.count("a.txt") == 1


def test_withdrawn_text_leaves_the_disk_at_once(hub):
    capture(hub, FILES)
    assert found(hub, "zqxjkvsecret") == ["secret.txt"]
    assert index_path(hub.package("site")) in files_with(hub, b"qxjkvsecret")
    hub.withdraw("site", "secret.txt", "Private.")
    assert files_with(hub, b"qxjkvsecret") == []
    assert found(hub, "heron") == ["a.txt", "b.html"]


@pytest.mark.parametrize("moment", [1, 3])
def test_a_withdrawal_during_a_build_leaves_nothing_either(hub, moment):
    capture(hub, FILES)

    def withdraw(done, total):
        if (done, total) == (moment, 3):
            hub.withdraw("site", "secret.txt", "Private.")

    update_search_index(hub, "site", progress=withdraw)
    assert files_with(hub, b"qxjkvsecret") == []
    assert found(hub, "heron") == ["a.txt", "b.html"]


def test_an_index_that_a_withdrawal_did_not_delete_is_not_used(hub, tmp_path):
    capture(hub, FILES)
    update_search_index(hub, "site")
    cache = hub.package("site").cache_dir
    shutil.copytree(cache, tmp_path / "kept")
    hub.withdraw("site", "secret.txt", "Private.")
    shutil.copytree(tmp_path / "kept", cache)
    assert found(hub, "zqxjkvsecret") == []
    assert files_with(hub, b"qxjkvsecret") == []


def test_files_are_marked_by_the_restrictions_of_today(hub, monkeypatch):
    def marked():
        return {hit.path: hit.access for hit in search(hub, "heron").hits if hit.access}

    capture(hub, FILES | {"copy.txt": FILES["secret.txt"]})
    assert marked() == {}
    hub.restrict("site", "secret.txt")
    assert marked() == {"secret.txt": CLOSED, "copy.txt": CLOSED}
    hub.lift("site", "secret.txt")
    hub.restrict("site", until="2999-01-01")
    assert marked() == dict.fromkeys([*FILES, "copy.txt"], Access(True, "2999-01-01"))
    monkeypatch.setattr("crate_server.hub.model.timestamp", lambda: "2999-01-01T00:00:00Z")
    assert marked() == {}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"not a database" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data[:4096] + bytes(len(data) - 4096),
        lambda data: data.replace(b"x^", b"xx"),
        lambda data: data.replace(b"CREATE TABLE texts", b"CREATE TABLE texts,"[:17] + b","),
    ],
)
def test_a_damaged_index_is_built_again(hub, damage):
    capture(hub, FILES)
    update_search_index(hub, "site")
    path = index_path(hub.package("site"))
    data = path.read_bytes()
    assert damage(data) != data
    path.write_bytes(damage(data))
    assert found(hub, "heron") == list(FILES)


def test_a_damaged_file_is_listed_and_is_read_once_it_is_back(hub):
    snapshot = capture(hub, FILES)
    stored = snapshot.package.locate(snapshot.file("a.txt").content.location)
    stored.unlink()
    stored.write_bytes(b"heron forged")
    assert (found(hub, "forged"), unread(hub)) == ([], {"a.txt": "damaged"})
    stored.write_bytes(FILES["a.txt"])
    hub.package("site").record(Event("FIXITY_CHECK", "Checked."))
    assert (found(hub, "alpha"), unread(hub)) == (["a.txt"], {})


def test_damaged_and_lost_packages_are_named_and_hide_no_others(hub):
    for name in ("broken", "headless", "lost", "sound"):
        capture(hub, FILES, name)
    (hub.package_folder("broken") / "echodepmets_0.xml").unlink()
    (hub.package_folder("headless") / "mastermets.xml").write_text("<mets")
    shutil.rmtree(hub.package_folder("lost"))
    results = search(hub, "alpha")
    assert [hit.package for hit in results.hits] == ["sound"]
    assert list(results.coverage.failed) == ["broken", "headless", "lost"]


def test_an_index_that_was_only_just_begun_is_not_taken_for_damage(hub, caplog):
    path = index_path(capture(hub, FILES).package)
    path.parent.mkdir(parents=True)
    path.touch()
    assert found(hub, "heron") == list(FILES)
    assert "damaged" not in caplog.text


def test_searches_at_once_share_one_build_and_go_on_through_changes(hub, reads):
    capture(hub, FILES)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda _: found(hub, "heron"), range(4))) == [list(FILES)] * 4
        assert reads == list(FILES)
        searches = [pool.submit(found, hub, "alpha") for _ in range(120)]
        capture(hub, FILES | {"new.txt": b"egret"})
        hub.withdraw("site", "secret.txt", "Private.")
        assert [future.result() for future in searches] == [["a.txt"]] * 120
    assert files_with(hub, b"qxjkvsecret") == []
