"""Sites of today, crawled twice and replayed with their servers stopped, against what Chromium showed of them live."""

import io

import pytest
from PIL import Image, ImageChops
from playwright.sync_api import expect

from crate_server.workbench.app import Workbench
from tests.support.commands import run_crate
from tests.support.modern_sites import mkdocs_site, react_site, two_host_site
from tests.support.servers import serve_wsgi
from tests.support.workbench import chromium

WIDTH, HEIGHT = 1000, 500
ROUNDING = 4
"""By how many levels of 255 a pixel may differ. Chromium blends shadows slightly differently in a frame."""
SETTLED = """async () => {
  document.activeElement.style.caretColor = "transparent";
  await document.fonts.ready;
  await Promise.all([...document.images].map((image) => image.decode()));
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium(partitions_storage=True) as browser:
        yield browser


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": WIDTH, "height": HEIGHT}, reduced_motion="reduce") as context:
        yield context.new_page()


def view_of(page, frame):
    """The text of a frame that fills the window, and its picture once that has stopped changing."""
    page.mouse.move(0, HEIGHT - 1)
    frame.evaluate(SETTLED)
    pictures = [page.screenshot()]
    while (picture := page.screenshot()) != pictures[-1]:
        pictures.append(picture)
        assert len(pictures) < 50
    return frame.inner_text("body"), Image.open(io.BytesIO(picture)).convert("RGB")


@pytest.mark.slow
@pytest.mark.parametrize("serve_site", [two_host_site, mkdocs_site, react_site])
def test_the_replay_matches_the_live_site(page, hub, tmp_path, serve_site):
    with serve_site(tmp_path) as site:
        page.goto(site.url)
        live = {state: view_of(page, page.main_frame) for state in site.tour(page.main_frame)}
        for _ in range(2):
            run_crate("crawl", site.url, "--hub", hub.folder, "--package", "site", *site.crawl_options)
    (snapshot,) = hub.package("site").snapshots
    assert snapshot.summary.is_complete

    with serve_wsgi(Workbench(hub.folder)) as url:
        page.goto(f"{url}/packages/site/replay")
        expect(page.locator("#mode")).to_have_text("The snapshot runs on an origin of its own.", use_inner_text=True)
        element = page.wait_for_selector("#replayed")
        element.evaluate("frame => frame.style = 'position: fixed; top: 0'")
        frame = element.content_frame()
        for state in site.tour(frame):
            text, picture = view_of(page, frame)
            assert text == live[state][0], state
            difference = ImageChops.difference(picture, live[state][1])
            assert max(most for _, most in difference.getextrema()) <= ROUNDING, (state, difference.getbbox())
        expect(page.get_by_label("Address")).to_have_value(site.url + frame.url.split("/", site.url.count("/"))[-1])
        page.goto(f"{url}/packages/site/replay/missing")
        assert page.locator("#missing li").all_inner_texts() == []
