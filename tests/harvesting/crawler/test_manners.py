"""robots.txt, the rate limit, and the limits."""

import threading
import time

import pytest

from crate_server import CrateServerError
from crate_server.harvesting.client import RetryPolicy
from crate_server.harvesting.crawler import CrawlLimits
from crate_server.harvesting.crawler.frontier import Frontier, FrontierEntry
from crate_server.harvesting.crawler.run import delay_for
from crate_server.hub import Package
from tests.support.scripted_site import links, redirect, reply

RULES = "# Règles\nUser-agent: *\nDisallow: /\n\nUser-agent: crate-server\nDisallow: /*secret\nDisallow: /modoai\n"


@pytest.mark.parametrize(
    "rules",
    [RULES.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")]
    + [RULES.upper().replace("SECRET", "secret").replace("MODOAI", "modoai").replace("\n", "\r").encode()]
    + [RULES.encode() + b"# padding\n" * 200_000],
    ids=["bom", "utf-16", "cp1252", "upper case and CR", "huge"],
)
def test_robots_txt_is_obeyed_however_it_was_saved(site, archive, rules):
    site.update({"/robots.txt": rules, "/": links("a/secret", "open", "hop") + '<img src="secret.png">'})
    site.update({"/open": "open", "/hop": redirect("/secret")})
    assert archive.crawl(site.url).disallowed == 3
    assert set(archive.files()) == {"", "open", "robots.txt"}
    assert not [target for target in site.asked() if "secret" in target or "modoai" in target]
    assert all(request.headers["User-Agent"].startswith("crate-server/") for request in site.requests)


@pytest.mark.parametrize(
    ("robots", "message"),
    [(reply(500), "without its rules"), (reply(501), "without its rules"), ("User-agent: *\nDisallow: /", "disallows")],
)
def test_nothing_is_fetched_without_leave(site, archive, robots, message):
    site.update({"/robots.txt": robots, "/": "front"})
    with pytest.raises(CrateServerError, match=message):
        archive.crawl(site.url)
    assert set(site.asked()) == {"/robots.txt"}


def test_a_refused_robots_txt_allows_everything(site, archive):
    site.update({"/robots.txt": reply(403), "/": "front"})
    assert archive.crawl(site.url).files == 1


@pytest.mark.parametrize(("rules", "delay"), [("", 0.05), ("User-agent: *\nCrawl-delay: 0.05", 0)])
def test_the_delay_holds_across_threads(site, archive, rules, delay):
    site.update({"/robots.txt": rules, "/": links(*range(8))})
    start = time.monotonic()
    archive.crawl(site.url, delay=delay, concurrency=8)
    assert all(request.time - start >= number * 0.05 for number, request in enumerate(site.requests))


def test_only_this_machine_is_crawled_without_a_pause_by_default():
    assert [delay_for(url, None) for url in ("https://example.org/", "http://127.0.0.1:8000/")] == [0.5, 0]


def test_concurrency_is_reached_and_not_exceeded(site, archive):
    together = threading.Barrier(3, timeout=60)
    running = []
    peaks = []

    def slow(handler):
        running.append(handler)
        together.wait()
        time.sleep(0.03)
        peaks.append(len(running))
        running.pop()
        reply(200, "page")(handler)

    site.update({"/": links(*range(6)), **{f"/{number}": slow for number in range(6)}})
    assert archive.crawl(site.url, concurrency=3).files == 7
    assert max(peaks) == 3


def test_retry_after_holds_back_every_request(site, archive):
    answers = iter([reply(429, Retry_After=1), reply(200, "worth the wait")])
    site.update({"/": links("busy", "slow", "next"), "/busy": lambda handler: next(answers)(handler), "/next": "next"})
    site["/slow"] = lambda handler: (time.sleep(0.7), reply(200, "slow")(handler))

    archive.crawl(site.url)

    refused, retried = (request.time for request in site.requests if request.target == "/busy")
    [following] = (request.time for request in site.requests if request.target == "/next")
    assert min(retried, following) >= refused + 1
    assert archive.files()["busy"] == b"worth the wait"


def test_a_long_retry_after_ends_the_run_resumably(site, archive):
    site.update({"/": links("busy"), "/busy": reply(503, Retry_After=7200)})
    with pytest.raises(CrateServerError, match="left alone for 7,200 seconds"):
        archive.crawl(site.url)
    assert site.asked().count("/busy") == 1
    site["/busy"] = "calm"
    result = archive.crawl(site.url)
    assert (result.resumed, result.files) == (True, 2)


def calendar(handler):
    month = handler.path.partition("?month=")[2]
    page = links(f"?month={int(month or 0) + 1}") + f'<img src="/moon.png?{month}">'
    reply(200 if month else 404, page, Content_Type="text/html")(handler)


@pytest.mark.parametrize(
    ("limits", "hit", "months"),
    [({"max_depth": 3}, "max-depth", 3), ({"max_pages": 7}, "max-pages", 3), ({"max_size": 200}, "max-size", 3)],
)
def test_a_calendar_ends_at_a_limit_and_at_the_same_place_next_time(site, archive, limits, hit, months):
    site.update({"/": links("cal?month=1")})
    site.fallback = calendar
    for snapshot in (0, None):
        result = archive.crawl(site.url, limits=CrawlLimits(**limits))
        assert (result.snapshot, result.limits_hit) == (snapshot, {hit: 1})
    assert set(archive.files()) == {"", *(f"cal?month={number + 1}" for number in range(months))}
    assert f'"outcome": "{hit}"' in result.log.read_text()


def test_held_pages_do_not_lead_further_into_a_trap(site, archive):
    site.update({"/": links("cal?month=1")})
    site.fallback = calendar
    archive.crawl(site.url, limits=CrawlLimits(max_depth=4))
    site["/"] = "The calendar is no longer linked."
    assert archive.crawl(site.url, limits=CrawlLimits(max_depth=4)).changes == {"changed": 1}


@pytest.mark.parametrize(
    "trap",
    [
        lambda path: reply(200, links("again/x"), Content_Type="text/html"),
        lambda path: reply(200, links(path + path[1:]), Content_Type="text/html"),
        lambda path: reply(200, f'@import "{path}x";', Content_Type="text/css"),
        lambda path: redirect(path + "x"),
    ],
    ids=["repeating folders", "growing address", "endless imports", "endless redirects"],
)
def test_endless_addresses_end_by_themselves(site, archive, trap):
    site.update({"/": links("x"), "/robots.txt": reply(404), "/modoai?verb=Identify": reply(404)})
    site.fallback = lambda handler: (trap(handler.path) if handler.path[1] in "ax" else reply(404))(handler)
    assert archive.crawl(site.url).limits_hit == {"trap": 1}
    assert len(site.requests) < 35


def streaming(site, start, piece, pause):
    def send(handler):
        handler.wfile.write(start)
        while not site.closing.wait(pause):
            handler.wfile.write(piece)

    return send


def test_an_endless_body_meets_the_limit_of_file_size(site, archive):
    site.update({"/": links("endless", "announced", "fine"), "/fine": "fine"})
    site["/endless"] = streaming(site, b"HTTP/1.1 200 OK\r\n\r\n", b"x" * 2**16, 0)
    site["/announced"] = reply(200, Content_Length=10**12)
    result = archive.crawl(site.url, limits=CrawlLimits(max_file_size=10**6))
    assert (result.limits_hit, set(archive.files())) == ({"max-file-size": 2}, {"", "fine"})


def test_servers_that_stall_or_drip_fail_one_page_each(site, archive):
    site.update({"/": links("silent", "head", "body", "fine"), "/fine": "fine"})
    site["/silent"] = lambda handler: site.closing.wait()
    site["/head"] = streaming(site, b"HTTP/1.1 200 OK\r\nX: ", b"x", 0.1)
    site["/body"] = streaming(site, b"HTTP/1.1 200 OK\r\n\r\n", b"x", 0.1)
    result = archive.crawl(site.url, concurrency=4, patience=RetryPolicy(attempts=1, timeout=1))
    assert [failure.path for failure in result.failures] == ["body", "head", "silent"]
    assert set(archive.files()) == {"", "fine"}


def test_the_time_limit_cuts_a_stalled_request_and_keeps_what_came(site, archive):
    site.update({"/": links("silent"), "/silent": lambda handler: site.closing.wait()})
    result = archive.crawl(site.url, limits=CrawlLimits(max_time=1.5))
    assert (result.limits_hit, result.files) == ({"max-time": 1}, 1)


def test_the_frontier_is_bounded_and_never_ahead_of_the_update(tmp_path):
    frontier = Frontier(tmp_path, "run", None, capacity=3)
    for number in range(10):
        frontier.add(FrontierEntry(str(number), f"/{number}"))
    assert (frontier.length, frontier.overflowed) == (3, True)
    frontier.save(5)
    frontier.close()

    for checkpoint, length in ((6, 3), (5, 3), (4, 0)):
        frontier = Frontier(tmp_path, "run", checkpoint, capacity=3)
        assert frontier.length == length
        frontier.close()


def test_the_snapshot_records_how_it_was_crawled_and_what_was_left_out(site, archive):
    site.update({"/robots.txt": "User-agent: *\nDisallow: /secret", "/": links("secret", "broken", "big", "gone")})
    site.update({"/broken": reply(403), "/big": "x" * 5000})
    result = archive.crawl(site.url, limits=CrawlLimits(max_file_size=1000), allow_hosts=iter(["cdn.test"]))
    head = Package(archive.hub.package_folder(result.package)).current.head
    assert (head.capture.method, head.capture.address) == ("crawl", f"{site.url}/")
    assert {("max-file-size", "1000"), ("allow-host", "cdn.test")} <= set(head.capture.options)
    assert [(omission.reason, omission.paths, omission.detail) for omission in head.omissions] == [
        ("failed", ("broken",), "the server answered 403 Forbidden"),
        ("max-file-size", ("big",), None),
        ("disallowed", ("secret",), None),
    ]
