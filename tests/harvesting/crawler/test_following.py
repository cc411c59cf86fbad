"""What a crawl reaches, and what it leaves alone."""

import gzip
import socket
import ssl
import subprocess

import pytest

from crate_server import CrateServerError
from tests.support.commands import need_program
from tests.support.hubs import assert_schema_valid
from tests.support.scripted_site import links, redirect, reply, scripted_site


def sitemap(kind, *urls):
    root = "urlset" if kind == "url" else "sitemapindex"
    entries = "".join(f"<{kind}><loc>{url}</loc></{kind}>" for url in urls)
    return f'<?xml version="1.0"?><{root} xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">{entries}</{root}>'


def test_html_css_srcset_and_base_are_followed(site, archive):
    site["/"] = '<link rel=stylesheet href="css/a.css"><img srcset="1.png 1x, 2.png 2x">' + links("deep/page.html#top")
    site["/css/a.css"] = '@import "b.css";'
    site["/css/b.css"] = "p { background: url(../3.png) }"
    site["/deep/page.html"] = '<base href="/elsewhere/">' + links("found.html", "mailto:a@example.org", "http://[")
    site.update({"/1.png": b"1", "/2.png": b"2", "/3.png": b"3", "/elsewhere/found.html": "", "/unlinked.html": "no"})

    result = archive.crawl(site.url)

    assert archive.files() == {
        target[1:]: page if isinstance(page, bytes) else page.encode()
        for target, page in site.items()
        if target != "/unlinked.html"
    }
    assert (result.failures, result.limits_hit, result.missing, result.endpoint) == ((), {}, 0, None)
    assert_schema_valid(archive.package.folder)


@pytest.mark.parametrize("seed", ["/docs/", "/docs", "/docs/a.html", "/old/", "/older"])
def test_it_stays_below_the_seed_but_takes_requisites_from_above(site, archive, seed):
    site.update({"/docs": redirect("/docs/start"), "/old/": redirect("/docs/start"), "/older": redirect("/docs/")})
    site["/docs/start"] = redirect("a.html")
    site["/docs/"] = site["/docs/a.html"] = '<img src="/logo.png">' + links(
        "a.html", "./", "../up.html", "/docs2/x.html", "%2e%2e/up.html", f"{site.url}/docs/../up.html", "out"
    )
    site["/docs/out"] = redirect("/up.html")
    site.update({"/logo.png": b"logo", "/up.html": "up", "/docs2/x.html": "x"})

    archive.crawl(site.url + seed)

    logo = f"//{site.url.removeprefix('http://').replace(':', '%3A')}/logo.png"
    assert set(archive.files()) == {"", "a.html", logo}
    assert archive.package.current.head.site_url == f"{site.url}/docs/"
    assert not {"/up.html", "/docs2/x.html"} & set(site.asked())
    assert archive.crawl(site.url + seed).snapshot is None


def test_a_seed_without_a_slash_stands_for_its_section(site, archive):
    site.update({"/blog": links("/blog/post", "/shop"), "/blog/post": "post", "/shop": "shop"})
    archive.crawl(f"{site.url}/blog")
    assert set(archive.files()) == {"blog", "blog/post"}


def test_other_hosts_are_ranked_and_never_contacted(site, other_site, archive):
    port = other_site.url.rpartition(":")[2]
    site["/robots.txt"] = f"Sitemap: {other_site.url}/sitemap.xml"
    site["/"] = f'<img src="{other_site.url}/a.png">' + links(f"//localhost:{port}/", f"{other_site.url}/", "away")
    site["/away"] = redirect(f"{other_site.url}/landing", 302)
    site["/modoai?verb=Identify"] = redirect(f"{other_site.url}/modoai?verb=Identify")

    for _ in range(2):
        result = archive.crawl(site.url)
        assert list(result.other_hosts.items()) == [(f"127.0.0.1:{port}", 4), (f"localhost:{port}", 1)]
    assert other_site.connections == 0
    assert archive.redirects() == {"away": {"status": 302, "to": f"//127.0.0.1%3A{port}/landing"}}


@pytest.mark.parametrize("redirected", ["/", "/robots.txt"])
def test_a_seed_that_leads_to_another_host_names_it(site, other_site, archive, redirected):
    site.update({"/": "front", redirected: redirect(other_site.url + redirected)})
    with pytest.raises(CrateServerError, match=f"redirects to {other_site.url}/.*not contacted"):
        archive.crawl(site.url)
    assert other_site.connections == 0
    assert "site" not in archive.hub

    archive.crawl(site.url, allow_hosts=[other_site.url.removeprefix("http://")])
    assert archive.files() == {"": b"Another site." if redirected == "/" else b"front"}


def test_a_seed_that_moves_to_https_is_followed_and_no_file_changes(archive, tmp_path, monkeypatch):
    key = tmp_path / "key.pem"
    certificate = tmp_path / "certificate.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext"
    words = [*request.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([need_program("openssl", "openssl"), *words], check=True, capture_output=True, timeout=60)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)

    def either(connection):
        is_tls = connection.recv(1, socket.MSG_PEEK) == b"\x16"
        return tls.wrap_socket(connection, server_side=True) if is_tls else connection

    with scripted_site(wrap=either) as site:
        site.update({"/": links(f"{site.url}/a.html"), "/a.html": "a"})
        archive.crawl(site.url)
        secure = site.url.replace("http:", "https:")
        answer = site.answer
        site.answer = lambda handler: (
            answer if isinstance(handler.connection, ssl.SSLSocket) else redirect(secure + handler.path)
        )(handler)
        site.update({"/a.html": links("b.html"), "/b.html": "b"})
        result = archive.crawl(site.url)

    assert result.changes == {"added": 1, "changed": 1}
    assert archive.package.current.file("b.html").url == f"{secure}/b.html"


def test_redirects_are_recorded_and_kept_up_to_date(site, archive):
    site.update({"/": redirect("/en/home", 302), "/en/home": links("/old", "/ping", "/a~b", "/top.html")})
    site.update({"/old": redirect("new.html"), "/new.html": "new", "/top.html": "top"})
    site.update({"/ping": redirect("/pong", 307), "/pong": redirect("/top.html", 308)})
    site.update({"/a~b": redirect("/a%7Eb"), "/a%7Eb": "respelled"})

    archive.crawl(site.url)

    assert set(archive.files()) == {"en/home", "new.html", "a~b", "top.html"}
    assert archive.redirects() == {
        "": {"status": 302, "to": "en/home"},
        "old": {"status": 301, "to": "new.html"},
        "ping": {"status": 307, "to": "pong"},
        "pong": {"status": 308, "to": "top.html"},
    }
    assert archive.crawl(site.url).snapshot is None
    site.update({"/en/home": "no links", "/old": reply(410), "/ping": reply(500), "/top.html": redirect("/new.html")})
    archive.crawl(site.url)
    assert set(archive.redirects()) == {"", "ping", "pong", "top.html"}
    assert archive.files()["top.html"] == b"top"


def test_sitemap_indexes_gzip_and_text_are_read(site, archive):
    site["/robots.txt"] = f"Sitemap: {site.url}/maps/all"
    index = sitemap("sitemap", *(f"{site.url}/maps/{name}" for name in ("a.xml.gz", "b.txt", "feed", "all")))
    site["/maps/all"] = reply(200, "\n" + index, Content_Type="text/html")
    site["/maps/a.xml.gz"] = gzip.compress(sitemap("url", f"{site.url}/docs/a?x=1&amp;y=2", f"{site.url}/no").encode())
    site["/maps/b.txt"] = f"\ufeff{site.url}/docs/b\r\n"
    site["/maps/feed"] = reply(200, f"<rss><item><link>{site.url}/docs/d</link></item></rss>", Content_Type="text/xml")
    site["/docs/sitemap.xml"] = sitemap("url", f"{site.url}/docs/c")
    site.update(dict.fromkeys(["/docs/", "/docs/a?x=1&y=2", "/docs/b", "/docs/c", "/docs/d", "/no"], "page"))

    archive.crawl(f"{site.url}/docs/")
    assert set(archive.files()) == {"", "a?x=1&y=2", "b", "c", "d", "sitemap.xml"}


def test_a_sitemap_that_is_cut_off_makes_the_capture_incomplete(site, archive):
    whole = sitemap("url", f"{site.url}/a", f"{site.url}/b")
    site.update({"/": "front", "/a": "a", "/b": "b", "/sitemap.xml": whole[: whole.index("/b<")]})
    for _ in range(2):
        [omission] = archive.crawl(site.url).omissions
        assert (omission.reason, omission.paths) == ("sitemap", ("sitemap.xml",))
    site["/sitemap.xml"] = whole
    assert archive.crawl(site.url).complete


def test_a_site_that_answers_every_address_gets_no_invented_files(site, archive):
    site.update({"/": "front"})
    site.fallback = reply(200, "<p>Not found", Content_Type="text/html")
    assert archive.crawl(site.url).endpoint is None
    assert archive.files() == {"": b"front"}


def test_queries_and_names_in_any_script_and_encoding(site, archive):
    japanese = '<title>潮</title><a href="表.html">1</a><a href="find?q=表">2</a>'.encode("shift_jis")
    site["/"] = links(
        "café menu.html", "caf%c3%a9%20menu.html", "list?page=1", "list?page=2", "a,b;c=@d", "ja", "caf%E9"
    )
    site["/ja"] = reply(200, japanese, Content_Type="text/html; charset=Shift_JIS")
    wanted = ["/caf%C3%A9%20menu.html", "/list?page=1", "/list?page=2", "/a,b;c=@d", "/caf%E9", "/%E8%A1%A8.html"]
    site.update({target: target for target in [*wanted, "/find?q=%95%5C"]})

    result = archive.crawl(site.url)

    assert (result.files, result.missing) == (len(site), 0)
    assert archive.files()["ja"] == japanese
    assert archive.files()["find?q=%95%5C"] == b"/find?q=%95%5C"
    current = archive.package.current
    assert current.page(current.file("ja")).title == "潮"
    again = archive.crawl(site.url)
    assert (again.snapshot, again.missing) == (None, 0)


def test_compression_in_transit_is_undone_but_a_gzip_file_is_kept(site, archive):
    packed = gzip.compress(links("data.tar.gz", "odd.txt").encode())
    site["/"] = reply(200, packed, Content_Type="text/html", Content_Encoding="gzip")
    site["/data.tar.gz"] = reply(200, packed, Content_Type="application/x-tar", Content_Encoding="x-gzip")
    site["/odd.txt"] = reply(200, "plain", Content_Encoding="UTF-8")

    archive.crawl(site.url)
    assert archive.files() == {"": gzip.decompress(packed), "data.tar.gz": packed, "odd.txt": b"plain"}


def test_a_folder_is_kept_as_its_index_file_only_if_they_are_the_same(site, archive):
    site["/"] = site["/index.html"] = links("same/", "differs/", "only/", "index.html")
    site["/same/"] = site["/same/index.html"] = "same"
    site.update({"/differs/": "folder", "/differs/index.html": "file", "/only/": "only"})

    archive.crawl(site.url)

    assert set(archive.files()) == {"index.html", "same/index.html", "differs/", "only/"}
    assert archive.crawl(site.url).snapshot is None
    site["/same/"] = site["/same/index.html"] = "edited"
    assert archive.crawl(site.url).changes == {"changed": 1}
