"""The pages of the full-text search."""

import threading

from playwright.sync_api import expect

from crate_server.appraisal.search import filling
from crate_server.hub import Hub
from crate_server.workbench.app import Workbench
from crate_server.workbench.pages import text_search
from tests.support.hubs import capture
from tests.support.servers import serve_wsgi
from tests.support.workbench import Visitor, chromium, says, words

HOSTILE = "&lt;img src=x onerror=alert(1)&gt;"


def test_results_are_paged_and_damage_and_unread_files_are_said(hub, visitor):
    capture(hub, {f"{number:02}.txt": b"heron %d" % number for number in range(25)} | {"old.txt": b"caf\xe9 noir"})
    capture(hub, {"a.txt": b"heron"}, "broken")
    (hub.package_folder("broken") / "mastermets.xml").write_text("")
    page = visitor.open("/search?q=heron")
    assert words(page, "//h2") == ["25 files found"]
    assert says(page, "broken was not searched")
    assert words(visitor.follow(page, "Next"), "//*[@id='hits']//a") == [f"{number}.txt" for number in range(20, 25)]
    assert says(page, "1 file could not be read in full")
    assert says(visitor.follow(page, "See which"), "old.txtsiteThe file declares no encoding")


def test_mistakes_are_explained_beside_the_form(hub, visitor, tmp_path):
    assert says(Visitor(Hub(tmp_path / "none")).open("/search?q=x"), "nothing to search")
    capture(hub, {"a.txt": b"heron"})
    assert says(visitor.open("/search"), "Find words")
    assert says(visitor.open("/search?q=egret"), "0 files found")
    for query, message in {"*": "Give a word", "x&series=S": "series 'S'", "x&package=p": "no package 'p'"}.items():
        page = visitor.open(f"/search?q={query}", 400)
        assert says(page, message)
        assert page.xpath("//input[@name='q']/@value") == [query[0]]


def test_a_hub_that_cannot_be_written_says_why(hub, visitor):
    capture(hub, {"a.txt": b"heron"})
    hub.package("site").cache_dir.write_text("Permissions would not stop root.")
    assert says(visitor.open("/search?q=heron"), "is not up to date, and cannot be written")


def test_a_first_build_keeps_no_request_waiting_and_hides_no_other_package(hub, visitor, monkeypatch):
    capture(hub, {"a.txt": b"heron"}, "ready")
    visitor.open("/search?q=heron")
    capture(hub, {"b.txt": b"heron"}, "large")
    may_read = threading.Event()
    read_text = filling.read_text
    monkeypatch.setattr(filling, "read_text", lambda *arguments: may_read.wait(60) and read_text(*arguments))
    monkeypatch.setattr(text_search, "BUILD_WAIT_SECONDS", 0.05)
    partial, empty = (visitor.client.get(f"/search?q={word}") for word in ("heron", "egret"))
    may_read.set()
    assert (partial.status_code, empty.status_code) == (202, 202)
    assert "large is not searched yet" in partial.text
    assert "1 file found so far" in partial.text
    assert ("refresh" in partial.text, "refresh" in empty.text, "0 files" in empty.text) == (False, True, False)
    assert says(visitor.open("/search?q=heron"), "2 files found")


def test_searching_in_chromium(hub):
    capture(hub, {"café.html": f"<title>Café {HOSTILE}</title><p>Le CAFÉ {HOSTILE} 東京都".encode(), "b.txt": b"cafe"})
    hub.restrict("site", "café.html")
    with serve_wsgi(Workbench(hub.folder)) as url, chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 700})
        page.goto(f"{url}/search")
        page.get_by_label("Words to find").fill("cafe")
        page.keyboard.press("Enter")
        expect(page.locator("#hits > li")).to_have_count(2)
        page.get_by_label("Words to find").fill("cafe 東京")
        page.get_by_label("Type").select_option("Web pages")
        page.get_by_role("button", name="Search").click()
        expect(page.locator("#hits mark")).to_have_text(["Café", "CAFÉ", "東京"])
        expect(page.locator("#hits .tag")).to_have_text("Closed")
        expect(page.locator("#hits p")).to_have_text("Le CAFÉ <img src=x onerror=alert(1)> 東京都")
        expect(page.get_by_label("Type")).to_have_value("html")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        page.locator("#hits a").click()
        assert "café.html" in page.inner_text("main")
