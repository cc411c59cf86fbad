"""An incremental harvest sees every change and nothing else."""

import itertools
import os
import random
import shutil
import sqlite3
import time
from contextlib import closing

import httpx
import pytest

from crate_server import CrateServerError
from crate_server.crate.times import parse_time
from crate_server.publisher.oai.envelope import datestamp
from crate_server.publisher.site import scanning
from tests.support.commands import CRATE, need_program
from tests.support.publishing import ask_over, find, harvested, list_pages, records_in, text, write_files
from tests.support.reference import tree_bytes
from tests.support.servers import free_port, serve_process


def test_an_unchanged_site_lists_nothing_even_within_the_same_second(publish):
    site = publish({"a.txt": "a"})
    assert site.harvest(from_=site.date()) == {}
    site.write({"a.txt": "b"})
    assert site.harvest(from_=site.date()) == {}


def test_a_change_is_seen_whatever_its_modification_time_says(publish, tmp_path):
    site = publish({"same-size.txt": "aaa", "gone.txt": "", "folder/a.txt": "a"})
    write_files(tmp_path / "prepared", {"new.txt": "new"})
    os.utime(tmp_path / "prepared/new.txt", (0, 0))
    site.harvest()
    since = site.date()
    before = (site.root / "same-size.txt").stat()
    site.write({"same-size.txt": "bbb"})
    os.utime(site.root / "same-size.txt", ns=(before.st_atime_ns, before.st_mtime_ns))
    (tmp_path / "prepared").rename(site.root / "moved-in")
    (site.root / "gone.txt").unlink()
    shutil.rmtree(site.root / "folder")
    changes = {"same-size.txt": b"bbb", "moved-in/new.txt": b"new", "gone.txt": None, "folder/a.txt": None}
    assert site.harvest(from_=since) == changes
    assert publish().harvest(from_=since) == changes


def test_a_rebuild_with_the_same_bytes_is_no_change(publish):
    files = {"a.txt": "a", "b/c.txt": "c"}
    site = publish(files)
    site.harvest(prefix="oai_dc")
    since = site.date()
    shutil.rmtree(site.root)
    site.write(files | {"a.txt": "A"})
    assert site.harvest(from_=since) == {"a.txt": b"A"}


def test_a_modification_time_in_the_future_is_no_datestamp(publish):
    site = publish({"a.txt": ""})
    os.utime(site.root / "a.txt", (2**33, 2**33))
    assert parse_time(text(site.ask(verb="ListIdentifiers", metadataPrefix="oai_dc"), ".//o:datestamp")).year < 2200


def test_a_clock_that_is_set_back_hides_no_change(publish, monkeypatch):
    site = publish({"a.txt": "a"})
    since = site.date()
    clock = time.time
    monkeypatch.setattr(time, "time", lambda: clock() - 3600)
    site.write({"b.txt": "b"})
    assert site.harvest(from_=since) == {"b.txt": b"b"}


@pytest.mark.parametrize("verb", ["ListIdentifiers", "ListRecords"])
@pytest.mark.parametrize("seconds_a_page", [0, 5])
def test_no_date_of_a_list_hides_a_change_to_a_page_already_sent(publish, monkeypatch, verb, seconds_a_page):
    clock = time.time
    passed = [0]
    monkeypatch.setattr(time, "time", lambda: clock() + passed[0])
    site = publish({"a.txt": "a", "b.txt": "b", "c.txt": "c"}, page_size=1)
    dates = [datestamp(int(time.time())), text(site.ask(verb="Identify"), "o:responseDate")]
    for number, page in enumerate(list_pages(site.ask, verb)):
        dates.append(text(page, "o:responseDate"))
        if number == 0:
            site.write({"a.txt": "changed"})
            site.record("a.txt")  # Someone else's request dates the change.
        passed[0] += seconds_a_page
    assert len(dates) == 5
    for date in dates:
        assert site.harvest(from_=date).get("a.txt") == b"changed"


def test_the_pages_of_an_undisturbed_list_are_dated_by_the_clock(publish, monkeypatch):
    site = publish({"a.txt": "a", "b.txt": "b"}, page_size=1)
    pages = list_pages(site.ask)
    later = int(time.time()) + 3600
    next(pages)
    monkeypatch.setattr(time, "time", lambda: later)
    assert text(next(pages), "o:responseDate") == datestamp(later)


def test_a_harvester_that_goes_by_its_own_clock_misses_nothing_while_dates_run_ahead(publish, monkeypatch):
    now = int(time.time()) + 10
    ticks = itertools.count()
    monkeypatch.setattr(time, "time", lambda: now + next(ticks) / 100_000)
    site = publish()
    site.harvest()
    for version in "12345":
        site.write({"a.txt": version})
        assert site.harvest(from_=datestamp(now)) == {"a.txt": version.encode()}
    assert site.date() == datestamp(now + 2)


def test_a_long_scan_is_reused_for_ten_times_its_length_but_never_by_get_record(publish, monkeypatch):
    site = publish({"a.txt": "a"})
    site.listed()
    clock = time.time
    passed = [0]
    walk = scanning.SiteTree.walk

    def walk_for_a_minute(tree):
        passed[0] += 60
        return walk(tree)

    monkeypatch.setattr(time, "time", lambda: clock() + passed[0])
    monkeypatch.setattr(scanning, "CHEAP_SECONDS", 0.25)
    monkeypatch.setattr(scanning.SiteTree, "walk", walk_for_a_minute)
    site.listed()
    site.write({"b.txt": "b", "c.txt": "c"})
    passed[0] += 500
    assert site.listed() == {"a.txt"}
    assert records_in(site.record("b.txt")) == {"b.txt": b"b"}
    passed[0] += 200
    assert site.listed() == {"a.txt", "b.txt", "c.txt"}


@pytest.mark.parametrize("leaves_mount_point", [False, True])
def test_a_root_that_is_unmounted_deletes_nothing(publish, tmp_path, leaves_mount_point):
    site = publish({"a.txt": "a"})
    since = site.date()
    site.root.rename(tmp_path / "volume")
    if leaves_mount_point:
        site.root.mkdir()
        assert "unmounted" in text(site.record("a.txt"), ".//c:error")
    assert site.get("/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc").status_code == 503
    (tmp_path / "volume").rename(site.root)
    assert None not in site.harvest(from_=since).values()


def test_an_empty_folder_on_another_device_than_before_deletes_nothing(publish, tmp_path):
    site = publish({"mounted/a.txt": "a", "emptied/b.txt": "b"})
    site.listed()
    with closing(sqlite3.connect(tmp_path / "state/catalog.sqlite")) as catalog, catalog:
        catalog.execute("UPDATE folders SET volume = 'another device' WHERE name = ?", [b"mounted/"])
    (site.root / "mounted/a.txt").unlink()
    (site.root / "emptied/b.txt").unlink()
    assert site.listed() == {"mounted/a.txt"}
    (site.root / "mounted").rmdir()
    assert site.listed() == set()


def test_what_cannot_be_read_is_not_deleted_and_is_listed_again_once_it_can(tmp_path):
    root = tmp_path / "site"
    port = free_port()
    files = {"a.txt": b"a", "shut/b.txt": b"b", "shut.txt": b"c", "d/.htaccess": b"", "d/e.txt": b"e"}
    write_files(root, files)
    (tmp_path / "crate.toml").write_text('root = "site"\nstate_dir = "state"\nplugin = []')
    # Root reads everything unless it gives up that right.
    humble = [] if os.geteuid() else [need_program("setpriv", "util-linux"), "--bounding-set=-all", "--inh-caps=-all"]
    command = [*humble, CRATE, "serve", "--config", tmp_path / "crate.toml", "--bind", port]
    with serve_process(command, port), httpx.Client(trust_env=False, timeout=60) as client:
        base = f"http://127.0.0.1:{port}/"
        ask = ask_over(client, f"{base}modoai")
        assert len(harvested(ask, base)) == 4
        for name in ("shut", "shut.txt", "d/.htaccess"):
            (root / name).chmod(0)
        page = ask(verb="ListRecords", metadataPrefix="oduCrate")
        assert find(page, ".//c:resource/@path") == ["a.txt"]
        assert len(find(page, ".//c:description[c:label='crate-server'][@status='error']")) == 3
        assert not find(page, ".//o:header/@status")
        assert client.get(f"{base}d/e.txt").status_code == 404
        for name in ("shut", "shut.txt", "d/.htaccess"):
            (root / name).chmod(0o755)
        expected = {"shut/b.txt": b"b", "shut.txt": b"c", "d/e.txt": b"e"}
        deadline = time.monotonic() + 60
        while harvested(ask, base, from_=text(page, "o:responseDate")) != expected:
            assert time.monotonic() < deadline


def test_the_catalogs_id_lasts_until_it_is_rebuilt(publish, tmp_path):
    def catalog_id(site):
        return text(site.ask(verb="Identify"), ".//dc:identifier")

    first = catalog_id(publish())
    assert first.startswith("urn:uuid:")
    assert catalog_id(publish()) == first
    assert catalog_id(publish(state_dir=tmp_path / "other")) != first


def test_a_damaged_or_later_catalog_is_refused_in_one_sentence(publish, tmp_path):
    write_files(tmp_path / "damaged", {"catalog.sqlite": "not a database" * 100})
    with pytest.raises(CrateServerError, match=r"is damaged.*delete it"):
        publish(state_dir=tmp_path / "damaged")
    publish().app.close()
    with closing(sqlite3.connect(tmp_path / "state/catalog.sqlite")) as catalog:
        assert catalog.execute("PRAGMA user_version").fetchone() == (2,)
        catalog.execute("PRAGMA user_version = 3")
    with pytest.raises(CrateServerError, match="later crate-server"):
        publish()


def disturb(site, chance):
    """Add, edit, rename or delete one file. Returns the names that it touched."""
    files = sorted(tree_bytes(site.root))
    name = chance.choice(files)
    other = f"{chance.choice(['', 'a/', 'a/b/'])}{chance.randrange(12)}.txt"
    action = chance.choice(["add", "edit", "rename", "delete"]) if len(files) > 3 else "add"
    if action == "delete":
        (site.root / name).unlink()
    elif action == "rename":
        os.renames(site.root / name, site.root / other)
    else:
        name = other if action == "add" else name
        site.write({name: chance.choice(["one", "two", "six", ""])})
        os.utime(site.root / name, (1000, 1000))
    return {name, other}


@pytest.mark.parametrize("seed", range(4))
def test_a_harvester_ends_up_with_the_disk_whatever_changes_between_and_during_harvests(publish, monkeypatch, seed):
    chance = random.Random(seed)
    clock = time.time
    passed = [0]
    monkeypatch.setattr(time, "time", lambda: clock() + passed[0])
    site = publish({f"{number}.txt": "one" for number in range(10)}, page_size=3)
    workers = [site, publish(page_size=2)]
    held = {}
    since = {}

    def harvest(changes_between_pages):
        listed = []
        touched = set()
        whole = not since
        # If all happened within one second, every harvest would list every file and prove nothing.
        passed[0] += chance.choice([0, 0, 1, 5])
        on_disk = set(tree_bytes(site.root))
        for number, page in enumerate(list_pages(lambda **asked: chance.choice(workers).ask(**asked), **since)):
            if number == 0:
                since["from"] = text(page, "o:responseDate")
            held.update(records := records_in(page))
            listed += records
            for _ in range(changes_between_pages):
                touched |= disturb(site, chance)
                chance.choice(workers).record(chance.choice(sorted(touched)))
        assert len(listed) == len(set(listed))
        assert not whole or on_disk - touched <= set(listed)

    for _ in range(15):
        harvest(changes_between_pages=chance.randrange(1, 3))
        for _ in range(chance.randrange(4)):
            disturb(site, chance)
        harvest(changes_between_pages=0)
        assert {path: data for path, data in held.items() if data is not None} == tree_bytes(site.root)
