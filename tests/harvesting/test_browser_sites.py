"""Sites that real tools built, crawled with a browser."""

import pytest

from crate_server.harvesting.crawler.browser import front_page_screenshot
from tests.support.commands import need_program
from tests.support.modern_sites import mkdocs_site, react_site
from tests.support.scripted_site import Archive


@pytest.mark.slow
@pytest.mark.parametrize(
    ("serve", "only_by_script"),
    [(mkdocs_site, ("search_index.json", "workers/search")), (react_site, (".json",))],
)
def test_a_browser_finds_what_a_plain_crawl_cannot_and_then_nothing_new(tmp_path, serve, only_by_script):
    need_program("chromium", "chromium")
    archive = Archive(tmp_path / "hub")
    with serve(tmp_path) as site:
        archive.crawl(site.url)
        plain = set(archive.files())
        archive.crawl(site.url, browser=True)
        archive.crawl(site.url, browser=True)
    added = set(archive.files()) - plain
    assert all(any(part in path for path in added) for part in only_by_script)
    assert len(archive.package.snapshots) == 2
    assert archive.package.current.head.omissions == ()
    assert front_page_screenshot(archive.package.current)
