"""Names are secrets too: what is unlisted, what is forgotten, and what that costs."""

import gzip
import sqlite3
from contextlib import closing
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.publisher.site import relisting
from crate_server.publisher.site.audit import audit_site
from crate_server.publisher.site.listing import linked_names
from crate_server.publisher.site.settings import load_settings
from tests.support.publishing import FORMATS, content_of, find, text

HOME = {"index.html": "<title>Home</title>"}
RISKY = [
    *("dump.sql", "DUMP.SQL", "dump.sql.gz", "dump.sql.2024-01-31", "db.sql.txt", "db.sql.gz.enc", "site.dump"),
    *("db.sqlite3", "db.sqlite3-wal", "data/app.db", "Customers.MDB", "users.csv.gz", "backup_2024-db.gz"),
    *("backup.zip", "www.tar.gz", "Site.TGZ", "x.7z", "x.7z.001", "x.rar", "all-in-one.wpress"),
    *("backups/index2.html", "site-backup/photo.jpg", "backup-2024.json", "db_dump.xml"),
    *("error_log", "a/access_log.1", "debug.log", "debug.log.1", "debug.log.2.gz", "access.log-20240131.zst"),
    *("php_errorlog", "logs/today.txt", "log.txt", "log-2024-01.csv", "nohup.out", "catalina.out", "php_errors.txt"),
    *("dump.sql.new", "dump.sql_k3", "db.sql-prod", "site.tar.gz.aa", "site.tar.gz.k3Jx9", "db.gz.crypt"),
    *("backup20240101.json", "backup-a8f3k/users.pdf", "backup2024/users.csv", "backup_old/page.html"),
    *("dump/users.json", "backups-dup-lite/k2_scan.json", "backup-db/k1.txt"),
]
ORDINARY = [
    *("orphan.html", "backup.html", "log/2024/post.html", "logo.png", "blog.txt", "changelog.txt", "catalog.json"),
    *("report.pdf", "report.docx", "book.epub", "figures.csv", "app.3f9a1c.js", "app.3f9a1c.js.gz", "paper.ps.gz"),
    *("chunk-log.8ab1.js", "sql.html", "sql/intro.html", "dialog.json", "sitemap.xml.gz", "jquery.zip.min.js.map"),
    *("backup-your-site/index.html", "backup-your-site/screen.png", "java.sql.Date.htm", "dumpling/recipe.txt"),
    *("locales/en/auth.json", "locales/en/credentials.json", "editing-wp-config.md"),
]
BLANK_INDEXES = [
    ("index.html", ""),
    ("index.htm", "\ufeff\r\n"),
    ("index.html", " \n".encode("utf-16")),
    ("index.html", '<html><body bgcolor="#FFFFFF"></body></html>'),
    ("index.html", "<!DOCTYPE html><title></title>\n<!-- nothing here -->"),
    ("index.html", "// Silence is golden."),
    ("index.html", '<meta http-equiv="refresh" content="0; URL=../" /><title>Nothing to see</title>'),
    ("INDEX.HTML", ""),
    ("index.php", ""),
    ("index.php", "<?php"),
    ("index.php", "<?php\r\n// Silence is golden.\r\n"),
    ("index.php", "\ufeff<?PHP /* Nothing\n to see */ exit(); ?>"),
    ("index.php", "<?php\nheader( $_SERVER['SERVER_PROTOCOL'] . ' 404 Not Found' );\nheader( 'Status: 404' );\ndie;"),
    ("index.php", "<?php if ( ! defined( 'ABSPATH' ) ) { exit; }"),
    ("index.php", "<?php\nheader('Expires: Mon, 26 Jul 1997 05:00:00 GMT');\nheader('Location: ../');\nexit;"),
]
WORKING_INDEXES = [
    ("index.html", "<p>Our files</p>"),
    ("index.html", '<div id="app"></div><script src="/app.js"></script>'),
    ("index.html", '<meta http-equiv="refresh" content="0; url=/">'),
    ("index.php", "<?php // The front controller.\nrequire __DIR__ . '/app.php';"),
]


def everything_shown(site):
    """All that a client learns without knowing a name."""
    queries = ["", "/files", "/files?q=.", "?verb=Identify", "?verb=ListSets"]
    queries += [
        f"?verb={verb}&metadataPrefix={form}" for verb in ("ListIdentifiers", "ListRecords") for form in FORMATS
    ]
    return "".join(site.get(f"/modoai{query}", headers={"Accept": "text/html"}).text for query in queries)


def test_unlinked_risky_files_are_in_no_list_page_or_count_but_are_served(publish):
    site = publish(HOME | dict.fromkeys([*RISKY, *ORDINARY], "content"))
    assert site.listed() == {*HOME, *ORDINARY}
    for name in RISKY:
        assert site.get(f"/{name}").text == "content"
        assert content_of(site.record(name)) == b"content"
        assert site.get(f"/modoai?crate={name}").status_code == 200
    shown = everything_shown(site)
    assert [name for name in RISKY if f"/{name}" in shown or f"={quote(name, safe='')}" in shown] == []
    assert f"<dt>Files</dt><dd>{len(ORDINARY) + 1}</dd>" in shown
    for name in RISKY:
        (site.root / name).unlink()
    assert site.harvest().keys() == {*HOME, *ORDINARY}


def test_the_log_says_once_how_many_files_are_unlisted(publish, caplog):
    site = publish(HOME | {"a.zip": "", "b.zip": ""})
    site.listed()
    site.write({"c.txt": ""})
    site.listed()
    assert caplog.text.count("no link leads to them: 2.") == 1


def test_a_database_or_archive_without_an_extension_is_known_by_its_content(publish, tmp_path):
    site = publish(HOME | {"snapshot": gzip.compress(b"secret"), "README": "Read me."})
    with closing(sqlite3.connect(site.root / "customers")) as database:
        database.execute("CREATE TABLE people (name)")
    assert site.listed() == {"index.html", "README"}


@pytest.mark.parametrize(
    "pages",
    [
        {"orphan.html": '<a href="files/a%20b.zip?download=1#top">Get it</a>'},
        {"files/x.html": '<base href="/"><a href="https://example.org/x/../files/a b.zip">Get it</a>'},
        {"x.html": '<a href="files/a b.zip">Get it</a>'.encode("utf-16")},
        {"s.css": "p { background: url('files/a b.zip') }"},
        {"sitemap.xml": "<urlset><url><loc>https://example.org/files/a%20b.zip</loc></url></urlset>"},
        {
            "robots.txt": "Sitemap: https://example.org/sitemap-2.xml.gz",
            "sitemap-2.xml.gz": gzip.compress(
                b"<urlset><url><loc>http://example.org/files/a%20b.zip</loc></url></urlset>"
            ),
        },
    ],
)
def test_a_link_from_a_listed_page_style_sheet_or_sitemap_lists_a_file(publish, pages):
    site = publish(pages | {"files/a b.zip": "", "a b.zip": ""}, base_url="https://example.org/")
    assert site.listed() == {f"https://example.org/{name}" for name in (*pages, "files/a%20b.zip")}


def test_links_from_unlisted_or_withheld_pages_and_to_other_hosts_list_nothing(publish):
    link = '<a href="/a.zip"></a><a href="/hidden/one.html"></a><a href="/hidden/two.html"></a>'
    pages = {"hidden/index.html": "", "hidden/one.html": link, "hidden/two.html": link, "draft.html": link}
    pages["index.html"] = '<a href="https://elsewhere.example/a.zip">Theirs</a>'
    assert publish(pages | {"a.zip": ""}, exclude=["draft.html"]).listed() == {"index.html"}


@pytest.mark.parametrize(("index", "content"), BLANK_INDEXES)
def test_a_blank_index_unlists_the_unlinked_files_of_its_own_folder(publish, index, content):
    files = {f"up/{index}": content, "up/Zk3x9q.pdf": "", "up/linked.pdf": "", "up/2024/photo.jpg": ""}
    site = publish(files | {"index.html": '<a href="up/linked.pdf">Read</a>'})
    assert site.listed() == {"index.html", "up/linked.pdf", "up/2024/photo.jpg"}
    assert site.record("up/Zk3x9q.pdf").find(".//{*}resource") is not None
    assert "Zk3x9q" not in everything_shown(site)


@pytest.mark.parametrize(("index", "content"), WORKING_INDEXES)
def test_an_index_that_does_something_unlists_nothing(publish, index, content):
    assert "up/orphan.pdf" in publish({f"up/{index}": content, "up/orphan.pdf": ""}).listed()


def test_linked_lists_only_what_can_be_reached_from_the_front(publish):
    reached = {"index.html": '<a href="docs">Docs</a>', "docs/index.html": '<a href="../about">About</a>'}
    reached |= {"about.html": '<img src="a.png">', "a.png": "", "robots.txt": "", ".well-known/security.txt": ""}
    island = {
        "one.html": '<a href="two.html"></a><img src="b.png">',
        "two.html": '<a href="one.html"></a>',
        "b.png": "",
    }
    assert publish(reached | island, listing="linked").listed() == set(reached)


@pytest.mark.parametrize(
    ("settings", "is_listed"),
    [
        ({"listing": "all"}, True),
        ({"allow": ["127.0.0.0/8"]}, True),
        ({"allow": ["127.0.0.0/8"], "tokens": ["sesame"]}, True),
        ({"allow": ["127.0.0.0/8"], "listing": "safe"}, False),
        ({"allow": ["0.0.0.0/0"]}, False),
        ({"include": ["*.sql"]}, True),
        ({"include": ["**"]}, False),
    ],
)
def test_settings_that_list_an_unlinked_dump(publish, settings, is_listed):
    assert ("dump.sql" in publish({"dump.sql": ""}, **settings).listed()) is is_listed


@pytest.mark.parametrize(
    "change", [{"index.html": "No link"}, {"index.html": '<a href="d/a.zip"></a>', "d/index.php": "<?php"}]
)
def test_a_listed_name_that_becomes_unlisted_is_forgotten_and_can_return(publish, tmp_path, change):
    link = {"index.html": '<a href="d/a.zip"></a><a href="d/b.zip"></a>'}
    site = publish(link | {"d/a.zip": "a", "d/b.zip": "b"})
    assert site.harvest().keys() == {"index.html", "d/a.zip", "d/b.zip"}
    assert text(site.ask(verb="Identify"), ".//o:deletedRecord") == "persistent"
    site.write(change)
    assert "b.zip" not in everything_shown(site)
    assert text(site.ask(verb="Identify"), ".//o:deletedRecord") == "transient"
    since = site.date()
    site.write(link)
    assert site.harvest(from_=since)["d/b.zip"] == b"b"


def test_a_linked_archive_that_is_removed_gets_a_deleted_record(publish):
    site = publish({"index.html": '<a href="1.zip"></a>', "1.zip": "1"})
    since = site.date()
    (site.root / "1.zip").rename(site.root / "2.zip")
    site.write({"index.html": '<a href="2.zip"></a>'})
    assert site.harvest(from_=since) == {"index.html": b'<a href="2.zip"></a>', "1.zip": None, "2.zip": b"1"}


def test_opening_a_limited_endpoint_forgets_live_and_deleted_secrets(publish):
    gone = ["old.sql", "gone.html", "credentials.json"]
    site = publish(HOME | dict.fromkeys(["dump.sql", *gone], ""), allow=["127.0.0.0/8"], include=["credentials.json"])
    site.listed()
    for name in gone:
        (site.root / name).unlink()
    assert site.harvest().keys() == {"index.html", "dump.sql", *gone}
    assert publish().harvest().keys() == {"index.html", "gone.html"}


def test_links_are_read_only_from_changed_pages_and_only_when_a_file_depends_on_them(publish, monkeypatch):
    read = []
    link_targets = relisting.link_targets
    monkeypatch.setattr(
        relisting, "link_targets", lambda file, *rest: read.append(file.name) or link_targets(file, *rest)
    )
    site = publish(HOME | {"a.html": "a", "b.html": "b"})
    site.harvest()
    assert read == []
    site.write({"debug.log": "1"})
    site.harvest()
    assert sorted(read) == [b"a.html", b"b.html", b"index.html"]
    read.clear()
    site.write({"debug.log": "12", "c.txt": "c"})
    assert publish().listed() == {"index.html", "a.html", "b.html", "c.txt"}
    site.write({"b.html": '<a href="debug.log"></a>'})
    assert "debug.log" in site.listed()
    assert read == [b"b.html"]


NAMES = st.sampled_from(["index.html", "a.html", "a.zip", "d/index.html", "d/b.html", "d/c.pdf", "d/e.log"])
CONTENTS = st.none() | st.lists(NAMES, max_size=2).map(
    lambda names: "".join(f'<a href="/{name}"></a>' for name in names)
)


@given(st.sampled_from(["safe", "linked"]), st.lists(st.dictionaries(NAMES, CONTENTS, min_size=1), max_size=4))
def test_after_any_edits_the_endpoint_lists_what_check_says(publish, tmp_path, listing, edits):
    site = publish(listing=listing)
    for edit in edits:
        for name, content in edit.items():
            (site.root / name).unlink(missing_ok=True)
            site.write({} if content is None else {name: content})
        audit = audit_site(load_settings(None, {"root": site.root, "listing": listing}))
        assert site.listed() == {name.decode() for name in audit.published}
        shown = find(site.ask(verb="ListIdentifiers", metadataPrefix="oai_dc"), ".//o:identifier/text()")
        assert [name for name in audit.unlisted if f"http://localhost/{name.decode()}" in shown] == []


@given(
    st.dictionaries(st.sampled_from("abcdef"), st.sets(st.sampled_from("abcdef"))), st.sets(st.sampled_from("abcdef"))
)
def test_linked_names_is_reachability(links, wanted):
    reached = set("abcdef") - wanted
    while new := {target for page in reached for target in links.get(page, ())} - reached:
        reached |= new
    pages = [name.encode() for name in set("abcdef") - wanted]
    found = linked_names(
        {name.encode() for name in wanted}, pages, lambda page: map(str.encode, links.get(page.decode(), ()))
    )
    assert found == {name.encode() for name in reached & wanted}
