"""Requisites on other hosts. Every host is a loopback server of the test's own."""

import threading
import time

import pytest

from crate_server import UsageError
from crate_server.harvesting.crawler import CrawlLimits
from crate_server.harvesting.reviewing import accept
from tests.support.scripted_site import host_of, left_out, links, path_on, redirect, reply, scripted_site


def images(*urls):
    return "".join(f'<img src="{url}">' for url in urls)


@pytest.fixture
def cdn(site, other_site):
    other_site.update({"/s.css": "a{background:url(i.png)}", "/i.png": "png", "/page.html": "page"})
    site["/"] = f'<link rel=stylesheet href="{other_site.url}/s.css">' + links(f"{other_site.url}/page.html")
    return other_site


def test_by_default_only_the_site_is_contacted_and_the_rest_is_named(site, cdn, archive):
    archive.crawl(site.url)
    assert cdn.connections == 0
    assert left_out(archive.package) == {"requisites": (path_on(cdn, "s.css"),)}
    assert archive.package.current.head.omissions[0].detail == host_of(cdn)


def test_an_allowed_host_gives_requisites_and_theirs_but_no_links(site, cdn, archive):
    assert archive.crawl(site.url, allow_hosts=[host_of(cdn)]).other_hosts == {host_of(cdn): 1}
    assert cdn.asked() == ["/robots.txt", "/s.css", "/i.png"]
    assert archive.package.current.file(path_on(cdn, "i.png")).url == f"{cdn.url}/i.png"
    assert left_out(archive.package) == {}


def test_a_later_run_fills_in_keeps_and_revalidates(site, cdn, archive, loopback_is_public):
    archive.crawl(site.url)
    assert archive.crawl(site.url, requisites="any").changes == {"added": 2}
    assert ("requisites", "any") in archive.package.current.head.capture.options
    cdn.requests.clear()
    assert archive.crawl(site.url, requisites="any").snapshot is None
    assert all(request.headers["If-None-Match"] for request in cdn.requests[1:]) and len(cdn.requests) == 3

    cdn.requests.clear()
    site["/"] += "More."
    cdn["/i.png"] = "new"
    assert archive.crawl(site.url).changes == {"changed": 1}
    assert (cdn.requests, left_out(archive.package)) == ([], {})
    archive.crawl(site.url, requisites="any")
    assert archive.files()[path_on(cdn, "i.png")] == b"new"


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]", "2130706433", "0x7f.1"])
def test_a_private_address_is_never_connected_to(site, other_site, archive, host):
    site["/"] = images(other_site.url.replace("127.0.0.1", host) + "/a.png")
    result = archive.crawl(site.url, requisites="any")
    assert (other_site.connections, result.failures) == (0, ())
    assert list(left_out(archive.package)) == ["private-address"]


def test_nor_after_a_redirect_of_a_file_or_of_robots_txt(site, other_site, archive):
    with scripted_site() as allowed, scripted_site() as moved:
        allowed["/a.png"] = redirect(f"{other_site.url}/a.png")
        moved["/robots.txt"] = redirect(f"{other_site.url}/robots.txt")
        site.update({"/": images("b.png", f"{allowed.url}/a.png", f"{moved.url}/c.png")})
        site["/b.png"] = redirect(f"{other_site.url}/b.png")
        archive.crawl(site.url, requisites="any", allow_hosts=[host_of(allowed), host_of(moved)])
        assert path_on(moved, "c.png") not in left_out(archive.package)["private-address"]
    assert other_site.connections == 0
    assert left_out(archive.package)["private-address"] == (path_on(other_site, "a.png"), path_on(other_site, "b.png"))


def test_a_host_that_is_marked_out_is_left_alone_unless_named(site, cdn, archive, loopback_is_public):
    (archive.folder / "appraisal.toml").write_text(f'[[domain]]\nhost = "{host_of(cdn)}"\nscope = "out"\n')
    archive.crawl(site.url, requisites="any")
    assert (cdn.connections, left_out(archive.package)) == (0, {"out-of-scope": (path_on(cdn, "s.css"),)})
    assert archive.crawl(site.url, requisites="any", allow_hosts=[host_of(cdn)]).files == 3


def test_a_linked_file_that_is_also_a_requisite_is_followed_to_its_host(site, cdn, archive):
    site.update({"/": links("i.png", "b.html"), "/b.html": images("i.png"), "/i.png": redirect(f"{cdn.url}/i.png")})
    archive.crawl(site.url, allow_hosts=[host_of(cdn)])
    assert path_on(cdn, "i.png") in archive.files()
    site["/"] += "More."
    archive.crawl(site.url)
    assert left_out(archive.package) == {}


def test_each_host_has_its_own_robots_txt_even_if_the_site_s_is_ignored(site, cdn, archive, loopback_is_public):
    site["/robots.txt"] = "User-agent: *\nDisallow: /s.css"
    cdn["/robots.txt"] = "User-agent: *\nDisallow: /i.png"
    for ignore in (False, True):
        archive.crawl(site.url, requisites="any", ignore_robots=ignore)
        assert left_out(archive.package) == {"disallowed": (path_on(cdn, "i.png"),)}
    assert "/i.png" not in cdn.asked()


def test_a_slow_host_keeps_its_own_pace_and_holds_up_nobody(site, cdn, archive):
    site_is_done = threading.Event()
    cdn["/robots.txt"] = lambda handler: (
        site_is_done.wait(10) and reply(200, "User-agent: *\nCrawl-delay: 0.03")(handler)
    )
    site["/"] = images(*(f"{cdn.url}/{number}.png" for number in range(10))) + links("0")
    site.update({f"/{number}": links(number + 1) for number in range(20)})
    site["/20"] = lambda handler: site_is_done.set() or reply(200, "last")(handler)
    assert archive.crawl(site.url, allow_hosts=[host_of(cdn)]).failures == ()
    assert site.requests[-1].time < cdn.requests[1].time
    assert cdn.requests[-1].time - site.requests[-1].time >= 9 * 0.03


def test_a_host_gets_no_more_requests_at_once_than_the_site(site, cdn, archive):
    under_way, counts = [], []

    def slowly(handler):
        under_way.append(handler)
        counts.append(len(under_way))
        time.sleep(0.02)
        under_way.remove(handler)
        reply(404)(handler)

    cdn.fallback = slowly
    site["/"] = images(*(f"{cdn.url}/{number}.png" for number in range(10)))
    archive.crawl(site.url, allow_hosts=[host_of(cdn)], concurrency=2)
    assert (len(counts), max(counts)) == (11, 2)


@pytest.mark.parametrize(
    ("robots", "files", "most_requests"),
    [(reply(503), reply(200), 2), (reply(404), reply(503), 9), (reply(404), reply(429, Retry_After=9999), 3)],
    ids=["no robots.txt", "down", "wants a long rest"],
)
def test_a_dead_host_is_soon_given_up_and_is_no_outage(site, cdn, archive, robots, files, most_requests):
    cdn.update({"/robots.txt": robots})
    cdn.fallback = files
    site["/"] = images(*(f"{cdn.url}/{number}.png" for number in range(30)))
    result = archive.crawl(site.url, allow_hosts=[host_of(cdn)])
    assert (result.files, len(result.failures)) == (1, 30)
    assert len(cdn.requests) <= most_requests


def test_a_delay_beyond_the_time_limit_costs_only_that_host(site, cdn, archive):
    cdn["/robots.txt"] = "User-agent: *\nCrawl-delay: 5000"
    site.update({"/": site["/"] + links("a"), "/a": links("b"), "/b": "b"})
    result = archive.crawl(site.url, allow_hosts=[host_of(cdn)], limits=CrawlLimits(max_time=60))
    assert (result.files, left_out(archive.package)) == (3, {"max-time": (path_on(cdn, "s.css"),)})


def test_limits_exclusions_and_review_cover_other_hosts(site, cdn, archive):
    cdn["/i.png"] = "x" * 1000
    allowed = {"allow_hosts": [host_of(cdn)]}
    assert archive.crawl(site.url, limits=CrawlLimits(max_file_size=500), **allowed).limits_hit == {"max-file-size": 1}
    assert archive.crawl(site.url, exclude=["*.png"], **allowed).excluded.files == 1
    assert archive.crawl(site.url, clear_excludes=True, review=True, **allowed).waiting == {"added": 1}
    accept(archive.hub, "site")
    assert archive.files()[path_on(cdn, "i.png")] == b"x" * 1000


def test_a_limit_is_not_blamed_for_a_host_that_is_not_admitted(site, cdn, archive):
    assert archive.crawl(site.url, limits=CrawlLimits(max_pages=1)).limits_hit == {}
    assert list(left_out(archive.package)) == ["requisites"]


def test_a_resumed_crawl_may_admit_more(site, cdn, archive, monkeypatch):
    monkeypatch.setattr("crate_server.harvesting.crawler.walk._CHECKPOINT_SECONDS", -1)
    site.update({"/": site["/"] + links("0"), **{f"/{number}": links(number + 1) for number in range(9)}})

    def interrupt(done, total):
        if done > 6:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        archive.crawl(site.url, progress=interrupt)
    assert archive.crawl(site.url, allow_hosts=[host_of(cdn)]).resumed
    assert path_on(cdn, "i.png") in archive.files()


def test_a_wrong_choice_is_refused_before_any_request(site, archive):
    with pytest.raises(UsageError, match="can only be any"):
        archive.crawl(site.url, requisites="all")
    assert site.connections == 0
