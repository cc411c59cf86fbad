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


def test_a_catalog_of_version_1_keeps_its_id_dates_deletions_and_tokens(publish, tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state/catalog.sqlite")) as catalog:
        catalog.executescript((FIXTURES / "catalog-1.sql").read_text())
    site = publish({"index.html": "<title>Home</title>", "edited.txt": "after", b"docs/caf\xe9.txt": "coffee"})

    assert text(site.ask(verb="Identify"), ".//dc:identifier") == "urn:uuid:c2ce88c1-38bc-40c2-8711-ceca7165e018"
    assert site.harvest(from_="2026-12-20T01:43:18Z") == {"edited.txt": b"after"}
    assert site.harvest(from_="2026-12-20T01:43:17Z") == {"edited.txt": b"after", "gone.txt": None}
    token = "WyJvYWlfZGMiLG51bGwsbnVsbCxudWxsLDE3OTc3MzA5OTgsNCwyLDJd.nW2BuPVKLfJgBVNdt3Wd"
    assert find(site.ask(verb="ListIdentifiers", resumptionToken=token), ".//o:header/*/text()") == [
        *("http://localhost/index.html", "2026-12-20T01:43:14Z", "text:html"),
        *("http://localhost/docs/caf%E9.txt", "2026-12-20T01:43:14Z", "text:plain"),
    ]
