"""The CRATEs that a crawl builds, and going on with a harvest."""

import hashlib
import shutil
from contextlib import closing

import pytest
from werkzeug.exceptions import NotFound
from werkzeug.middleware.shared_data import SharedDataMiddleware

from crate_server import create_app, harvest
from tests.support.reference import SAMPLE_SITE
from tests.support.scripted_site import Archive, links, reply
from tests.support.servers import serve_wsgi


def test_headers_are_kept_but_cookies_are_not(site, archive):
    modified = "Mon, 05 Jan 2026 10:00:00 GMT"
    site["/"] = reply(200, links("a"), Content_Type="text/html", Set_Cookie="id=hush", Last_Modified=modified)
    archive.crawl(site.url)

    headers = archive.descriptions("")["http-headers"].text
    assert headers.startswith("HTTP/1.1 200 OK\nServer: ")
    assert headers.endswith(f"Content-Type: text/html\nLast-Modified: {modified}\n")
    assert archive.package.current.file("").modified == "2026-01-05T10:00:00Z"


def test_tools_see_site_names_and_only_new_bytes(site, tmp_path):
    runs = tmp_path / "runs"
    tool = tmp_path / "tool"
    tool.write_text(f'#!/bin/sh\necho >> "{runs}"\nmd5sum "$1"\n')
    tool.chmod(0o755)
    archive = Archive(tmp_path / "hub", f'[[analysis.plugin]]\nlabel = "md5"\nexec = "{tool} %s"\nversion = "echo 1"')
    site.update({"/": links("img/café.png", "..%2F..%2Fx?y=/1"), "/..%2F..%2Fx?y=/1": "odd"})
    site["/img/caf%C3%A9.png"] = reply(200, "image")

    archive.crawl(site.url)

    descriptions = archive.descriptions("img/caf%C3%A9.png")
    assert list(descriptions) == ["http-headers", "md5"]
    assert descriptions["md5"].text == f"{hashlib.md5(b'image').hexdigest()}  ./img/café.png\n"
    assert archive.descriptions("..%2F..%2Fx?y=/1")["md5"].text.endswith("  ./..%2F..%2Fx%3Fy=%2F1\n")
    capture = archive.package.current.events[0]
    assert (capture.type, capture.detail) == ("CAPTURE", f"Crawled {site.url}/; the analysis ran at the archive.")
    assert "md5" in [agent.name for agent in capture.agents]

    site["/..%2F..%2Fx?y=/1"] = "edited"
    archive.crawl(site.url)
    assert runs.read_text() == "\n" * 4


@pytest.mark.parametrize(
    ("sent", "body", "stored"),
    [
        ("Text/HTML; charset=UTF-8", "é".encode(), "text/html"),
        ("text/html; charset=ISO-8859-1", b"plain", "text/html"),
        ("text/html; charset=KOI8-R", "море".encode("koi8-r"), "text/html; charset=koi8-r"),
        ("application/octet-stream", b"p {}", "text/css"),
        ("nonsense", b"p {}", "text/css"),
    ],
)
def test_a_charset_is_part_of_the_type_only_where_the_text_needs_it(site, archive, sent, body, stored):
    site["/a.css"] = reply(200, body, Content_Type=sent)
    archive.crawl(f"{site.url}/a.css")
    assert archive.package.current.file("a.css").media_type == stored


def test_a_site_that_gains_an_endpoint_goes_on_in_its_package(tmp_path, archive):
    root = shutil.copytree(SAMPLE_SITE, tmp_path / "site")
    (root / "news").mkdir()
    (root / "news" / "index.html").write_text("<title>News</title>")
    (root / "barr.html").write_text((root / "barr.html").read_text() + links("news/"))
    (root / "unlinked.txt").write_text("Only a harvest finds this.")
    static = SharedDataMiddleware(NotFound(), {"/": str(root)})
    apps = [lambda environ, start: static({**environ, "PATH_INFO": with_index(environ["PATH_INFO"])}, start)]

    with serve_wsgi(lambda *call: apps[-1](*call)) as url:
        crawled = archive.crawl(url, package=None)
        apps.append(create_app(root=root, state_dir=tmp_path / "state", plugin=[]))
        with closing(apps[-1]):
            again = archive.crawl(url, package=None)
            harvested = harvest(url, archive.hub)

    assert (crawled.endpoint, crawled.files) == (None, 6)
    assert (again.endpoint, again.snapshot) == (f"{url}/modoai", None)
    assert (harvested.package, harvested.changes.get("added")) == (crawled.package, 1)
    assert set(harvested.changes) <= {"added", "redescribed"}


def with_index(path):
    return path + "index.html" if path.endswith("/") else path


def test_the_type_is_recorded_with_the_charset_that_was_sent(site, archive):
    site["/"] = reply(200, b"<p>Plain", **{"Content-Type": "text/html; charset=ISO-8859-1"})
    archive.crawl(site.url)
    file = archive.package.current.file("")
    assert (file.media_type, file.content_type) == ("text/html", "text/html; charset=ISO-8859-1")
