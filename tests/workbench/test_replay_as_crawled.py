"""What a page loaded in the crawl's browser, it loads again in the replay."""

import pytest
from playwright.sync_api import expect

from crate_server.harvesting.crawler.browser import tab
from crate_server.workbench.app import Workbench
from tests.support.commands import need_program
from tests.support.scripted_site import Archive, reply, scripted_site
from tests.support.servers import serve_wsgi
from tests.support.workbench import chromium

APPLICATION = """<!DOCTYPE html><a href="#top">Top</a><a href="#/one">One</a><p id=data></p><main></main><script>
const read = async (url) => (await fetch(url)).text();
onhashchange = async () => (document.querySelector("main").innerHTML = await read(location.hash.slice(2) + ".txt"));
(async () => {
  if ("serviceWorker" in navigator) {
    (await navigator.serviceWorker.register("/sw.js")).addEventListener("updatefound", () => {});
    await navigator.serviceWorker.ready;
  }
  const random = Math.random().toString(36) + crypto.getRandomValues(new Uint32Array(1));
  data.append(await read(`list?page=2&_=${Date.now()}`), await read(`list?page=3&r=${random}`));
})();
</script>"""
PAGES = {"/": APPLICATION, "/one.txt": '<a href="#!two">Two</a>', "/two.txt": "The end"}


def crawl_application(folder):
    need_program("chromium", "chromium")
    archive = Archive(folder)
    with scripted_site(PAGES) as site:
        site.fallback = lambda handler: reply(200 if "?page" in handler.path else 404, handler.path[11:12])(handler)
        archive.crawl(site.url, browser=True)
    return archive


@pytest.mark.slow
def test_routes_in_the_fragment_random_queries_and_a_wait_for_a_service_worker(tmp_path):
    archive = crawl_application(tmp_path)
    assert archive.package.current.summary.is_complete
    with serve_wsgi(Workbench(archive.folder)) as url, chromium(partitions_storage=True) as browser:
        page = browser.new_page()
        for scripts in ("on", "sandboxed"):
            page.goto(f"{url}/packages/site/replay?scripts={scripts}")
            frame = page.frame_locator("#replayed")
            expect(frame.locator("#data")).to_have_text("23")
            frame.get_by_text("One").click()
            frame.get_by_text("Two").click()
            expect(frame.locator("main")).to_have_text("The end")
        page.goto(f"{url}/packages/site/replay/missing")
        expect(page.locator("#missing li small")).to_have_text(["Refused: a replay installs no service worker."])


@pytest.mark.slow
def test_routes_beyond_the_limit_make_the_snapshot_incomplete(tmp_path, monkeypatch):
    monkeypatch.setattr(tab, "MAX_ROUTES", 1)
    archive = crawl_application(tmp_path)
    assert {"one.txt", "two.txt"} & set(archive.files()) == {"one.txt"}
    (omission,) = archive.package.current.head.omissions
    assert (omission.reason, omission.detail) == ("browser-failed", "it has more than 1 routes")
