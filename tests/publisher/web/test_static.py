import os
import time

import pytest

PAST = "Thu, 01 Jan 2009 00:00:00 GMT"
THEN = "Fri, 13 Feb 2009 23:31:30 GMT"


@pytest.fixture
def site(publish):
    site = publish({"a.txt": "0123456789", "a b/index.html": "index", "bare/x.html.ja.utf8": "", "paper": "%PDF-1.4\n"})
    os.utime(site.root / "a.txt", (1234567890, 1234567890))
    return site


def test_types_and_head(site):
    response = site.get("/a.txt", method="HEAD")
    assert (response.content_type, response.content_length, response.data) == ("text/plain", 10, b"")
    assert response.headers["Last-Modified"] == THEN
    response = site.get("/bare/x.html.ja.utf8")
    assert (response.content_type, response.headers["Content-Language"]) == ("text/html; charset=utf-8", "ja")
    assert site.get("/paper").content_type == "application/pdf"
    assert site.get("/a.txt", method="PUT").status_code == 405


def test_folders(site):
    assert site.get("/a%20b/").text == site.get("/a%20b//index.html").text == "index"
    moved = site.get("/a%20b?x=1")
    assert (moved.status_code, moved.location) == (301, "./a%20b/?x=1")
    assert {site.get(path).status_code for path in ("/", "/bare", "/bare/", "/a.txt/", "/" + "a" * 5000)} == {404}


@pytest.mark.parametrize(
    ("headers", "status", "body"),
    [
        ({"If-None-Match": "ETAG"}, 304, ""),
        ({"If-None-Match": "W/ETAG", "Range": "bytes=0-1"}, 304, ""),
        ({"If-None-Match": '"other"', "If-Modified-Since": THEN}, 200, "0123456789"),
        ({"If-Modified-Since": THEN}, 304, ""),
        ({"If-Modified-Since": PAST}, 200, "0123456789"),
        ({"If-Match": '"other"'}, 412, None),
        ({"If-Unmodified-Since": PAST}, 412, None),
        ({"Range": "bytes=2-4", "If-Match": "ETAG"}, 206, "234"),
        ({"Range": "bytes=8-99", "If-Range": "ETAG"}, 206, "89"),
        ({"Range": "bytes=-3", "If-Range": THEN}, 206, "789"),
        ({"Range": "bytes=-99"}, 206, "0123456789"),
        ({"Range": "bytes=10-"}, 416, None),
        ({"Range": "bytes=2-4", "If-Range": '"other"'}, 200, "0123456789"),
        ({"Range": "bytes=0-1,4-5"}, 200, "0123456789"),
        ({"Range": "nonsense", "If-Modified-Since": "yesterday"}, 200, "0123456789"),
    ],
)
def test_conditions_and_ranges(site, headers, status, body):
    etag = site.get("/a.txt").headers["ETag"]
    response = site.get("/a.txt", headers={name: value.replace("ETAG", etag) for name, value in headers.items()})
    assert response.status_code == status
    assert body in (None, response.text)
    if status == 206:
        assert response.headers["Content-Range"] == f"bytes {body[0]}-{body[-1]}/10"
    if status == 416:
        assert response.headers["Content-Range"] == "bytes */10"


def test_last_modified_is_never_in_the_future(publish):
    site = publish({"a.txt": "a"})
    os.utime(site.root / "a.txt", (time.time() + 86_400,) * 2)
    modified = site.get("/a.txt").last_modified.timestamp()
    assert time.time() - 60 < modified <= time.time()


def test_head_ignores_range(publish):
    response = publish({"a.txt": "abcdef"}).get("/a.txt", method="HEAD", headers={"Range": "bytes=1-2"})
    assert (response.status_code, response.content_length, response.content_range.start) == (200, 6, None)
