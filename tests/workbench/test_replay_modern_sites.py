"""Sites of today, replayed after their servers have stopped, against what Chromium showed of the live ones."""

import io

import httpx
import pytest
from PIL import Image, ImageChops
from playwright.sync_api import expect

from crate_server.crate import BytesContent, Crate, Expression, Resource
from crate_server.hub import Source
from crate_server.webcontent.paths import path_of_url
from crate_server.workbench.app import Workbench
from tests.support.modern_sites import mkdocs_site, react_site, two_host_site
from tests.support.servers import serve_wsgi
from tests.support.workbench import chromium

WIDTH, HEIGHT = 1000, 500
ROUNDING = 4
"""By how many levels of 255 a pixel may differ. Chromium blends shadows slightly differently in a frame."""
SETTLED = """async () => {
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


def store(hub, site, urls):
    with hub.update("site", Source("Captured.", "CAPTURE", site.url)) as update:
        for url in urls:
            if url.startswith("http") and (answer := httpx.get(url, trust_env=False)).is_success:
                path = path_of_url(url, site.url)
                expression = Expression(answer.headers["Content-Type"], BytesContent(answer.content))
                update.add(Crate(path or "/", (), Resource((expression,), path)))
        update.commit()


@pytest.mark.parametrize("serve_site", [mkdocs_site, react_site, two_host_site])
def test_the_replay_matches_the_live_site(page, hub, tmp_path, serve_site):
    with serve_site(tmp_path) as site:
        urls = set()
        page.context.on("request", lambda request: urls.add(request.url))
        page.goto(site.url)
        live = {state: view_of(page, page.main_frame) for state in site.tour(page.main_frame)}
        store(hub, site, urls)

    with serve_wsgi(Workbench(hub.folder)) as url:
        page.goto(f"{url}/packages/site/replay")
        expect(page.locator("#mode")).to_have_text("The snapshot runs on an origin of its own.", use_inner_text=True)
        element = page.wait_for_selector("#replayed")
        element.evaluate("frame => frame.style = 'position: fixed; top: 0'")
        frame = element.content_frame()
        for state in site.tour(frame):
            text, picture = view_of(page, frame)
            assert text == live[state][0], state
            assert max(most for _, most in ImageChops.difference(picture, live[state][1]).getextrema()) <= ROUNDING, (
                state
            )
        expect(page.get_by_label("Address")).to_have_value(site.url + frame.url.split("/", site.url.count("/"))[-1])
        page.goto(f"{url}/packages/site/replay/missing")
        assert page.locator("#missing li").all_inner_texts() == []
