"""A crawl's use of connections and threads."""

import subprocess
import threading

import pytest

from crate_server.harvesting.client import RetryPolicy
from tests.support.commands import CRATE
from tests.support.scripted_site import links, redirect, reply

ONE_ATTEMPT = RetryPolicy(attempts=1)


def chunked_404(handler):
    handler.wfile.write(b"HTTP/1.1 404 Not Found\r\nTransfer-Encoding: chunked\r\n\r\n4\r\ngone\r\n0\r\n\r\n")


def test_bodies_that_are_not_wanted_cost_no_connection(site, archive):
    answers = [
        "page",
        reply(404, "gone"),
        chunked_404,
        redirect("/"),
        reply(302, "moved", Location="/"),
        reply(403, "no"),
    ]
    site.update({f"/{number}": answers[number % 6] for number in range(60)})
    site["/"] = links(*range(60))
    for _ in ("fetched", "unchanged"):
        site.connections = 0
        result = archive.crawl(site.url, concurrency=3)
        assert (result.files, result.missing, len(result.failures)) == (11, 20, 10)
        assert site.connections <= 3


def test_threads_do_not_grow_with_requests_and_end_with_the_crawl(site, archive, monkeypatch):
    started = []
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    site["/"] = links(*range(100))

    assert archive.crawl(site.url, concurrency=2).missing == 100

    # The site has a thread for each connection, and the commit flushes in one.
    assert len(started) - site.connections == 2 + 1
    for thread in started:
        thread.join(30)
        assert not thread.is_alive()


@pytest.mark.parametrize("when", ["while idle", "as the next request comes"])
def test_a_kept_connection_that_the_server_closed_costs_no_file(site, archive, when):
    def once_for_each_connection(handler):
        is_second = hasattr(handler, "has_answered")
        handler.has_answered = True
        handler.close_connection = is_second or when == "while idle"
        if not is_second:
            answers.get(handler.path, reply(404))(handler)

    answers = {f"/{number}": reply(200, "page") for number in range(8)}
    answers["/"] = reply(200, links(*range(8)), Content_Type="text/html")
    site.fallback = once_for_each_connection
    result = archive.crawl(site.url, concurrency=1, patience=ONE_ATTEMPT)
    assert (result.files, result.failures) == (9, ())


def test_a_url_that_always_breaks_its_connection_gets_one_more_attempt_only(site, archive):
    site.update({"/": links("crash"), "/crash": lambda handler: setattr(handler, "close_connection", True)})
    result = archive.crawl(site.url, concurrency=1, patience=ONE_ATTEMPT)
    assert [failure.path for failure in result.failures] == ["crash"]
    assert site.asked().count("/crash") == 2


@pytest.mark.parametrize(("piece", "pause"), [(b"", 1), (b"x", 0.01), (b"x" * 2**16, 0)], ids=["none", "slow", "fast"])
def test_an_endless_error_page_is_not_waited_for(site, archive, monkeypatch, piece, pause):
    def endless(handler):
        handler.wfile.write(b"HTTP/1.1 404 Not Found\r\n\r\n")
        while not site.closing.wait(pause):
            handler.wfile.write(piece)

    monkeypatch.setattr("crate_server.harvesting.connections.MAX_SKIP_SECONDS", 0.05 if pause else 3600)
    site.update({"/": links("endless", "next"), "/endless": endless, "/next": "next"})
    result = archive.crawl(site.url, concurrency=1, patience=RetryPolicy(attempts=1, timeout=3600))
    assert (result.missing, result.files, result.failures) == (1, 2, ())


def test_a_stuck_request_does_not_keep_the_process_alive(site, archive):
    site.update({"/": links("silent"), "/silent": lambda handler: site.closing.wait()})
    limits = ["--max-time", "1s", "--timeout", "1h"]
    subprocess.run([CRATE, "crawl", site.url, "--hub", archive.folder, *limits], check=True, timeout=60)
    assert "/silent" in site.asked()
