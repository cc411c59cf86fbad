"""Real Apache as the origin."""

import pytest

from tests.support.apache import apache_site
from tests.support.publishing import BASE, publish_fixture, write_files  # noqa: F401

CLEAN_URLS = r"""
RewriteEngine On
RewriteCond %{THE_REQUEST} \s/([^.]+)\.html\s
RewriteRule ^ /%1 [R=301,L]
RewriteCond %{REQUEST_FILENAME}.html -f
RewriteRule ^([^.]+)$ $1.html [L]
"""
ONE_CLEAN_URL = r"""
RewriteEngine On
RewriteCond %{THE_REQUEST} about\.html
RewriteRule ^about\.html$ /about [R,L]
RewriteRule ^about$ about.html [L]
"""
MAINTENANCE = r"""
RewriteEngine On
RewriteCond %{REMOTE_ADDR} !^203\.0\.113\.7$
RewriteCond %{REQUEST_URI} !^/back-soon\.html$
RewriteRule .* /back-soon.html [R=302,L]
"""


@pytest.fixture
def origin(tmp_path):
    write_files(tmp_path / "site", {})
    with apache_site(tmp_path / "site") as url:
        yield url


@pytest.mark.parametrize("rules", [CLEAN_URLS, ONE_CLEAN_URL], ids=["all-pages", "one-page"])
def test_ordinary_files_that_apache_sends_in_its_own_way_are_published(publish, origin, rules):
    public = {
        "index.html": b'<a href="examples/hello.py">An example</a>',
        "empty.txt": b"",
        "about.html": b"About",
        "about.pl.html": b"O nas",
        "examples/hello.py": b"print('Hello')",
    }
    site = publish(public | {".htaccess": rules, "examples/unlinked.py": "secret"}, origin=origin, base_url=BASE)
    assert site.harvest() == public


@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        pytest.param(MAINTENANCE, "the origin answers 302", id="rewrite"),
        pytest.param("RedirectMatch 302 ^/(?!back-soon) /back-soon.html", "the origin answers 302", id="redirect"),
        pytest.param(MAINTENANCE.replace("REMOTE_ADDR", "HTTP_COOKIE"), "restricted by .htaccess", id="cookie"),
        pytest.param("Require ip 203.0.113.7", "restricted by .htaccess", id="allow-list"),
    ],
)
def test_a_maintenance_page_deletes_nothing(publish, origin, rules, reason, monkeypatch, caplog):
    monkeypatch.setattr("crate_server.publisher.site.origin.VERDICT_SECONDS", 0)
    files = {f"{name}.html": name.encode() for name in ("index", "a", "b", "c", "back-soon")}
    site = publish(files, origin=origin, base_url=BASE)
    assert site.harvest() == files

    site.write({".htaccess": rules})
    assert site.get(f"/modoai?verb=GetRecord&metadataPrefix=oai_dc&identifier={BASE}a.html").status_code == 503
    for verb in ("ListIdentifiers", "ListRecords"):
        assert site.get(f"/modoai?verb={verb}&metadataPrefix=oai_dc").status_code == 503
    assert reason in caplog.text

    (site.root / ".htaccess").unlink()
    assert site.harvest() == files


def test_maintenance_that_spares_the_many_images_deletes_no_page(publish, origin, monkeypatch):
    monkeypatch.setattr("crate_server.publisher.site.origin.VERDICT_SECONDS", 0)
    files = {f"{number}.{'png' if number > 4 else 'html'}": b"x" for number in range(60)}
    site = publish(files, origin=origin, base_url=BASE)
    assert site.harvest() == files
    site.write({".htaccess": MAINTENANCE.replace("RewriteRule", "RewriteCond %{REQUEST_URI} !png$\nRewriteRule")})
    assert site.get("/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc").status_code == 503
    (site.root / ".htaccess").unlink()
    assert site.harvest() == files


@pytest.mark.parametrize("condition", ["%{REQUEST_METHOD} ^(HEAD|TRACE|DELETE|TRACK)", "%{HTTP:Accept-Language} ^$"])
def test_a_rule_against_robots_does_not_stop_the_origin_check(publish, origin, condition):
    public = {"index.html": b"Home", "empty.txt": b"", "large.bin": bytes(2**20)}
    rules = f"RewriteEngine On\nRewriteCond {condition}\nRewriteRule .* - [F]"
    assert publish(public | {".htaccess": rules}, origin=origin, base_url=BASE).harvest() == public
