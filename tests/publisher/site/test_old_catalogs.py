"""Every release must go on from the catalogs that earlier ones wrote. A new schema version adds a dump here."""

import sqlite3
from contextlib import closing

from crate_server.publisher.site.catalog import SCHEMA_VERSION
from tests.support.publishing import find, text
from tests.support.reference import PROJECT

FIXTURES = PROJECT / "tests/fixtures"


def test_there_is_a_dump_of_every_schema_version():
    expected = {f"catalog-{version}.sql" for version in range(1, SCHEMA_VERSION + 1)}
    assert {path.name for path in FIXTURES.glob("catalog-*.sql")} == expected


def restore(tmp_path, version, more=""):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/catalog.sqlite")) as catalog:
        catalog.executescript((FIXTURES / f"catalog-{version}.sql").read_text() + more)


def test_a_catalog_of_version_1_keeps_its_id_dates_deletions_and_tokens(publish, tmp_path):
    restore(tmp_path, 1)
    site = publish({"index.html": "<title>Home</title>", "edited.txt": "after", b"docs/caf\xe9.txt": "coffee"})

    assert text(site.ask(verb="Identify"), ".//dc:identifier") == "urn:uuid:c2ce88c1-38bc-40c2-8711-ceca7165e018"
    assert site.harvest(from_="2026-12-20T01:43:18Z") == {"edited.txt": b"after"}
    assert site.harvest(from_="2026-12-20T01:43:17Z") == {"edited.txt": b"after", "gone.txt": None}
    token = "WyJvYWlfZGMiLG51bGwsbnVsbCxudWxsLDE3OTc3MzA5OTgsNCwyLDJd.nW2BuPVKLfJgBVNdt3Wd"
    assert find(site.ask(verb="ListIdentifiers", resumptionToken=token), ".//o:header/*/text()") == [
        *("http://localhost/index.html", "2026-12-20T01:43:14Z", "text:html"),
        *("http://localhost/docs/caf%E9.txt", "2026-12-20T01:43:14Z", "text:plain"),
    ]


def changes_header(site, since):
    return site.get(f"/modoai?verb=ListIdentifiers&metadataPrefix=oai_dc&from={since}").headers["Crate-Changes"]


def test_the_upgrade_trusts_earlier_harvests_and_forgets_what_is_now_unlisted(publish, tmp_path):
    rows = (
        f"INSERT INTO files VALUES (NULL, X'', CAST('{name}' AS BLOB), '{name}', 'application/sql', 'application:sql', "
        f"1797730994, {deleted}, 0, '', NULL, 1);"
        for name, deleted in {"dump.sql": 0, "old.sql": 1, "sftp-config.json": 0}.items()
    )
    restore(tmp_path, 1, "".join(rows))
    site = publish({"index.html": "<title>Home</title>", "dump.sql": "", "sftp-config.json": ""})
    assert site.harvest().keys() == {"index.html", "edited.txt", "gone.txt", "docs/caf%E9.txt"}
    assert text(site.record("index.html"), ".//o:datestamp") == "2026-12-20T01:43:14Z"
    assert changes_header(site, "2026-12-20T01:43:18Z") == "names-forgotten"


def test_a_catalog_of_version_2_keeps_its_id_dates_and_list_dates(publish, tmp_path):
    restore(tmp_path, 2)
    site = publish({"index.html": '<a href="a.zip"></a>', "a.zip": "zip", "dump.sql": ""})
    assert text(site.ask(verb="Identify"), ".//dc:identifier") == "urn:uuid:6c6fe28d-8649-4310-a58e-46eadcdde3f1"
    assert site.harvest(from_="2026-12-20T07:03:47Z") == {}
    assert site.harvest().keys() == {"index.html", "a.zip", "gone.txt"}
    assert changes_header(site, "2026-12-20T07:03:47Z") == "complete"
    assert changes_header(site, "2026-12-20T07:03:40Z") == "names-forgotten"
