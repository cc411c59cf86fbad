"""The one link resolver, against Chromium and in each part of the product that follows links."""

import itertools
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.hub import report
from crate_server.webcontent.pages import URL_PADDING, WebPage
from crate_server.webcontent.paths import candidate_paths, canonical_path, path_of_url
from crate_server.webcontent.urls import address_of_path, parse_address, path_of_address, resolve_page
from crate_server.workbench.replay.addresses import ReplayedSite
from tests.support.commands import run_crate
from tests.support.publishing import write_files
from tests.support.scripted_site import Archive, scripted_site
from tests.support.workbench import chromium

PAGE = parse_address("http://site.example/a/b.html?q=1")
PIECES = ["a", "b.c", "/", "..", "../", ".", "%2e", "\\", "?", "%41", ":", "é", " ", "http:", "http://site.example/"]
REFERENCES = st.lists(st.sampled_from(PIECES), min_size=1, max_size=5).map("".join)
# Each leads from /a/index.html to the name beside it. SITE stands for the host.
LINKS = {
    "http://SITE/a/../b.html": "b.html",
    "http://SITE/./c.txt": "c.txt",
    "HTTP://SITE/a/%2E%2e/d.txt": "d.txt",
    "..\\e.txt": "e.txt",
    "../../../f.txt": "f.txt",
    "http:g.txt": "a/g.txt",
    " h\n.txt#top": "a/h.txt",
    "/a/x/..//i.txt/../../j k.txt": "a/j%20k.txt",
    "l.txt\xa0": "a/l.txt%C2%A0",
}


@pytest.mark.parametrize(
    ("reference", "encoding", "url"),
    [
        ("", "utf-8", "http://site.example/a/b.html?q=1"),
        ("?r=2#x", "utf-8", "http://site.example/a/b.html?r=2"),
        ("..\\c\n.html", "utf-8", "http://site.example/c.html"),
        ("HTTP://user:word@SITE.example:80/x/%2E%2e/../y/.", "utf-8", "http://site.example/y/"),
        ("//bücher.example", "utf-8", "http://xn--bcher-kva.example/"),
        ("//faß.example", "utf-8", "http://xn--fa-hia.example/"),
        ("é?é=海", "cp1252", "http://site.example/a/%C3%A9?%E9=%26%2328023%3B"),
        ("é?é", "utf-16", "http://site.example/a/%C3%A9?%C3%A9"),
        ("caf\udce9", "utf-8", "http://site.example/a/caf%E9"),
        ("file:///etc/passwd", "utf-8", "None"),
        ("//site.example:99999/", "utf-8", "None"),
    ],
)
def test_references_are_read_as_in_a_browser(reference, encoding, url):
    assert str(PAGE.join(reference, encoding)) == url


def test_chromium_resolves_every_combination_to_the_same_file():
    references = ["".join(pieces) for pieces in itertools.product(PIECES, repeat=3)]
    script = "([references, base]) => references.map((reference) => URL.parse(reference, base)?.href ?? '')"
    with chromium() as browser:
        theirs = browser.new_page().evaluate(script, [references, str(PAGE)])
    differences = {}
    for reference, url in zip(references, theirs, strict=True):
        address = PAGE.join(reference)
        ours = address and path_of_address(address, "http://site.example/")
        # Chromium also takes host names with an escaped space, which no name server knows.
        expected = path_of_url(url, "http://site.example/") if "%" not in "".join(url.split("/")[2:3]) else None
        if ours != expected:
            differences[reference] = (ours, expected)
    assert differences == {}


@settings(max_examples=1000)
@given(
    REFERENCES,
    st.sampled_from(["", "d/", "d/e/", "d/page?q", "d%20e/"]),
    st.sampled_from(["http://site.example/", "http://site.example/root/"]),
)
def test_the_quick_ways_agree_with_the_general_ones(reference, path, root):
    page = address_of_path(path, root)
    address = page.join(reference)
    if written := reference.strip(URL_PADDING):
        assert resolve_page(WebPage("utf-8", links=[written]), page) == ([address] if address else [], [])
    if address:
        identity = path_of_address(address, root)
        assert identity == path_of_url(str(address), root)
        assert canonical_path(address_of_path(identity, root).target) == canonical_path(address.target)


def page_of_links(host):
    return "<meta charset=utf-8>" + "".join(f'<a href="{link.replace("SITE", host)}">a</a>' for link in LINKS)


def test_the_crawler_the_hub_and_the_replay_agree(tmp_path):
    archive = Archive(tmp_path / "hub")
    with scripted_site({f"/{path}": path for path in LINKS.values()}) as site:
        host = site.url.removeprefix("http://")
        site["/"] = '<a href="a/index.html">a</a>'
        site["/a/index.html"] = page_of_links(host)
        archive.crawl(site.url)
    snapshot = archive.package.current
    assert set(snapshot.paths()) == {"", "a/index.html", *LINKS.values()}
    assert snapshot.page(snapshot.file("a/index.html")).links == tuple(LINKS.values())
    assert report(snapshot).sections["broken_links"].rows == []
    mets = archive.package.locate("echodepmets_0.xml").read_text()
    assert mets.count("<smLink") == len(LINKS) + 1
    replay = ReplayedSite("/r/", f"{site.url}/")
    for link, path in LINKS.items():
        address = replay.resolve(link.replace("SITE", host), f"{site.url}/a/index.html")
        assert address.partition("#")[0] == f"/r/{host}/{path}"


def test_check_follows_the_same_links(tmp_path):
    names = {path.replace("%20", " ").replace("%C2%A0", "\xa0"): "text" for path in LINKS.values()}
    pages = {"index.html": '<a href="a/">a</a>', "a/index.html": page_of_links("site.example")}
    write_files(tmp_path / "site", {**names, **pages, "orphan.txt": "text"})
    (tmp_path / "crate.toml").write_text('root = "site"\nbase_url = "http://site.example/"\nplugin = []\n')
    checked = json.loads(run_crate("check", "--config", tmp_path / "crate.toml", "--json").stdout)
    assert checked["unlinked"] == ["orphan.txt"]


@pytest.mark.parametrize("root", ["http://bücher.example/", "http://b%C3%BCcher.example:81/a/", "https://127.1/"])
def test_a_link_stays_on_a_site_whose_host_a_browser_spells_differently(root):
    link = str(parse_address(root).join("b.html"))
    assert not link.startswith(root)
    assert path_of_url(link, root) == "b.html"
    assert path_of_url(link.replace("//", "//www."), root).startswith("//www.")
    replay = ReplayedSite("/replay/", root)
    assert replay.path_at(replay.address_of("b.html").removeprefix("/replay/")) == "b.html"


@pytest.mark.parametrize(("link", "held"), [("a.jsp;jsessionid={}", "a.jsp"), ("a.php?p=1&PHPSESSID={}", "a.php?p=1")])
def test_a_link_with_a_session_id_means_the_file_without(link, held):
    root = "http://site.test/"
    linked, stored = (path_of_url(root + target, root) for target in (link.format("0a1b2c3d" * 4), held))
    assert stored in candidate_paths(linked)
