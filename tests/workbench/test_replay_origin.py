"""A snapshot's own origin and the replay's bar, over HTTP alone."""

import json
from dataclasses import replace
from urllib.parse import urlencode, urlsplit

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.crate import BytesContent, Crate, Expression, Resource
from crate_server.hub import Metadata
from crate_server.webcontent.urls import parse_address
from crate_server.workbench.replay import addresses, registry
from crate_server.workbench.replay.origins import SiteAtOrigin, replay_host
from crate_server.workbench.replay.rewriting import rewrite_markup
from tests.support.hubs import SITE, capture
from tests.support.workbench import Visitor, says, words

DOMAIN = f"{'a' * 32}.localhost:8001"
AT_ORIGIN = SiteAtOrigin(f"http://{DOMAIN}", "https://s.example/a/")
FRAMED = {"Sec-Fetch-Dest": "iframe", "Sec-Fetch-Site": "cross-site"}


def ask(visitor, url, method="GET", **options):
    host = urlsplit(url).netloc
    target = url.partition(host)[2] or "/"
    return visitor.client.open(target, method=method, base_url=f"http://{host}", buffered=True, **options)


def origin_of(visitor, query=""):
    (address,) = visitor.open("/packages/site/replay" + query).xpath("//*[@id='own-origin']/@data-address")
    return f"http://{urlsplit(address).netloc}"


def shown(page):
    values = dict(page.forms[0].form_values())
    return int(values["snapshot"]), values["address"]


def press(visitor, page, **typed):
    response = visitor.get(f"{page.forms[0].action}?{urlencode(dict(page.forms[0].form_values()) | typed)}")
    return visitor.open(response.location if response.status_code == 303 else response.request.full_path)


@pytest.mark.parametrize(
    ("written", "replayed"),
    [
        ("x", "x"),
        ("/x?y#z", "/x?y#z"),
        ("mailto:a@s.example", "mailto:a@s.example"),
        ("HTTP://S.example/x#", f"http://{DOMAIN}/x#"),
        (" //cdn.example:81/x", f"http://cdn.example.p81.{DOMAIN}/x"),
        ("https://[::1]/", f"http://x--1x.v.{DOMAIN}/"),
        ("?é", f"http://{DOMAIN}/b/?%E9"),
    ],
)
def test_only_hosts_are_rewritten(written, replayed):
    site = replace(AT_ORIGIN, encoding="cp1252")
    markup = '<base href="/b/"><a href="{}">'
    assert rewrite_markup(markup.format(written), site, site.site_url) == markup.format(replayed)


@given(st.lists(st.sampled_from(["a", ".", "p", "v", "1", "-", "_", ":81", "é", "[::1]", "[1:2::]", ".localhost"])))
def test_every_host_is_found_again_from_its_name(pieces):
    if address := parse_address(f"http://{''.join(pieces)}/"):
        host = replay_host(AT_ORIGIN.origin_of(address.host).removeprefix("http://"))
        assert (host.domain, host.archived) == (DOMAIN, address.host)


def test_an_origin_opens_one_snapshot_for_two_days_and_nothing_of_the_workbench(hub, visitor, monkeypatch):
    for text in (b"one", b"two"):
        capture(hub, {"index.html": text, "static/workbench.css": b"theirs"})
    first = origin_of(visitor, "?snapshot=0")
    assert [ask(visitor, origin).text for origin in (first, origin_of(visitor))] == ["one", "two"]
    assert ask(visitor, f"{first}/static/workbench.css").text == "theirs"
    assert ask(visitor, f"{first}/packages/site/").status_code == 404
    assert {ask(visitor, f"{first}/{form}", "POST").status_code for form in ("collect", "upload")} == {405}
    assert ask(visitor, f"{first}:9/").status_code == ask(Visitor(hub), first).status_code == 403
    assert ask(visitor, "http://other.localhost/").status_code == 421
    now = addresses.time.time()
    monkeypatch.setattr(addresses.time, "time", lambda: now + 2 * 24 * 3600)
    assert ask(visitor, first).status_code == 410


def test_scripts_run_only_where_the_browser_says_that_it_is_a_frame(hub, visitor):
    capture(hub, {"index.html": b"<p>"})
    origin = origin_of(visitor)
    assert "allow-scripts" in ask(visitor, origin, headers=FRAMED).headers["Content-Security-Policy"]
    assert ask(visitor, origin).headers["Content-Security-Policy"].startswith("sandbox allow-forms;")
    assert ask(visitor, origin, headers=FRAMED | {"Sec-Fetch-Dest": "script"}).status_code == 403
    assert ask(visitor, origin, headers={"Sec-Fetch-Dest": "empty"}).text == "<p>"


def test_the_frame_may_go_only_to_its_snapshot(hub, visitor):
    """Current Chromium would hide the loss of this policy, since it also obeys Connection-Allowlist."""
    capture(hub, {"index.html": b""})
    domain = origin_of(visitor).removeprefix("http://")
    policy = visitor.get("/packages/site/replay").headers["Content-Security-Policy"]
    sandbox, *origins = policy.partition("frame-src ")[2].partition(";")[0].split()
    assert sandbox.startswith("localhost/replay/")
    assert sandbox.endswith("/site/0/scripts/")
    assert origins == [f"http://{domain}", f"http://*.{domain}"]


@pytest.mark.parametrize("host", ["archive.example", "[::1]:8001", "127.0.0.2"])
def test_a_workbench_at_another_name_says_that_it_uses_the_sandbox(hub, host):
    capture(hub, {"index.html": b""})
    visitor = Visitor(hub, password="x", host_names=["archive.example"])
    response = ask(visitor, f"http://{host}/packages/site/replay", auth=("", "x"))
    assert "Sandboxed, because the workbench was not opened at localhost" in response.text
    assert ".localhost" not in response.text + str(response.headers)


def test_a_site_below_a_path_is_found_without_its_last_slash(hub, visitor):
    capture(hub, {"index.html": b"front"}, source=replace(SITE, site_url="http://site.example/docs/"))
    origin = origin_of(visitor)
    assert ask(visitor, f"{origin}/docs").location == f"{origin}/docs/"


def test_what_did_not_load_is_listed_as_text_and_within_bounds(hub, visitor, monkeypatch):
    monkeypatch.setattr(registry, "MAX_MISSING", 5)
    capture(hub, {"index.html": b"", "list.json": b"[]", "gone.txt": b"gone"})
    hub.withdraw("site", "gone.txt", "Private.")
    origin = origin_of(visitor)
    for path in ("", "gone.txt", "list.json?page=2", "lost.png", "lost.png"):
        ask(visitor, f"{origin}/{path}", headers={"Sec-Fetch-Dest": "empty"})
    ask(visitor, f"{origin}/login", "POST")
    for report in ("[]", "{", "[" * 10**5, '{"csp-report": {"blocked-uri": 1}}'):
        assert ask(visitor, f"{origin}/@crate/report", "POST", data=report).status_code == 400
    for url in ("http://live.example/<b>\ud800", "http://live.example/one-too-many"):
        ask(visitor, f"{origin}/@crate/report", "POST", data=json.dumps({"csp-report": {"blocked-uri": url}}))
    assert words(visitor.open("/packages/site/replay/missing"), "//*[@id='missing']//li") == [
        "http://live.example/<b>? Blocked: the page asked the live web for it.",
        "http://site.example/login Refused: a snapshot cannot answer what is posted.",
        "http://site.example/lost.png Not in this snapshot.",
        "http://site.example/list.json?page=2 Not held with this query. The script was given the file without it.",
        "http://site.example/gone.txt Withdrawn.",
    ]


def test_what_only_defeats_caches_does_not_choose_the_answer(hub, visitor):
    with hub.update("site", SITE) as update:
        for query, data in {"": b"first", "?page=2": b"second", "?r=0.1234567890123": b"as asked"}.items():
            update.add(
                Crate(
                    query or "list", (), Resource((Expression("text/plain", BytesContent(data)),), f"list.json{query}")
                )
            )
        update.commit()
    origin = origin_of(visitor)
    now = int(addresses.time.time() * 1000)
    answers = {
        f"_={now}": "first",
        f"page=2&_={now - 60_000}": "second",
        "r=0.5217895684726069&page=2": "second",
        "r=0.1234567890123": "as asked",
        "since=1390000000": "first",
    }
    for query, text in answers.items():
        assert ask(visitor, f"{origin}/list.json?{query}", headers={"Sec-Fetch-Dest": "empty"}).text == text
    missing = words(visitor.open("/packages/site/replay/missing"), "//*[@id='missing']//code")
    assert missing == ["http://site.example/list.json?since=1390000000"]


def test_the_bar_takes_an_address_however_it_is_written(hub, visitor):
    capture(hub, {"index.html": b"", "é.html": b""}, source=replace(SITE, site_url="http://site.example/docs/"))
    page = visitor.open("/packages/site/replay")
    for typed in (" HTTPS://Site.example/docs/é.html", "site.example/docs/%c3%a9.html", "/docs/é.html", "é.html"):
        assert shown(press(visitor, page, address=f"{typed}#/top")) == (0, "http://site.example/docs/%C3%A9.html#/top")
    assert shown(press(visitor, page, address="http://cdn.example:81/x")) == (0, "http://cdn.example:81/x")
    refused = press(visitor, page, address="javascript:alert(1)")
    assert says(refused, "“javascript:alert(1)” is not a web address.")
    assert shown(refused) == shown(page)


def test_the_bar_steps_through_the_captures_that_hold_the_page(hub, visitor):
    for year, files in ((2020, ["a"]), (2010, ["a"]), (2015, []), (2005, [])):
        pages = dict.fromkeys(["index.html", *files], str(year).encode())
        capture(hub, pages, source=replace(SITE, captured=f"{year}-01-01T00:00:00Z"))
    hub.describe("site", Metadata(title="Only described anew"))
    page = visitor.open("/packages/site/replay?snapshot=0&path=a")
    assert page.xpath("//button[@disabled]/@value") == ["next"]
    page = press(visitor, page, step="previous")
    assert shown(page) == (1, "http://site.example/a")
    assert says(press(visitor, page, step="previous"), "No earlier capture holds this page.")
    assert shown(press(visitor, page, step="next"))[0] == 0
    assert shown(press(visitor, page, step="next", address="/"))[0] == 2
    assert shown(press(visitor, visitor.open("/packages/site/replay?snapshot=4"), step="next"))[0] == 1
    assert visitor.get("/packages/site/replay?step=sideways").status_code == 400
