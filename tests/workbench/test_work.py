"""Jobs and alerts."""

import shutil
import threading

import pytest
from werkzeug.middleware.shared_data import SharedDataMiddleware
from werkzeug.wrappers import Response

from crate_server import create_app
from crate_server.hub import Capture, Source
from crate_server.workbench.status import status_of
from tests.support.hubs import SITE, capture
from tests.support.page_images import DESCRIBED, SCANNED, jp2
from tests.support.reference import SAMPLE_SITE
from tests.support.scripted_site import links, reply, scripted_site
from tests.support.servers import serve_wsgi
from tests.support.workbench import link, says, words


def alerts(visitor):
    return words(visitor.open("/"), "//*[@id='alerts']//li/span")


@pytest.fixture
def publisher(tmp_path):
    app = create_app(root=SAMPLE_SITE, state_dir=tmp_path / "state", plugin=[], page_size=2)
    yield app
    app.close()


@pytest.mark.parametrize("refusal", [404, 403])
def test_a_site_without_an_endpoint_is_crawled(hub, visitor, refusal):
    def missing(environ, start_response):
        return Response(status=refusal if "modoai" in environ["PATH_INFO"] else 404)(environ, start_response)

    with serve_wsgi(SharedDataMiddleware(missing, {"/": str(SAMPLE_SITE)})) as url:
        done = visitor.submit(visitor.open("/"), "Harvest", url=f" {url}/index.html ")
        assert says(done, "Crawl of")
        assert says(done, "5 added")
        assert says(visitor.submit(visitor.follow(done, "Open the package"), "Crawl again"), "Nothing has changed")


@pytest.mark.parametrize("has_log", [True, False], ids=["run log", "snapshot"])
@pytest.mark.parametrize(
    ("activity", "button", "url"),
    [
        ("Crawled http://a.test/b/; the analysis ran at the archive.", "Crawl again", "http://a.test/b/"),
        ("Harvested the set image of http://a.test/oai over OAI-PMH.", "Harvest again", "http://a.test/oai"),
    ],
)
def test_a_capture_that_left_only_a_sentence_can_be_repeated(hub, visitor, has_log, activity, button, url):
    capture(hub, {"a.txt": b"a"}, source=Source(activity, "CAPTURE", "http://a.test/"))
    if not has_log:
        shutil.rmtree(hub.work_dir("site") / "logs")
    page = visitor.open("/packages/site/")
    assert page.xpath("//form[.//button = $button]/input[@name='url']/@value", button=button) == [url]


def test_a_new_capture_is_repeated_by_its_fields_whatever_its_sentence(hub, visitor):
    source = Source("Harvested by hand.", "CAPTURE", "http://a.test/", capture=Capture("crawl", "http://b.test/"))
    capture(hub, {"a.txt": b"a"}, source=source)
    page = visitor.open("/packages/site/")
    assert page.xpath("//form[.//button = 'Crawl again']/input[@name='url']/@value") == ["http://b.test/"]


def test_a_harvest_shows_its_progress_and_can_be_stopped_and_resumed(hub, visitor, publisher):
    is_midway = threading.Event()
    may_go_on = threading.Event()

    def slow(environ, start_response):
        if "resumptionToken" in environ["QUERY_STRING"]:
            is_midway.set()
            may_go_on.wait(60)
        return publisher(environ, start_response)

    with serve_wsgi(slow) as url:
        home = visitor.open("/")
        form = dict(home.forms[0].form_values()) | {"url": url}
        address = visitor.client.post("/collect", data=form).location
        assert is_midway.wait(60)
        assert visitor.client.post("/collect", data=form).location == address
        running = visitor.open(address)
        assert says(running, "so far")
        assert running.xpath("//noscript/meta/@http-equiv") == ["refresh"]
        visitor.client.post(f"{address}/stop", data=form)
        may_go_on.set()
        assert says(visitor.submit(running, "Stop"), "Stopped.")
        assert hub.names() == []
        assert says(visitor.submit(home, "Harvest", url=url), "5 added")


def test_a_bad_address_and_a_failed_harvest_are_explained(visitor):
    refused = visitor.submit(visitor.open("/"), "Harvest", 400, url="file:///x")
    assert says(refused, "is not a web address")
    assert refused.xpath("//input[@id='url']/@value") == ["file:///x"]
    with serve_wsgi(Response(status=401)) as url:
        assert says(visitor.submit(refused, "Harvest", url=url), "401")


def test_damage_is_found_announced_withheld_and_repaired(hub, visitor, publisher):
    with serve_wsgi(publisher) as url:
        overview = visitor.follow(visitor.submit(visitor.open("/"), "Harvest", url=url), "Open the package")
        assert says(visitor.submit(overview, "Validate"), "Intact.")
        package = hub.package(*hub.names())
        stored = package.locate(package.current.file("barr.html").content.location)
        stored.chmod(0o644)
        stored.write_bytes(stored.read_bytes().upper())
        file = visitor.follow(overview, "barr.html")
        assert says(file, "does not match its digest")
        assert visitor.get(link(file, "Download")).status_code == 500
        assert says(visitor.submit(overview, "Validate"), "barr.html")
        assert alerts(visitor) == ["The last fixity check found damage."]
        fixity = visitor.follow(visitor.open("/"), "See the damage")
        assert says(visitor.submit(fixity, "Repair from the site"), "1 damaged file repaired")
    assert "validate it again" in alerts(visitor)[0]
    visitor.submit(fixity, "Validate")
    assert alerts(visitor) == []


def test_an_unreadable_package_does_not_hide_the_others(hub, visitor):
    for name in ("broken", "sound"):
        capture(hub, {"a": b""}, name)
    (hub.package_folder("broken") / "mastermets.xml").unlink()
    home = visitor.open("/")
    assert len(home.xpath("//tbody/tr")) == 2
    assert says(visitor.submit(visitor.follow(home, "See the damage"), "Validate"), "mastermets.xml")


def test_failed_records_are_an_alert_until_a_clean_run(hub, visitor):
    capture(hub, {"a": b""})
    with hub.update("site", SITE) as update:
        for number in range(51):
            update.log.write("failure", path=f"{number}.pdf", reason="it was torn")
    assert alerts(visitor) == ["51 records failed in the last harvest."]
    failures = visitor.follow(visitor.open("/"), "See what failed")
    assert words(visitor.follow(failures, "Next"), "//td") == ["50.pdf", "it was torn"]
    capture(hub, {"a": b""})
    assert alerts(visitor) == []


@pytest.mark.parametrize(
    ("before", "after", "is_large"), [(30, 21, False), (30, 20, True), (12, 24, True), (3, 2, False)]
)
def test_a_large_change_is_an_alert(hub, before, after, is_large):
    for count in (before, after):
        capture(hub, {str(n): b"" for n in range(count)})
    assert [alert.kind for alert in status_of(hub, "site").alerts] == ["change"] * is_large


def test_every_format_can_be_downloaded(hub, visitor):
    capture(hub, {"index.html": b"<title>Front</title>", "umn1.jp2": jp2(), "meta.yml": SCANNED})
    hub.describe("site", DESCRIBED)
    overview = visitor.open("/packages/site/")
    for name in overview.xpath("//select[@name='format']/option/@value"):
        done = visitor.submit(overview, "Export", format=name)
        assert says(done, "Ready."), words(done)
        assert visitor.get(link(done, "Download")).data[:2] in (b"PK", b"<?", b"\x1f\x8b")


def test_a_crawl_says_what_it_left_out(visitor):
    pages = {"/": links("private", "lost", "gone", "shut"), "/robots.txt": "User-agent: *\nDisallow: /private"}
    with scripted_site(pages | {"/shut": reply(403)}) as site:
        done = visitor.submit(visitor.open("/"), "Harvest", url=site.url)
    assert says(done, "The site answered 404 or 410 for 2 URLs. Its robots.txt disallows 1 URL.")
    assert says(done, " B. 1 record failed.")


@pytest.mark.parametrize(
    ("encoding", "word", "sent"),
    [("shift_jis", "日本", "%93%FA%96%7B"), ("cp1252", "café", "caf%E9"), ("utf-8", "café", "caf%C3%A9")],
)
def test_the_replay_finds_a_query_that_was_crawled_in_its_pages_encoding(visitor, encoding, word, sent):
    front = f"<meta charset={encoding}>{links(f'find?q={word}')}".encode(encoding)
    with scripted_site({"/": front, f"/find?q={sent}": "<p>Found"}) as site:
        done = visitor.submit(visitor.open("/"), "Harvest", url=site.url)
    replay = visitor.follow(visitor.follow(done, "Open the package"), "Step into the site")
    assert visitor.follow(visitor.open(replay.xpath("//iframe/@src")[0]), "link").text_content() == "Found"
