"""Snapshots from web archives are states that the site had, in whatever order the archives come."""

import json
from contextlib import closing
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.errors import UsageError
from crate_server.hub import Metadata, read_redirects
from crate_server.hub.writing.update import Update
from crate_server.spokes import export_package, import_source
from crate_server.spokes.captures import CaptureTable
from crate_server.spokes.captures.capture import WebCapture
from crate_server.spokes.captures.held import HeldCaptures
from crate_server.spokes.captures.revisits import resolve_revisits
from crate_server.spokes.importing import history
from tests.support.commands import run_crate
from tests.support.exports import assert_valid, contents, quiet_hub
from tests.support.hubs import assert_schema_valid, capture, whole_mets
from tests.support.warcs import (
    ROOT,
    date,
    exported_rows,
    redirect,
    request,
    response,
    revisit,
    site_files,
    unfiled_payloads,
    warcinfo,
    write_warc,
)


def states(hub):
    return [
        (snapshot.captured[:4], site_files(hub, "site", snapshot.number)) for snapshot in hub.package("site").snapshots
    ]


def test_each_crawl_is_a_snapshot_with_its_date(hub, take, tmp_path):
    result = take(
        response("home", 2020, b"home 2020"),
        response("new", "2020-06-01T12:40:00Z", b"new"),
        response("staff", "2020-06-01T13:20:00Z", b"", "410 Gone"),
        response("home", 2010, b"home 2010"),
        response("staff", 2010, b"staff"),
        response("home", 2015, b"home 2015"),
        revisit("staff", 2015, b"staff"),
    )
    assert states(hub) == [
        ("2010", {"home": b"home 2010", "staff": b"staff"}),
        ("2015", {"home": b"home 2015", "staff": b"staff"}),
        ("2020", {"home": b"home 2020", "new": b"new"}),
    ]
    assert (result.snapshot, result.current, result.captured) == (2, True, "2020-06-01T13:20:00Z")
    package = hub.package("site")
    assert dict(package.snapshots[1].summary.changes) == {"changed": 1}
    assert package.snapshots[1].file("staff").captured == date(2010)
    assert date(2010) in whole_mets(package.snapshots[0], tmp_path).xpath("//text()")
    assert_valid(hub)
    assert_schema_valid(package.folder)


def test_the_log_shows_capture_dates_and_an_edit_keeps_them(hub, take):
    take(response("a", 2020, b"new"))
    take(response("a", 2010, b"old"))
    hub.describe("site", Metadata(title="Edited"))
    listed = json.loads(run_crate("hub", "log", "site", "--json", "--hub", hub.folder).stdout)["snapshots"]
    assert [(row["captured"], row["current"]) for row in listed] == [
        (date(2020), False),
        (date(2010), False),
        (date(2020), True),
    ]
    assert date(2010) in run_crate("hub", "log", "site", "--hub", hub.folder).stdout


def test_an_older_archive_adds_history_and_only_the_pages_that_the_later_one_lacks(hub, take):
    take(response("a", 2020, b"a 2020"), response("late", 2020, b"late"), response("gone", 2020, b"", "404 No"))
    hub.describe("site", Metadata(title="Edited"))
    only_older = take(response("a", 2015, b"a 2015"), response("gone", 2015, b"gone"))
    assert (only_older.snapshot, only_older.current) == (2, False)
    take(response("a", 2010, b"a 2010"), response("early", 2010, b"early"))
    assert states(hub)[2:] == [
        ("2015", {"a": b"a 2015", "gone": b"gone"}),
        ("2010", {"a": b"a 2010", "early": b"early"}),
        ("2020", {"a": b"a 2020", "late": b"late", "early": b"early"}),
    ]
    assert (hub.package("site").current.number, hub.package("site").current.metadata.title) == (4, "Edited")
    assert_valid(hub)


def test_a_page_that_was_seen_again_outranks_a_version_from_between(hub, take):
    take(response("a", 2010, b"usual"), revisit("a", 2020, b"usual"))
    take(response("a", 2015, b"defaced"))
    current = hub.package("site").current
    assert (site_files(hub), current.file("a").captured) == ({"a": b"usual"}, date(2020))
    assert_valid(hub)


def test_a_harvest_is_the_whole_site_so_older_captures_do_not_reach_it(hub, take):
    capture(hub, {"a": b"today", "b": b"b"})
    assert not take(response("a", 2010, b"old"), response("since-deleted", 2010, b"x")).current
    assert contents(hub) == {"a": b"today", "b": b"b"}
    assert site_files(hub, snapshot=1) == {"a": b"old", "since-deleted": b"x"}
    harvested = hub.package("site").current.file("b")
    later = take(response("a", 2999, b"later"), revisit("b", 2999, b"b"))
    assert "in the future" in later.warnings[0]
    assert (contents(hub), hub.package("site").current.file("b")) == ({"a": b"later", "b": b"b"}, harvested)
    assert_valid(hub)


def test_importing_again_adds_nothing(hub, tmp_path):
    records = (response("a", 2010, b"1"), revisit("a", 2011, b"1"), revisit("b", 2011, b"?"), response("a", 2012, b"2"))
    file = write_warc(tmp_path / "crawl.warc.gz", *records, response("cut", 2012, b"x" * 99)[:-20])
    first, second = (import_source(hub, file)[0] for _ in range(2))
    assert (first.created, second.created, second.package) == (True, False, "site.example")
    assert len(hub.package("site.example").snapshots) == 3


def test_another_crawl_of_the_site_joins_its_package_only_when_asked(take, caplog):
    take(response("a", 2010, b"1"), package=None)
    assert take(response("a", 2011, b"2"), package=None).package == "site.example-2"
    assert "--package site.example" in caplog.text


def test_an_import_that_stopped_after_an_older_crawl_is_finished_by_the_next(hub, take, monkeypatch):
    take(response("a", 2020, b"a"))
    commit = Update.commit
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(
            Update, "commit", lambda update, make_current: 1 / 0 if make_current else commit(update, make_current=False)
        )
        take(response("early", 2010, b"early"))
    assert site_files(hub) == {"a": b"a"}
    take(response("early", 2010, b"early"))
    assert site_files(hub) == {"a": b"a", "early": b"early"}


def test_a_page_that_changes_within_a_crawl_makes_no_snapshots_and_loses_no_bytes(hub, take, caplog):
    result = take(*(response("clock", f"2020-06-01T12:00:0{n}Z", b"%d" % n) for n in range(4)))
    assert (states(hub), unfiled_payloads(hub)) == ([("2020", {"clock": b"3"})], [b"0", b"1", b"2"])
    assert "3 earlier captures" in result.warnings[0]
    hub.withdraw("site", "clock", "Personal data")
    assert caplog.text.count("is another capture of it") == 3


def test_a_crawler_that_is_run_again_at_once_makes_another_snapshot(hub, take):
    runs = ((warcinfo(software="x"), response("a", f"2020-06-01T12:00:0{n}Z", b"%d" % n)) for n in (1, 5))
    take(*(record for run in runs for record in run))
    assert [files for _, files in states(hub)] == [{"a": b"1"}, {"a": b"5"}]
    assert unfiled_payloads(hub) == []


def test_too_many_crawls_are_joined(hub, take, monkeypatch):
    monkeypatch.setattr(history, "MAX_SNAPSHOTS", 2)
    days = ("2010-01-01", "2010-01-02", "2020-01-01", "2020-01-02")
    result = take(*(response("feed", f"{day}T00:00:00Z", day.encode()) for day in days))
    assert [files["feed"] for _, files in states(hub)] == [b"2010-01-02", b"2020-01-02"]
    assert (len(unfiled_payloads(hub)), "are joined" in result.warnings[-1]) == (2, True)


@pytest.mark.parametrize(
    ("later", "stays"),
    [
        (response("https://site.example/a", 2020, b"", "404 Not Found"), False),
        (redirect("https://site.example/a", 2020, "b"), False),
        (response("https://site.example/a", 2020, b"busy", "503 Unavailable"), True),
        (response("http://site.example/a", 2020, b"", "404 Not Found"), True),
        (redirect("http://site.example/a", 2020, "https://site.example/a"), True),
        (response("https://site.example/a", 2020, b"pa", headers={"Content-Length": "4"}), True),
    ],
    ids=["gone", "moved", "server error", "gone over http", "to https", "cut short"],
)
def test_what_ends_a_page(hub, take, later, stays):
    take(response("https://site.example/a", 2010, b"page"), later)
    assert ("a" in site_files(hub)) == stays


def test_the_parts_of_a_crawl_add_up(hub, take):
    take(response("a", 2020, b"a"), redirect("old-a", 2020, "a"), redirect("back", 2020, "a"))
    take(
        response("http://cdn.example/x.css", 2020, b"x", headers={"Content-Type": "text/css"}),
        redirect("old-b", 2020, "b"),
    )
    take(response("http://ads.example/frame", 2020, b"ad"))
    take(response("back", 2021, b"back"))
    current = hub.package("site").current
    assert {path: move["to"] for path, move in read_redirects(current).items()} == {"old-a": "a", "old-b": "b"}
    assert (current.head.site_url, current.paths()) == (
        ROOT,
        ["//ads.example/frame", "//cdn.example/x.css", "a", "back"],
    )


def test_the_site_is_the_host_with_the_most_pages(hub, take):
    result = take(
        *(response(url, 2020, b"x") for url in ("http://ads.example/", "https://a.example/", "https://a.example/b"))
    )
    assert hub.package("site").current.head.site_url == "https://a.example/"
    assert "taken to be https://a.example/" in result.warnings[0]


@pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)
def test_the_site_is_the_same_whichever_part_comes_first(hub, take, tmp_path, order):
    parts = [
        (response("http://cdn.example/x.js", 2010, b"js", headers={"Content-Type": "text/javascript"}),),
        (response("", 2010, b"old"), response("a", 2010, b"a"), redirect("b", 2010, "a")),
        (response("", 2020, b"new"),),
    ]
    for number in order:
        take(*parts[number])
    current = hub.package("site").current
    assert (current.head.site_url, list(read_redirects(current))) == (ROOT, ["b"])
    assert site_files(hub) == {"": b"new", "a": b"a", "//cdn.example/x.js": b"js"}
    assert len(exported_rows(hub, tmp_path)) == 4
    assert_valid(hub)


def test_pages_of_a_host_that_the_package_knows_join_it_and_can_become_the_site(hub, take):
    new = "https://new.example/"
    take(response("", 2010, b"old"), response("a", 2010, b"a"), response(new + "early", 2010, b"early"))
    assert "import this again with --site-moved" in take(response(new, 2020, b"new")).warnings[0]
    assert site_files(hub)["//new.example/"] == b"new"
    take(response(new, 2020, b"new"), site_moved=True)
    take(response("older", 2005, b"older"), site_moved=True)
    assert site_files(hub) == {"": b"new", "a": b"a", "early": b"early", "older": b"older"}
    assert hub.package("site").current.head.site_url == new
    assert_valid(hub)


def test_a_later_capture_of_a_folder_supersedes_its_harvested_index_page(hub, take):
    capture(hub, {"index.html": b"old", "same/index.html": b"same", "both/index.html": b"both"})
    take(
        *(
            response(path, 2999, body)
            for path, body in {"": b"new", "same/": b"same", "both/": b"1", "both/index.html": b"2"}.items()
        )
    )
    assert contents(hub) == {"": b"new", "same/index.html": b"same", "both/": b"1", "both/index.html": b"2"}


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_snapshot_that_travelled_alone_keeps_its_captures_and_its_date(hub, other_hub, take, tmp_path, is_edited):
    take(response("a", 2015, b"a 2015"), response("gone", 2015, b"", "410 Gone"), response("b", 2020, b"b"))
    hub.describe("site", Metadata(title="Edited" if is_edited else None))
    import_source(other_hub, export_package(hub, "site", tmp_path / "bag", "bagit", current_only=True).destination)
    assert other_hub.package("site").current.captured == date(2020)
    rows = exported_rows(other_hub, tmp_path, all_versions=True)
    assert [(row.date, row.body) for row in rows] == [(date(2015), b"a 2015"), (date(2020), b"b")]
    older = write_warc(tmp_path / "older.warc", response("a", 2010, b"a 2010"), response("gone", 2010, b"gone"))
    import_source(other_hub, older, package="site")
    assert contents(other_hub) == {"a": b"a 2015", "b": b"b"}


def test_many_revisits_of_one_absent_original_are_not_searched_for_each_other(tmp_path):
    def steps(count):
        (folder := tmp_path / str(count)).mkdir()
        with closing(CaptureTable(folder)) as table:
            for number in range(count):
                table.add(
                    WebCapture(
                        ROOT, number, (0, 200, 304)[number % 3], "revisit", digest="sha1:00" if number % 2 else None
                    )
                )
            ticks = []
            table.database.set_progress_handler(lambda: ticks.append(1), 100)
            resolve_revisits(table, HeldCaptures(table, None))
        return len(ticks)

    assert steps(1000) < 12 * steps(100)


def test_another_site_needs_a_confirmation(hub, take):
    take(response("a", 2010, b"a"))
    image = response("http://cdn.example/x", 2020, b"x", headers={"Content-Type": "image/png"})
    with pytest.raises(UsageError, match=r"pages of https://new\.example/;.*--site-moved"):
        take(image, response("https://new.example/a", 2020, b"new"))
    take(image, response("https://new.example/a", 2020, b"new"), site_moved=True)
    assert (hub.package("site").current.head.site_url, site_files(hub)["a"]) == ("https://new.example/", b"new")


NOT_MODIFIED = {"Profile": "http://netpreserve.org/warc/1.0/revisit/server-not-modified", "status": "304 Not Modified"}
REVISITS = {
    "digest": revisit("copy", 2011, b"first"),
    "address and date": revisit("copy", 2011, of=("a", 2010)),
    "record": revisit("copy", 2011, Refers_To="<urn:x:first>"),
    "no headers": revisit("copy", 2011, b"first", status=None),
    "not modified": revisit("copy", 2011, b"", ("a", 2010), **NOT_MODIFIED),
}


@pytest.mark.parametrize("named_by", REVISITS)
@pytest.mark.parametrize("order", ["one file", "original first", "revisit first"])
def test_a_revisit_finds_its_original(hub, take, named_by, order):
    original = response("a", 2010, b"first", Record_ID="<urn:x:first>")
    repeat = REVISITS[named_by]
    imports = {"one file": [(repeat, original)], "original first": [(original,), (repeat,)]}.get(
        order, [(repeat,), (original,)]
    )
    absent = [bool(take(*records).absent) for records in imports]
    assert (any(absent), site_files(hub)) == (order == "revisit first", {"a": b"first", "copy": b"first"})
    copy = hub.package("site").current.file("copy")
    assert (copy.captured, copy.media_type) == (date(2011), "text/html")


def test_a_revisit_finds_harvested_bytes_but_not_other_bytes_at_the_named_address(hub, take):
    capture(hub, {"harvested": b"held"})
    result = take(response("a", 2010, b"a"), revisit("copy", 2011, b"held"), revisit("b", 2011, b"other", ("a", 2010)))
    assert site_files(hub, snapshot=result.snapshot) == {"a": b"a", "copy": b"held"}
    assert [sentence.split()[3] for sentence in result.absent] == [ROOT + "b"]


def test_a_withdrawn_file_does_not_come_back(hub, take, tmp_path):
    take(response("secret", 2010, b"secret"), response("a", 2010, b"a"))
    hub.withdraw("site", "secret", "Personal data")
    take(revisit("copy", 2011, b"secret"), response("secret", 2011, b"newer"), response("secret", 2011, b"twin"))
    take(response("secret", 2005, b"older", "403 Forbidden"))
    assert {data for n in range(4) for data in contents(hub, "site", min(n, 2)).values()} == {b"a"}
    assert [row.url for row in exported_rows(hub, tmp_path, all_versions=True)] == [ROOT + "a"]
    assert_valid(hub)


@pytest.mark.parametrize("link", ["request names response", "response names request", "neighbours", "request first"])
def test_the_answer_to_a_post_is_kept_apart(hub, other_hub, take, tmp_path, link):
    when = "2020-06-01T12:00:05Z"
    to_request = {"Concurrent_To": "<urn:x:q>"} if link == "response names request" else {}
    to_response = {"Concurrent_To": "<urn:x:r>"} if link == "request names response" else {}
    answer = response("form", when, b"ok", Record_ID="<urn:x:r>", **to_request)
    post = request("form", when, "POST", Record_ID="<urn:x:q>", **to_response)
    page = (response("form", 2020, b"page"), request("form", 2020, "GET"))
    layouts = {"neighbours": (*page, answer, post), "request first": (*page[::-1], post, answer)}
    take(*layouts.get(link, (post, page[0], answer)))
    assert (site_files(hub), unfiled_payloads(hub)) == ({"form": b"page"}, [b"ok"])
    exported_rows(hub, tmp_path, all_versions=True)
    import_source(other_hub, tmp_path / "out.warc.gz")
    assert contents(other_hub) == contents(hub)


ANSWERS = {
    "one": lambda name, when: response(name, when, b"one"),
    "two": lambda name, when: response(name, when, b"two"),
    "repeat": lambda name, when: revisit(name, when, b"one"),
    "gone": lambda name, when: response(name, when, b"", "410 Gone"),
    "moved": lambda name, when: redirect(name, when, "elsewhere"),
}
TIMES = [f"{year}-06-01T12:00:0{second}Z" for year in (2010, 2015, 2020) for second in (0, 1)]
CAPTURES = st.dictionaries(
    st.tuples(st.sampled_from("ab"), st.sampled_from(TIMES)), st.sampled_from(list(ANSWERS)), min_size=2, max_size=7
)


def expected_state(captures):
    """Each address's latest answer. A revisit counts only if some record has its bytes."""
    known = {
        key: answer for key, answer in sorted(captures.items()) if answer != "repeat" or "one" in captures.values()
    }
    latest = {name: answer for (name, _), answer in known.items()}
    files = {
        name: b"two" if answer == "two" else b"one"
        for name, answer in latest.items()
        if answer in ("one", "two", "repeat")
    }
    return files, {name for name, answer in latest.items() if answer == "moved"}


@settings(max_examples=12)
@given(captures=CAPTURES, data=st.data())
def test_any_order_and_any_split_give_the_same_current_state(tmp_path_factory, captures, data):
    check_orders(tmp_path_factory, captures, data)


def check_orders(tmp_path_factory, captures, data):
    folder = tmp_path_factory.mktemp("orders")
    records = [ANSWERS[answer](*key) for key, answer in captures.items()]
    import_source(plain := quiet_hub(folder / "plain"), write_warc(folder / "all.warc", *records), package="site")
    places = st.tuples(st.integers(0, 2), st.integers(0, 1))
    for record in data.draw(st.permutations(records)):
        job, part = data.draw(places)
        (folder / f"job{job}").mkdir(exist_ok=True)
        with (folder / f"job{job}/{part}.warc").open("ab") as file:
            file.write(record)
    mixed = quiet_hub(folder / "mixed")
    for job in sorted(folder.glob("job*")):
        import_source(mixed, job, package="site")

    def state(hub):
        current = hub.package("site").current
        dates = {path: current.file(path).captured for path in site_files(hub)}
        return site_files(hub), set(read_redirects(current)), dates, current.captured

    assert state(mixed) == state(plain)
    assert state(mixed)[:2] == expected_state(captures)
    assert exported_rows(mixed, folder, all_versions=True) == exported_rows(plain, folder, all_versions=True)


@pytest.mark.slow
@settings(max_examples=200)
@given(captures=CAPTURES, data=st.data())
def test_many_more_orders_and_splits(tmp_path_factory, captures, data):
    check_orders(tmp_path_factory, captures, data)
