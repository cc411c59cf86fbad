import sys
import threading

import pytest
from playwright.sync_api import expect

from crate_server.linked_data import inference
from crate_server.workbench import context
from crate_server.workbench.app import Workbench
from tests.support.linked_data import exiftool, fedora_item
from tests.support.repositories import hub_with
from tests.support.servers import serve_wsgi
from tests.support.workbench import Visitor, chromium, says

PAGE = "/packages/item/hazards"
MARKUP = "<img src=x onerror=alert(1)>"
RECORD = """<info:fedora/a> <http://purl.org/dc/terms/type> "image" .
<info:fedora/a> <http://purl.org/dc/terms/creator> "Water Department" .
"""


@pytest.fixture
def hub(tmp_path):
    hub = hub_with(tmp_path / "hub")
    fedora_item(hub, RECORD, files=[("a b.jpg", [exiftool(IFD0_Artist=MARKUP)]), ("unread.jpg", [])])
    return hub


def test_findings_in_chromium(hub):
    with serve_wsgi(Workbench(hub.folder)) as url, chromium() as browser:
        page = browser.new_page(viewport={"width": 380, "height": 700})
        page.goto(f"{url}{PAGE}")
        expect(page.locator("#findings")).to_contain_text(f'The file names "{MARKUP}" as its creator')
        expect(page.locator("#unchecked")).to_contain_text("No tool reported the embedded creators and dates of 1 file")
        expect(page.locator("#targets tbody td")).to_have_text(["StillImage", "2"])
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        page.get_by_role("link", name="word-for-class").click()
        expect(page.locator("#findings")).to_contain_text("Remedy: State the class dcmitype:Image")
        page.go_back()
        page.get_by_role("link", name="a b.jpg").click()
        expect(page.locator("main")).to_contain_text("exiftool")


def test_a_request_does_not_wait_for_slow_rules_and_a_withdrawal_shows_at_once(hub, monkeypatch):
    released = threading.Event()
    real = inference.run_worker
    monkeypatch.setattr(inference, "run_worker", lambda task, **rest: released.wait(60) and real(task, **rest))
    monkeypatch.setattr(context, "BUILD_WAIT_SECONDS", 0.05)
    visitor = Visitor(hub)
    assert visitor.client.get(PAGE).status_code == 202
    released.set()
    assert says(visitor.open(PAGE), MARKUP)
    hub.withdraw("item", "a b.jpg", "Libel.")
    assert not says(visitor.open(PAGE), MARKUP)
    visitor.open(f"{PAGE}?rule=embedded-creator", 404)


def test_a_faulty_rule_or_a_missing_extra_is_named(hub, monkeypatch):
    (hub.folder / "rules").mkdir()
    (hub.folder / "rules" / "own.rq").write_text("SELECT")
    assert says(Visitor(hub).open(PAGE), "Not checked. The rule rules/own.rq is not valid SPARQL")
    monkeypatch.setitem(sys.modules, "pyoxigraph", None)
    assert says(Visitor(hub).open(PAGE), "pip install 'crate-server[rdf]'")
