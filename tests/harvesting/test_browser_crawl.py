"""Crawling with Debian's Chromium."""

import io
import shutil
import time
from contextlib import suppress
from types import SimpleNamespace

import psutil
import pytest
from PIL import Image

from crate_server.errors import CrateServerError
from crate_server.harvesting.crawler import CrawlLimits
from crate_server.harvesting.crawler.browser import chromium, find_browser, front_page_screenshot, program, tab
from crate_server.harvesting.crawler.browser.cache_busting import plain_address
from crate_server.hub import AccessPolicy
from crate_server.hub.validation import validate
from tests.support.commands import need_program
from tests.support.scripted_site import Archive, redirect, reply, scripted_site
from tests.support.workbench import Witness

RED = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="200" height="200"><rect width="200" height="200" fill="red"/></svg>'
)
APPLICATION = """<body style="margin:0"><div id=top></div><div style="height:4000px"></div><p id=end>end<script>
const name = (...parts) => parts.join("");
const add = (html) => document.getElementById("top").insertAdjacentHTML("beforeend", html);
import(name("/chunk", ".js"));
fetch("/moved?_=" + Date.now()).then((response) => response.json()).then((data) => add(data.html));
fetch("/data.json?r=" + Math.random());
fetch("/data.json?id=" + Math.random().toString(36) + crypto.randomUUID());
new Worker(name("/worker", ".js"));
new IntersectionObserver(([seen]) => seen.isIntersecting && (new Image().src = "/late.svg")).observe(end);
for (const path of ["/private/a.json", "/excluded.json", "/absent.json", "WITNESS/fetch"]) fetch(path).catch(() => {});
fetch("/graphql", {method: "POST", body: "query"}).catch(() => {});
navigator.sendBeacon("/beacon", "x");
</script>"""
WAYS_OUT = """<link rel=preconnect href=WITNESS><link rel=dns-prefetch href=WITNESS><link rel=prefetch href=WITNESS/p>
<script type=speculationrules>{"prefetch": [{"urls": ["WITNESS/s"]}], "prerender": [{"urls": ["WITNESS/r"]}]}</script>
<iframe src=WITNESS/frame></iframe><iframe id=blank></iframe><form method=post action=/form target=_blank></form>
<a id=out href=WITNESS/blank target=_blank ping=WITNESS/ping></a><script>
const ways = [
  () => new WebSocket("WITNESS".replace("http", "ws")),
  () => new EventSource("WITNESS/events"),
  () => new WebTransport("https://UDP_HOST/").ready,
  () => fetch("/away"),
  () => navigator.serviceWorker.register("/service.js"),
  () => new SharedWorker("/ways.js"),
  () => new Worker("/ways.js"),
  () => window.open("WITNESS/popup"),
  () => out.click(),
  () => document.forms[0].submit(),
  ...[window, blank.contentWindow].map((frame) => async () => {
    const iceServers = [{urls: "stun:UDP_HOST"},
      {urls: "WITNESS?transport=tcp".replace("http://", "turn:"), username: "a", credential: "b"}];
    const peer = new frame.RTCPeerConnection({iceServers});
    peer.createDataChannel("a");
    await peer.setLocalDescription();
  }),
];
Promise.allSettled(ways.map(async (way) => way()));
fetch("/tried.json").then(() => (location.href = "WITNESS/leave"));
</script>"""


@pytest.fixture(scope="module", autouse=True)
def _chromium():
    need_program("chromium", "chromium")


def omissions(archive):
    return {omission.reason: omission for omission in archive.package.current.head.omissions}


def ways_out(witness):
    worker = 'fetch("WITNESS/worker"); new WebSocket("WITNESS".replace("http", "ws"))'
    pages = {"/ways.html": WAYS_OUT, "/ways.js": worker, "/service.js": worker, "/tried.json": "{}"}
    filled = {path: text.replace("WITNESS", witness.url) for path, text in pages.items()}
    return {path: text.replace("UDP_HOST", witness.udp_host) for path, text in filled.items()} | {
        "/away": redirect(f"{witness.url}/redirected")
    }


@pytest.fixture(scope="module")
def crawled(tmp_path_factory):
    """An application that was crawled twice."""
    archive = Archive(tmp_path_factory.mktemp("hub"))
    with Witness() as witness, scripted_site(ways_out(witness)) as site:
        site["/"] = site["/index.html"] = APPLICATION.replace("WITNESS", witness.url)
        site["/robots.txt"] = "User-agent: *\nDisallow: /private/"
        site["/moved"] = redirect("/data.json")
        site["/data.json"] = '{"html": "<img src=/red.svg><a href=/ways.html>on</a>"}'
        site["/worker.js"] = 'importScripts("/in-" + "worker.js")'
        site.update({"/chunk.js": "1", "/in-worker.js": "2", "/red.svg": RED, "/late.svg": RED + " "})
        site.fallback = lambda handler: reply(200 if "?id=" in handler.path else 404, "{}")(handler)
        archive.crawl(site.url, browser=True, exclude=["excluded.json"])
        requests = list(site.requests)
        archive.crawl(site.url, browser=True)
        contacts = witness.contacts(0.1)
    return SimpleNamespace(archive=archive, requests=requests, contacts=contacts)


def test_what_scripts_load_and_link_to_is_stored(crawled):
    wanted = {"chunk.js", "data.json", "worker.js", "in-worker.js", "red.svg", "late.svg", "ways.html"}
    assert wanted <= set(crawled.archive.files())


def test_every_request_is_the_fetchers_and_keeps_its_rules(crawled):
    assert all(request.headers["User-Agent"].startswith("crate-server") for request in crawled.requests)
    asked = [request.target for request in crawled.requests if request.target not in ("/", "/robots.txt")]
    assert len(asked) == len(set(asked))
    assert not {"/private/a.json", "/excluded.json", "/graphql", "/beacon", "/form", "/service.js"} & set(asked)


def test_the_browser_reaches_nothing_by_itself(crawled):
    assert {"tried.json", "ways.js"} <= set(crawled.archive.files())
    assert crawled.contacts == []


def test_what_was_refused_makes_the_snapshot_incomplete(crawled):
    left_out = omissions(crawled.archive)
    assert left_out["disallowed"].paths == ("private/a.json",)
    assert left_out["excluded"].paths == ("excluded.json",)
    assert left_out["browser-refused"].detail == "POST: /graphql"
    assert any(path.endswith("/fetch") for omission in left_out.values() for path in omission.paths)
    assert "browser-failed" not in left_out


def test_a_second_crawl_makes_no_snapshot(crawled):
    assert len(crawled.archive.package.snapshots) == 1


def test_the_screenshot_shows_the_rendered_front_page(crawled):
    package = crawled.archive.package
    with Image.open(io.BytesIO(b"".join(package.read(front_page_screenshot(package.current))))) as picture:
        assert (picture.size, picture.getpixel((100, 100))[:3]) == ((1280, 800), (255, 0, 0))


@pytest.mark.parametrize(("path", "is_shown"), [("index.html", True), ("red.svg", True), ("ways.html", False)])
def test_the_screenshot_is_closed_and_withdrawn_with_what_it_shows(crawled, tmp_path, path, is_shown):
    archive = Archive(shutil.copytree(crawled.archive.folder, tmp_path / "hub"))
    screenshot = front_page_screenshot(archive.package.current)
    archive.hub.restrict("site", path)
    assert bool(AccessPolicy(archive.package).of_file(screenshot)) == is_shown
    archive.hub.withdraw("site", path, "a complaint")
    assert (front_page_screenshot(archive.package.current) is None) == is_shown
    assert archive.package.locate(screenshot.content.location).exists() != is_shown
    assert validate(archive.package.folder).problems == ()


def test_the_screenshot_does_not_replace_the_page_in_a_checkout(crawled, tmp_path):
    crawled.archive.package.checkout(tmp_path / "site", migrated=True)
    assert [path.name for path in (tmp_path / "site").glob("index.*")] == ["index.html"]


@pytest.mark.slow
def test_a_page_that_hangs_costs_only_itself(tmp_path, monkeypatch, caplog):
    pages = {"/": "<a href=hangs></a><a href=well></a>", "/hangs": "<script>for (;;);</script>", "/a.json": "{}"}
    pages["/well"] = "<script>fetch('a.json')</script>"
    render = chromium.Chromium.render

    def impatient(self, url, *arguments, **options):
        monkeypatch.setattr(chromium, "PAGE_SECONDS", 1.5 if url.endswith("hangs") else 60)
        return render(self, url, *arguments, **options)

    monkeypatch.setattr(chromium.Chromium, "render", impatient)
    archive = Archive(tmp_path)
    with scripted_site(pages) as site:
        archive.crawl(site.url, browser=True)
    assert "a.json" in archive.files()
    assert omissions(archive)["browser-failed"].paths == ("hangs",)
    assert "/hangs, because it was still busy after 1.5 seconds" in caplog.text


@pytest.mark.slow
def test_pages_that_crash_never_end_or_kill_the_browser_cost_only_themselves(tmp_path, monkeypatch):
    monkeypatch.setattr(tab, "MAX_SCROLLS", 3)
    pages = {
        "/": "<a href=crashes></a><a href=endless></a><a href=kills></a><a href=polls></a><a href=well></a>",
        "/crashes": "<script>const all = []; for (;;) all.push(new Array(1e6).fill(0.5))</script>",
        "/endless": "<body style=height:2000px><script>onscroll = () => "
        "document.body.style.height = scrollY + 2000 + 'px'</script>",
        "/kills": "<script>fetch('kill')</script>",
        "/polls": "<script>alert(1); setInterval(() => fetch('b.json?' + Date.now()), 100)</script>",
        "/well": "<iframe loading=lazy src=b.json hidden></iframe><script>fetch('a.json')</script>",
        "/a.json": "{}",
        "/b.json": "[]",
    }

    def kill(handler):
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if "nowhere.invalid" in " ".join(child.cmdline()):
                    child.kill()
        reply(404)(handler)

    archive = Archive(tmp_path)
    with scripted_site(pages | {"/kill": kill}) as site:
        archive.crawl(site.url, browser=True)
    assert "a.json" in archive.files()
    assert omissions(archive)["browser-failed"].paths == ("crashes", "endless", "kills")


@pytest.mark.slow
def test_an_interrupted_crawl_resumes_and_a_changed_site_gets_a_new_screenshot(tmp_path, monkeypatch):
    pages = {"/": "<a href=1></a><a href=2></a>", "/1.json": "1", "/2.json": "2"}
    pages |= {f"/{number}": f"<script>fetch('{number}.json')</script>" for number in (1, 2)}
    archive = Archive(tmp_path)
    opened = []
    render = chromium.Chromium.render

    def interrupted_once(self, url, *arguments, **options):
        opened.append(url.rpartition("/")[2])
        if opened == ["", "1", "2"]:
            raise KeyboardInterrupt
        return render(self, url, *arguments, **options)

    monkeypatch.setattr(chromium.Chromium, "render", interrupted_once)
    with scripted_site(pages) as site:
        with pytest.raises(KeyboardInterrupt):
            archive.crawl(site.url, browser=True)
        assert archive.crawl(site.url, browser=True).resumed
        assert opened[3:] == ["", "2"]
        assert site.asked().count("/1.json") == site.asked().count("/2.json") == 1
        site["/"] += "News"
        archive.crawl(site.url, browser=True)
    assert len({front_page_screenshot(snapshot).sha256 for snapshot in archive.package.snapshots}) == 2


@pytest.mark.slow
def test_the_limits_hold_and_waiting_for_the_fetcher_is_not_the_pages_time(tmp_path, monkeypatch):
    monkeypatch.setattr(chromium, "PAGE_SECONDS", 8)
    archive = Archive(tmp_path)
    with scripted_site({"/": "<script>for (let n = 0; n < 30; n++) fetch(n + '.json')</script>"}) as site:
        site.update({f"/{number}.json": str(number) for number in range(30)})
        result = archive.crawl(site.url, browser=True, delay=0.5, limits=CrawlLimits(max_pages=21))
        times = [request.time for request in site.requests if request.target.endswith(".json")]
    assert (len(times), result.limits_hit) == (20, {"max-pages": 10})
    assert times[-1] - times[0] > 9
    assert "browser-failed" not in omissions(archive)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"PATH": "", "CRATE_BROWSER": ""}, "none is on PATH"),
        ({"CRATE_BROWSER": "/no/such"}, "which is no program"),
        ({"CRATE_BROWSER": "false"}, "false does not start"),
    ],
)
def test_a_missing_browser_is_said_before_anything_is_fetched(tmp_path, monkeypatch, variables, message):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with scripted_site() as site, pytest.raises(CrateServerError, match=message):
        Archive(tmp_path).crawl(site.url, browser=True)
    assert site.requests == []


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(program, "find_spec", lambda name: None)
    with pytest.raises(CrateServerError, match=r"crate-server\[browser\]"):
        find_browser()


def test_only_random_fractions_and_the_present_time_are_cache_busters():
    now = time.time()
    iso = time.strftime("%Y-%m-%dT%H%%3A%M%%3A%S.000Z", time.gmtime(now))
    kept = f"v={int(now) - 600}&scale=0.5&id=1234567890123"
    url = f"http://a.test/x?_={int(now * 1000)}&{kept}&t={int(now)}&0.8444218515250481&at={iso}"
    assert plain_address(url, now).target == f"/x?{kept}"
