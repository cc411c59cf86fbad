"""Which group of a robots.txt is ours, and the options that change how the crawler presents itself."""

import pytest

from crate_server import UsageError
from crate_server.harvesting.crawler.start import site_endpoint
from crate_server.harvesting.robots import RobotsRules
from tests.support.scripted_site import links, reply

LIBRARY = "Mozilla/5.0 (compatible; LibraryBot/1.0; +https://library.example/bot)"


@pytest.mark.parametrize(
    ("name", "agent", "is_ours"),
    [
        *((name, None, True) for name in ("crate-server", "Crate-Server/1.0", "crate-server # us")),
        *((name, None, False) for name in ("crate", "c", "server", "crate-server2", "crate-server-x", "crate*")),
        *((name, LIBRARY, True) for name in ("librarybot", "crate-server")),
        *((name, LIBRARY, False) for name in ("library", "bot", "compatible")),
    ],
)
def test_a_group_is_matched_by_its_whole_product_token(name, agent, is_ours):
    rules = RobotsRules(f"User-agent: *\nDisallow: /all\n\nUser-agent: x\nUser-agent: {name}\nDisallow: /own", agent)
    assert (rules.allows("http://a.test/all"), rules.allows("http://a.test/own")) == (is_ours, not is_ours)


def test_the_probe_for_an_endpoint_obeys_robots_txt(site, caplog):
    site.update({"/": "front", "/robots.txt": "User-agent: *\nDisallow: /modoai\nDisallow: /*?"})
    assert site_endpoint(site.url) is None
    assert site.asked() == ["/robots.txt"]
    assert "limits the search for an endpoint" in caplog.text


@pytest.mark.parametrize("robots", ["User-agent: *\nDisallow: /\nCrawl-delay: 100", reply(500)])
def test_ignoring_robots_txt_and_the_user_agent_are_recorded(site, archive, robots):
    site.update({"/robots.txt": robots, "/": links("a"), "/a": "a"})
    archive.crawl(site.url, ignore_robots=True, user_agent=LIBRARY)
    assert archive.files()["a"] == b"a"
    assert {request.headers["User-Agent"] for request in site.requests} == {LIBRARY}
    assert {("ignore-robots", "true"), ("user-agent", LIBRARY)} <= set(archive.package.current.head.capture.options)


def test_a_run_that_ignored_robots_txt_is_not_resumed_by_one_that_obeys(site, archive, monkeypatch):
    monkeypatch.setattr("crate_server.harvesting.crawler.walk._CHECKPOINT_SECONDS", -1)
    site.update({"/robots.txt": "User-agent: *\nDisallow: /a", "/": links("a"), "/a": links("b"), "/b": links("c")})

    def interrupt(done, total):
        if "/b" in site.asked():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        archive.crawl(site.url, ignore_robots=True, progress=interrupt)
    archive.crawl(site.url)
    assert set(archive.files()) == {"", "robots.txt"}


@pytest.mark.parametrize("agent", ["a\r\nX: y", "bücher", "a" * 501])
def test_a_user_agent_that_no_header_can_carry_is_refused(site, archive, agent):
    with pytest.raises(UsageError, match="--user-agent"):
        archive.crawl(site.url, user_agent=agent)
