"""A later crawl stores what changed, and never mistakes trouble for a removal."""

import shutil

import pytest

from crate_server import CrateServerError, UsageError
from crate_server.harvesting.crawler import CrawlLimits, walk
from tests.support.scripted_site import links, reply

MONDAY = "Mon, 05 Jan 2026 10:00:00 GMT"
TUESDAY = "Tue, 06 Jan 2026 10:00:00 GMT"


@pytest.fixture
def crawled(site, archive):
    site.update({"/": links("a.html", "b.html", "late.html"), "/a.html": links("c.html"), "/b.html": "b"})
    site["/c.html"] = "c"
    archive.crawl(site.url)
    site.requests.clear()
    return archive.files()


@pytest.mark.parametrize("work_is_lost", [False, True])
def test_an_unchanged_site_is_asked_conditionally(site, archive, crawled, work_is_lost):
    if work_is_lost:
        shutil.rmtree(archive.folder / "work")
    result = archive.crawl(site.url)
    assert (result.snapshot, result.records) == (None, 0)
    assert {request.target for request in site.requests if request.headers["If-None-Match"]} == {
        f"/{path}" for path in crawled
    }


def test_a_damaged_frontier_costs_nothing(site, archive, crawled):
    (archive.hub.work_dir("site") / "crawl.sqlite").write_bytes(b"not a database" * 100)
    assert archive.crawl(site.url).snapshot is None


def test_links_of_unchanged_pages_are_followed(site, archive, crawled):
    site.update({"/late.html": "was missing", "/c.html": "edited"})
    assert archive.crawl(site.url).changes == {"added": 1, "changed": 1}


def test_pages_that_lost_their_links_are_still_visited(site, archive, crawled):
    site.update({"/": "no links", "/a.html": links("new.html"), "/new.html": "new", "/b.html": reply(410)})
    assert archive.crawl(site.url).changes == {"added": 1, "changed": 2, "removed": 1}
    assert set(archive.files()) == {"", "a.html", "c.html", "new.html"}
    del site["/c.html"]
    assert archive.crawl(site.url).changes == {"removed": 1}


def cut_short(handler):
    reply(200, "half", Content_Length=100)(handler)
    handler.close_connection = True


@pytest.mark.parametrize(
    "trouble",
    [
        *(reply(status) for status in (403, 500, 503, 206, 301)),
        reply(200, "not gzip", Content_Encoding="gzip"),
        reply(302, Location="/a.html"),
        cut_short,
    ],
)
def test_a_page_in_trouble_is_kept_and_reported(site, archive, crawled, trouble):
    site["/a.html"] = trouble
    result = archive.crawl(site.url)
    assert [failure.path for failure in result.failures] == ["a.html"]
    assert (result.snapshot, archive.files()) == (None, crawled)
    assert '"event": "failure", "path": "a.html"' in result.log.read_text()


def test_limits_and_robots_txt_remove_nothing(site, archive, crawled):
    for limit in ("max_depth", "max_pages", "max_size", "max_file_size"):
        site["/b.html"] = reply(200, "b" * (2 if limit == "max_file_size" else 1), Content_Type="text/html")
        result = archive.crawl(site.url, limits=CrawlLimits(**{limit: 1}))
        assert (result.snapshot, list(result.limits_hit)) == (None, [limit.replace("_", "-")])
    site.update({"/robots.txt": "User-agent: *\nDisallow: /b", "/b.html": reply(404)})
    assert archive.crawl(site.url).changes == {"added": 1}


@pytest.mark.parametrize("status", [404, 503])
def test_an_outage_stops_the_crawl_and_removes_nothing(site, archive, crawled, status):
    pages = dict(site)

    def fall_over(handler):
        site.clear()
        site.fallback = reply(status)
        site.fallback(handler)

    site["/c.html"] = fall_over
    with pytest.raises(CrateServerError, match=f"went down during the crawl.*{status}"):
        archive.crawl(site.url)
    with pytest.raises(CrateServerError, match=f"answered {status}"):
        archive.crawl(site.url)

    site.update(pages)
    site.fallback = reply(404)
    result = archive.crawl(site.url)
    assert (result.resumed, result.snapshot, result.failures) == (True, None, ())


def test_an_exception_from_the_progress_callback_stops_the_crawl_resumably(site, archive, monkeypatch):
    monkeypatch.setattr(walk, "_CHECKPOINT_SECONDS", 0)
    site.update({f"/{number}": links(number + 1) for number in range(9)})
    site.update({"/": links(0), "/9": "The end."})

    def stop_halfway(done, total):
        if done >= 6:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        archive.crawl(site.url, progress=stop_halfway)
    site.requests.clear()
    told = []
    result = archive.crawl(site.url, progress=lambda *counts: told.append(counts))
    assert (result.resumed, result.files, told[-1]) == (True, 11, (12, 12))
    assert "/3" not in site.asked()


def dated(body, modified):
    """As careless servers do, it answers 304 whatever the date that it is asked with."""
    return lambda handler: (
        reply(304, Last_Modified=modified)
        if handler.headers["If-Modified-Since"]
        else reply(200, body, Last_Modified=modified)
    )(handler)


def test_a_new_date_alone_is_no_change_but_is_asked_with(site, archive):
    site["/"] = dated("same", MONDAY)
    archive.crawl(site.url)
    site["/"] = dated("same", TUESDAY)
    assert archive.crawl(site.url).snapshot is None
    assert archive.crawl(site.url).records == 0
    site["/"] = dated("from a backup", MONDAY)
    assert archive.crawl(site.url).changes == {"changed": 1}


def test_a_date_that_is_not_yet_past_is_not_relied_on(site, archive):
    for body in ("first", "second"):
        site["/"] = dated(body, "Fri, 01 Jan 2100 00:00:00 GMT")
        archive.crawl(site.url)
        assert archive.files() == {"": body.encode()}


def test_full_sees_through_a_false_304_and_repairs_damage(site, archive):
    site.update({"/": links("a", "b"), "/a": dated("first", MONDAY), "/b": "b"})
    archive.crawl(site.url)
    site["/a"] = dated("second", MONDAY)
    copy = archive.package.locate(archive.package.current.file("b").content.location)
    copy.unlink()
    copy.write_text("x")

    assert archive.crawl(site.url).snapshot is None
    assert archive.crawl(site.url, full=True).repaired == 1
    assert [archive.files()[name] for name in "ab"] == [b"second", b"b"]


def test_a_withdrawn_page_stays_out_but_leads_on(site, archive):
    site["/"] = site["/index.html"] = "secret" + links("a")
    site["/a"] = "a"
    archive.crawl(site.url)
    archive.hub.withdraw("site", "index.html", "A secret.")
    site["/"] = site["/index.html"] = "secret" + links("a", "b")
    site["/b"] = "b"
    archive.crawl(site.url)
    assert set(archive.files()) == {"a", "b"}


def test_a_crawl_of_one_folder_keeps_the_rest_of_its_package(site, archive):
    site.update({"/": links("docs/"), "/docs/": "docs"})
    archive.crawl(site.url)
    site.update({"/": reply(404), "/docs/": "edited"})
    assert archive.crawl(f"{site.url}/docs/").changes == {"changed": 1}


def test_another_site_needs_site_moved(site, other_site, archive, crawled):
    other_site.update(site)
    with pytest.raises(UsageError, match="--site-moved"):
        archive.crawl(other_site.url)
    site.requests.clear()
    assert archive.crawl(other_site.url, site_moved=True).changes == {}
    assert (archive.files(), site.requests) == (crawled, [])


@pytest.mark.parametrize("targets", [["a/"], ["a/", "a/index.html"], ["a/index.html", "a/"]])
def test_a_folders_page_is_kept_when_only_its_index_name_goes(site, archive, targets):
    site.update({"/": links(*targets), "/a/": "the page", "/a/index.html": "the page"})
    archive.crawl(site.url)
    assert set(archive.files()) == {"", "a/index.html"}
    del site["/a/index.html"]
    archive.crawl(site.url)
    assert archive.files() == {"": links(*targets).encode(), "a/": b"the page"}
    assert archive.crawl(site.url).snapshot is None


@pytest.mark.parametrize("section", ["/docs/", "/docs"])
def test_a_crawl_of_one_section_does_not_call_the_package_complete(site, archive, section):
    site.update({"/": links("a", "b"), "/a": "a", "/b": "b", section: "docs"})
    assert archive.crawl(site.url, limits=CrawlLimits(max_pages=2)).complete is False
    assert archive.crawl(site.url + section).complete is None
    assert archive.crawl(site.url).complete is True
    assert [archive.crawl(site.url + section, package="docs").complete for _ in range(2)] == [True, True]


def test_a_refresh_header_is_followed_although_its_page_is_unchanged(site, archive):
    def front(handler):
        answer = reply(200, "wait", Content_Type="text/html", ETag='"1"', Refresh="0; url=next")
        (reply(304) if handler.headers["If-None-Match"] else answer)(handler)

    site.update({"/": front, "/next": "next"})
    archive.crawl(site.url, limits=CrawlLimits(max_pages=1))
    assert archive.crawl(site.url).changes == {"added": 1}
