"""The crawler and the report see the same references in scripts, SVG, manifests, feeds and headers."""

import shutil

import pytest

from crate_server.harvesting.crawler import walk
from crate_server.hub import report
from tests.support.scripted_site import Archive, reply, scripted_site

PAGES = {
    "/": """<script type=importmap>{"imports": {"lib/": "/vendor/"}}</script><script type=module src=m.js></script>
        <link rel=manifest href=manifest.json><img data-src=p.svg><img data-src="holder.js/30x20">
        <link rel=alternate href=feed.xml><a href=wait></a>""",
    "/m.js": 'import "lib/a.js"; // import "./commented.js"',
    "/vendor/a.js": 'export * from "./absent.js"',
    "/manifest.json": '{"icons": [{"src": "absent-icon.png"}]}',
    "/p.svg": '<svg><image href="absent-in-svg.png"/></svg>',
    "/feed.xml": '<rss><item><link>/absent-item</link><enclosure url="/absent.mp3"/></item></rss>',
    "/wait": reply(200, "wait", Content_Type="text/html", Refresh="0; url=/absent-next"),
}
ABSENT = {"vendor/absent.js", "absent-icon.png", "absent-in-svg.png", "absent-item", "absent.mp3", "absent-next"}


def broken_links(archive):
    return {row["target"] for row in report(archive.package.current).as_json()["broken_links"]}


def test_what_the_crawl_finds_missing_is_what_the_report_calls_broken(tmp_path):
    archive = Archive(tmp_path)
    with scripted_site(PAGES) as site:
        assert archive.crawl(site.url).missing == len(ABSENT)
    assert {f"/{path}" for path in ABSENT} <= set(site.asked())
    assert broken_links(archive) == ABSENT
    shutil.rmtree(archive.hub.work_dir("site"))
    assert broken_links(archive) == ABSENT


def test_a_module_that_the_import_map_replaces_is_no_broken_link(tmp_path):
    pages = {
        "/": '<script type=importmap>{"imports": {"app": "/app-1a.js", "/util.js": "/util-2b.js"}}</script>',
        "/app-1a.js": 'import "./util.js"',
        "/util-2b.js": "",
    }
    archive = Archive(tmp_path)
    with scripted_site(pages) as site:
        assert archive.crawl(site.url).missing == 0
    assert broken_links(archive) == set()


def test_a_resumed_crawl_still_has_the_front_pages_import_map(tmp_path, monkeypatch):
    monkeypatch.setattr(walk, "_CHECKPOINT_SECONDS", -1)

    def stop_after_the_front_page(settled, _total):
        if settled:
            raise KeyboardInterrupt

    archive = Archive(tmp_path)
    with scripted_site(PAGES) as site:
        with pytest.raises(KeyboardInterrupt):
            archive.crawl(site.url, progress=stop_after_the_front_page)
        assert archive.crawl(site.url).resumed
    assert "vendor/a.js" in archive.files()
