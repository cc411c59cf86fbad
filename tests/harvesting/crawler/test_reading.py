"""Addresses and sitemaps, without a server."""

import gzip
from contextlib import suppress

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.crate.xml_text import escape
from crate_server.harvesting.crawler.addresses import Scope
from crate_server.webcontent import sitemaps
from crate_server.webcontent.sitemaps import SitemapEntry, SitemapError, read_sitemap
from crate_server.webcontent.urls import parse_address

PAGE = parse_address("http://site.example/a/b.html?q=1")
PIECES = st.sampled_from(["/", "//", "..", ".", "%2e", "%", "?", "#", "\\", ":", "@", "[", "http:", " ", "é", "a"])
REFERENCES = st.lists(PIECES | st.text(max_size=2), max_size=8).map("".join)


@given(REFERENCES, st.sampled_from(["utf-8", "cp1252", "shift_jis"]))
def test_any_reference_gives_nothing_or_an_address_that_is_sent_as_it_is(reference, encoding):
    scope = Scope.around(PAGE)
    if (address := PAGE.join(reference, encoding)) and scope.is_on_site(address):
        assert parse_address(str(address)) == address
        assert httpx.URL(str(address)).raw_path.decode() == address.target
        assert scope.address_of(scope.identity(address), str(address)).target == address.target


def entries_of(folder, data):
    (folder / "sitemap").write_bytes(data)
    return list(read_sitemap(folder / "sitemap"))


@given(
    names=st.lists(st.text("aé海&<?=/", min_size=1)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    as_xml=st.booleans(),
    pack=st.sampled_from([bytes, gzip.compress]),
)
def test_a_sitemap_gives_its_addresses_however_it_was_saved(tmp_path, names, encoding, as_xml, pack):
    urls = [f"http://site.example/{name}" for name in names]
    xml = "".join(f"<url><loc>\r\n {escape(url)} </loc><lastmod>2026</lastmod></url>" for url in urls)
    text = f"<urlset>{xml}</urlset>" if as_xml else "\r\n".join(urls)
    assert entries_of(tmp_path, pack(text.encode(encoding))) == [SitemapEntry(url) for url in urls]


@given(start=st.sampled_from([b"", b"\x1f\x8b\x08", b"<urlset><url><loc>", b"\xff\xfe"]), rest=st.binary())
def test_rubbish_is_at_worst_a_sitemap_error(tmp_path, start, rest):
    with suppress(SitemapError):
        assert all(entry.url for entry in entries_of(tmp_path, start + rest))


def test_a_broken_sitemap_gives_what_precedes_the_fault(tmp_path):
    (tmp_path / "sitemap").write_text("<sitemapindex><sitemap><loc>http://site.example/a</loc></sitemap><oops")
    entries = read_sitemap(tmp_path / "sitemap")
    assert next(entries) == SitemapEntry("http://site.example/a", is_sitemap=True)
    with pytest.raises(SitemapError, match="cut off"):
        next(entries)


def test_bombs_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sitemaps, "MAX_BYTES", 10**6)
    with pytest.raises(SitemapError, match="larger than"):
        entries_of(tmp_path, gzip.compress(b"x" * 2 * 10**6))
    with pytest.raises(SitemapError, match="DOCTYPE"):
        entries_of(tmp_path, b'<!DOCTYPE urlset [<!ENTITY a "b">]><urlset><url><loc>&a;</loc></url></urlset>')
