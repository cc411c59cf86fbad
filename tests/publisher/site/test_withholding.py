"""Only what a visitor could get is published."""

import hashlib
import os
from urllib.parse import quote

import pytest

from crate_server.publisher.site.files import FileChanged
from crate_server.publisher.site.settings import load_settings
from crate_server.publisher.site.tree import SiteTree
from tests.support.publishing import BASE, FORMATS, error_code, find

KEY = "-----BEGIN OPENSSH PRIVATE KEY-----\nnot a real key\n"
PRIVATE = {
    **dict.fromkeys(
        [
            *(".env", ".git/config", "a/.hidden/x.html", ".well-known/.secret", "crate.toml", "web.config"),
            *("x.php", "x.php.en", "X.PHP", "x.php5", "x.cgi", "x.pl", "x.py", "x.shtml", "x.asp", "x.aspx", "x.jsp"),
            *("x.php_old", "x.php-2020.txt", "x.php copy", "x.py-2", "x.html_bak", "x.html-old"),
            *("cgi-bin/counter", "WEB-INF/web.xml", "x.html~", "#x.html#", "x.html.bak", "x.html.orig", "x.swp"),
            *("site.old/index.html", "~$report.docx", "Thumbs.db", "id_rsa", "server.key", "client.p12"),
            *("members/list.html", "members/deep/list.html", "no-robots/page.html", "report.secret"),
        ],
        "private",
    ),
    "site.pem": f"-----BEGIN CERTIFICATE-----\n{KEY}",
    "deploy": KEY,
    **dict.fromkeys(["sftp-config.json", "a/Credentials.JSON", "client_secret_1.json", "wp-config.txt"], "private"),
    **dict.fromkeys(["wp-config", "Copy of wp-config.php.zip", "script.pl.txt", "x.php.pl.html"], "private"),
    **dict.fromkeys(["settings.txt", "wp-config.html"], "<?php\ndefine( 'DB_PASSWORD', 'private' );"),
    "counter.pl.html": "#!/usr/bin/perl",
    "account.json": '{"private_key": "-----BEGIN PRIVATE KEY-----\\n"}',
    "members/.htaccess": "AuthType Basic\nRequire valid-user\n",
}
PUBLIC = {
    "index.html": "home",
    ".well-known/security.txt": "Contact",
    "robots.txt": "User-agent: *\nDisallow: /no-robots/\nDisallow: /*.secret$\nUser-agent: Rude\nDisallow: /\n",
    "certificate.pem": "-----BEGIN CERTIFICATE-----\n",
    "talk.key": b"PK\3\4",
    "howto.html": f"<pre>\n{KEY}</pre>",
    "python.html": "about",
    "texts.pl-PL.json": "{}",
    **dict.fromkeys(["about.pl.html", "about.html.pl", "editing-wp-config.html", "credentials.html"], "page"),
    "function.phpinfo.html": "docs",
    "old/index.html": "archive",
    "php/manual.html": "docs",
}


def every_answer(site, name):
    """What each door says about a file, with its name taken out."""
    path = quote(name)
    digest = hashlib.sha256(b"private").hexdigest()
    doors = [f"/{path}", f"/?crate={path}", f"/modoai?crate={path}", f"/modoai/view?path={path}"]
    responses = [site.get(door) for door in [*doors, f"/modoai/content?path={path}&sha256={digest}"]]
    responses.append(site.get(f"/{path}", headers={"Accept": "application/crate+xml"}))
    records = [site.record(path, prefix) for prefix in FORMATS]
    records.append(site.ask(verb="ListMetadataFormats", identifier=BASE + path))
    errors = [find(record, "o:error/@code | o:error/text()") for record in records]
    return [(answer.status_code, answer.headers.to_wsgi_list(), answer.data) for answer in responses], errors


def test_private_files_answer_at_every_door_as_missing_ones_do(publish):
    site = publish(PUBLIC | PRIVATE, negotiate=True)
    assert site.listed() == set(PUBLIC)
    missing = every_answer(site, "nothing.html")
    assert {status for status, _, _ in missing[0]} == {404}
    assert {code for code, _ in missing[1]} == {"idDoesNotExist"}
    for name in PRIVATE:
        assert every_answer(site, name) == missing, name
    assert all(site.get(f"/{name}").status_code == 200 for name in PUBLIC)


def test_links_are_followed_only_to_what_is_public(publish, tmp_path, caplog):
    site = publish({"a/page.html": "page", "a/x.php": "", ".git/config": "", "shut/.htaccess": "Deny from all"})
    site.write({"shut/in.html": "", "part/.htaccess": "<Files b.txt>\nDeny from all\n</Files>", "part/b.txt": ""})
    (tmp_path / "site-private").mkdir()
    (tmp_path / "site-private/secret.txt").write_text("outside")
    links = {"same.html": "a/page.html", "alias": "a", "out.txt": "../site-private/secret.txt", "a/loop": ".."}
    links |= {"outdir": "../site-private", "source.txt": "a/x.php", "git": ".git", "in.html": "shut/in.html"}
    links |= {"open": "shut", "part2": "part", "dangling.html": "nowhere", "self": "self", "page.php": "a/page.html"}
    for name, target in links.items():
        (site.root / name).symlink_to(target)
    os.mkfifo(site.root / "pipe.txt")
    assert site.harvest() == dict.fromkeys(["a/page.html", "same.html", "alias/page.html"], b"page")
    for name in ("out.txt", "outdir/secret.txt", "source.txt", "git/config", "open/in.html", "part2/b.txt", "pipe.txt"):
        assert site.get(f"/{name}").status_code == 404, name
    assert site.get("/a/loop/a/page.html").status_code == 404
    assert "dangling.html is skipped" in caplog.text
    assert "a/loop/ is skipped: link loop" in caplog.text


@pytest.mark.parametrize("path", ["../outside.txt", "a/../../outside.txt", "%2e%2e/outside.txt", "a%00", "a/./b.txt"])
def test_no_path_climbs_out_of_the_root(publish, tmp_path, path):
    site = publish({"a/b.txt": "b"})
    (tmp_path / "outside.txt").write_text("outside")
    assert site.get(f"/{path}").status_code == site.get(f"/modoai?crate={path}").status_code == 404
    assert error_code(site.record(path)) == "idDoesNotExist"


def test_a_folder_swapped_for_a_link_after_the_check_is_not_followed(publish, tmp_path):
    site = publish({"a/b.html": "public"})
    tree = SiteTree(load_settings(None, {"root": site.root}))
    assert tree.find(b"a/b.html").head() == b"public"
    (site.root / "a").rename(tmp_path / "outside")
    (site.root / "a").symlink_to(tmp_path / "outside")
    with pytest.raises(FileChanged):
        tree.find(b"a/b.html").head()


def test_our_own_settings_and_state_are_never_published(publish, tmp_path):
    root = tmp_path / "site"
    files = {"settings.txt": "page_size = 5", "a.txt": ""}
    site = publish(files, config=root / "settings.txt", state_dir=root / "state", include=["**", "settings.txt"])
    assert site.listed() == {"a.txt"}
    assert site.get("/state/catalog.sqlite").status_code == 404


@pytest.mark.parametrize(
    ("include", "exclude", "published"),
    [
        (["downloads/*.py"], [], {"drafts/x.html", "downloads/a.py"}),
        (["*.py"], ["drafts/**"], {"downloads/a.py", "downloads/deep/b.py"}),
        (["downloads/**"], ["deep", "DRAFTS/"], {"downloads/a.py"}),
        (["downloads/.git/**", "downloads/key.pem"], ["*.html"], {"downloads/.git/c", "downloads/key.pem"}),
        (["members"], ["/drafts/?.html"], {"members/m.py"}),
    ],
)
def test_include_lifts_only_what_it_names_and_exclude_wins(publish, include, exclude, published):
    names = ["downloads/a.py", "downloads/deep/b.py", "downloads/.git/c", "drafts/x.html", "members/m.py"]
    files = dict.fromkeys(names, "") | {"downloads/key.pem": KEY, "members/.htaccess": "Require valid-user"}
    assert publish(files, include=include, exclude=exclude).listed() == published


ALL = {"a.html", "b.ini", "sub/c.html"}


@pytest.mark.parametrize(
    ("rules", "withheld"),
    [
        ("Options -Indexes\n# Require valid-user\nRequire all granted\nRewriteRule ^old$ /new [R=301,L]", set()),
        ("Order allow,deny\nAllow from all", set()),
        ("<Limit POST PUT>\nRequire valid-user\n</Limit>\n<LimitExcept GET>\nDeny from all\n</LimitExcept>", set()),
        ("REQUIRE ip 192.0.2.1", ALL),
        ("Require \\\n valid-user", ALL),
        ("Order Allow,Deny\nAllow from 192.0.2.1", ALL),
        ("<IfModule mod_authz_core.c>\n<Limit GET>\nRequire all denied\n</Limit>\n</IfModule>", ALL),
        ("RewriteCond %{REMOTE_ADDR} !=192.0.2.1\nRewriteRule .* - [NC,F]", ALL),
        ("RewriteRule !public - [F]", ALL),
        ("<FilesMatch (unclosed>\nRequire all denied\n</FilesMatch>", ALL),
        ("\ufeffDeny from all\r\n", ALL),
        ("Deny from all".encode("utf-16"), ALL),
        ('<FilesMatch "\\.(ini|log)$">\nRequire all denied\n</FilesMatch>', {"b.ini"}),
        ("<Files c.*>\nOrder allow,deny\n</Files>", {"sub/c.html"}),
        ("RewriteRule ^sub/ - [R=404,L]", {"sub/c.html"}),
        ("RedirectMatch 404 ^/d/sub", {"sub/c.html"}),
        ("AddHandler application/x-httpd-php .html", {"a.html", "sub/c.html"}),
    ],
)
def test_htaccess_withholds_what_it_restricts(publish, rules, withheld):
    site = publish({f"d/{name}": "" for name in ALL} | {"d/.htaccess": rules, "free.html": ""})
    assert site.listed() == {"free.html", *(f"d/{name}" for name in ALL - withheld)}


def test_rules_that_name_whole_paths_count_on_a_site_below_a_prefix(publish):
    rules = {".htaccess": 'Redirect 403 "/our docs/shut"', "robots.txt": "User-agent: *\nDisallow: /our%20docs/no"}
    files = dict.fromkeys(["shut/a.txt", "no/a.txt", "a.txt"], "")
    site = publish(rules | files, base_url="https://example.org/our%20docs/")
    assert site.listed() == {f"https://example.org/our%20docs/{name}" for name in ("a.txt", "robots.txt")}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_robots_txt_counts_however_it_was_saved(publish, encoding):
    rules = "user-agent: *\r\nAllow: /caf\u00e9/menu.html\r\nDISALLOW: /caf\u00e9/\r\n".encode(encoding)
    site = publish({"robots.txt": rules, "caf\u00e9/till.html": "", "caf\u00e9/menu.html": ""})
    assert site.listed() == {"robots.txt", "caf%C3%A9/menu.html"}


@pytest.mark.parametrize(
    "change", [{"d/.htaccess": "Require valid-user"}, {"robots.txt": "User-agent: *\nDisallow: /d"}, {"d/b.txt": KEY}]
)
def test_a_file_that_becomes_private_is_withheld_even_from_a_list_under_way(publish, change):
    site = publish({"a.txt": "a", "d/b.txt": "b"}, page_size=1)
    token = find(site.ask(verb="ListRecords", metadataPrefix="oduCrate"), "string(.//o:resumptionToken)")
    site.write(change)
    rest = site.ask(verb="ListRecords", resumptionToken=token)
    assert find(rest, ".//o:header/@status") == ["deleted"]
    assert not find(rest, ".//o:metadata")
    assert site.get("/d/b.txt").status_code == 404
    assert "d/b.txt" not in site.listed()


def test_new_rules_apply_to_files_that_the_catalog_already_holds(publish):
    assert publish({"a.txt": "", "b.txt": ""}).listed() == {"a.txt", "b.txt"}
    site = publish(exclude=["b.txt"])
    assert site.listed() == {"a.txt"}
    site.write({"robots.txt": "User-agent: *\nDisallow: /a"})
    assert site.listed() == {"robots.txt"}
