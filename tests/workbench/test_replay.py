import json
import posixpath
import time
from urllib.parse import urlsplit

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from crate_server.workbench.replay import server
from crate_server.workbench.replay.addresses import ReplayedSite
from crate_server.workbench.replay.rewriting import rewrite_css, rewrite_markup, with_first_element
from tests.support.hubs import SITE, capture

REPLAYED = ReplayedSite("/r/", "https://s.example/")
PAGE = "https://s.example/a/page.html"


@pytest.mark.parametrize(
    ("written", "replayed"),
    [
        ("<A HREF=/x title=y>", '<A HREF="/r/s.example/x" title=y>'),
        ("<a href='../../x?a=1&amp;b&copy=2#f'>", '<a href="/r/s.example/x?a=1&amp;b&amp;copy=2#f">'),
        ('<a title=">" href="HTTP://S.example:80">', '<a title=">" href="/r/s.example/">'),
        ('<img src="\\\\o.example\\é.png"/>', '<img src="/r/o.example/%C3%A9.png"/>'),
        ('<base href="/b/"><img src="x">', '<base href="/r/s.example/b/"><img src="/r/s.example/b/x">'),
        ('<img srcset="x 1x, /y 2x">', '<img srcset="/r/s.example/a/x 1x, /r/s.example/y 2x">'),
        ('<p style="top:url(/x)">', '<p style="top:url(&quot;/r/s.example/x&quot;)">'),
        ("<style>@import '/x';</style>", '<style>@import url("/r/s.example/x");</style>'),
        (
            "<style>a{b:image-set('/x' 1x, '/y' type('a/b'));c:'/z'}",
            """<style>a{b:image-set(url("/r/s.example/x") 1x, url("/r/s.example/y") type('a/b'));c:'/z'}""",
        ),
        ('<iframe srcdoc="<img src=/x>">', '<iframe srcdoc="&lt;img src=&quot;/r/s.example/x&quot;&gt;">'),
        ('<script type=importmap>{"/a": "/x"}', '<script type=importmap>{"/a": "/r/s.example/x"}'),
        ("<meta content='0;URL=/x' http-equiv=Refresh>", '<meta content="0;URL=/r/s.example/x" http-equiv=Refresh>'),
        ('<script src="/x"/><a href="/y">', '<script src="/r/s.example/x"/><a href="/r/s.example/y">'),
    ],
)
def test_references_are_pointed_into_the_replay(written, replayed):
    assert rewrite_markup(written, REPLAYED, PAGE) == replayed


@pytest.mark.parametrize(
    "text",
    [
        '<a href="#top"><a href="mailto:a@s.example"><a href=""><img src="data:,x"><a href="http://[">',
        '<!-- <a href="/x"> --><script>"<a href=/x>"</script><textarea><a href=/x></textarea> href=/x',
        '<meta name="version" content="1, 2">',
    ],
)
def test_all_else_stays_as_written(text):
    assert rewrite_markup(text, REPLAYED, PAGE) == text


@given(st.lists(st.sampled_from(["http://s.example", "/", "..", "%2e%2E", ".", "\\", "?", "#", "@", "a", "\t", ":"])))
@example(["http://../x"])
@example(["http://s.example/%2e%2E/.%2e/x"])
def test_no_reference_leads_out_of_the_replay(pieces):
    address = REPLAYED.resolve("".join(pieces), PAGE)
    assert address is None or posixpath.normpath(urlsplit(address).path).startswith("/r/")


@given(st.lists(st.sampled_from(["<a", "<script", "</script>", "<!--", "-->", " b", "=", '"', "'", ">", "/", "é"])))
def test_markup_without_references_is_unchanged_however_broken(pieces):
    assert rewrite_markup("".join(pieces), REPLAYED, PAGE) == "".join(pieces)


@pytest.mark.parametrize("piece", ["<a ", '<a b="', "<!--", "<script>", "<a b=c", "<style>url(", "<html ", "/*", " "])
def test_endless_markup_takes_linear_time(piece):
    started = time.process_time()
    text = piece * 100_000
    with_first_element(rewrite_markup(text, REPLAYED, PAGE), "")
    rewrite_css(text, REPLAYED, PAGE)
    assert time.process_time() - started < 5


def front_of(visitor, query=""):
    return visitor.open("/packages/site/replay" + query).xpath("//iframe/@src")[0]


@pytest.mark.parametrize(
    ("head", "encoding"),
    [("", "utf-8"), ("", "utf-8-sig"), ("", "utf-16"), ("", "cp1252"), ("<meta charset=macintosh>", "mac-roman")],
)
def test_a_page_reads_the_same_in_any_encoding(hub, visitor, head, encoding):
    capture(hub, {"index.html": f"{head}<a href=/é>Café</a>\r\n".encode(encoding)})
    front = front_of(visitor)
    response = visitor.get(front)
    assert (response.content_type, response.text) == (
        "text/html; charset=utf-8",
        f'{head}<a href="{front}%C3%A9">Café</a>\r\n',
    )


def test_redirects_and_folders_lead_where_they_led(hub, visitor):
    with hub.update("site", SITE) as update:
        update.add_file("docs/index.html", b"docs")
        update.attach("redirects.json", json.dumps({"old": {"status": 301, "to": "docs"}}).encode(), "application/json")
        update.commit()
    root = front_of(visitor, "?path=")
    response = visitor.get(root + "old", follow_redirects=True)
    assert (response.request.path, response.text) == (root + "docs/", "docs")
    assert visitor.get(front_of(visitor)).text == "docs"
    assert visitor.get(root + "lost").status_code == 404


def test_scripts_run_only_where_the_browser_says_that_it_is_a_frame(hub, visitor):
    capture(hub, {"index.html": b"<!DOCTYPE html><p>"})

    def may_run(query, headers):
        return (
            "allow-scripts" in visitor.get(front_of(visitor, query), headers=headers).headers["Content-Security-Policy"]
        )

    framed = {"Sec-Fetch-Dest": "iframe"}
    assert [may_run("", framed), may_run("", {}), may_run("?scripts=off", framed)] == [True, False, False]
    assert visitor.get(front_of(visitor), headers=framed).text.startswith("<!DOCTYPE html><script")


def test_large_files_are_streamed_as_they_are_and_media_can_seek(hub, visitor, monkeypatch):
    monkeypatch.setattr(server, "MAX_REWRITTEN", 1000)
    page = b"<a href=/x>" * 200_000
    capture(hub, {"index.html": b"", "big.css": page, "tone.mp3": b"0123456789"})
    response = visitor.get(front_of(visitor) + "big.css")
    assert response.data == page
    assert response.headers["Content-Security-Policy"].startswith("sandbox")
    assert visitor.get(front_of(visitor) + "tone.mp3", headers={"Range": "bytes=2-4"}).data == b"234"
