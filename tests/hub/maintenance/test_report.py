import csv
import io
import json
from dataclasses import replace

import pytest

from crate_server.hub import Hub
from crate_server.hub.maintenance.report import csv_lines, report
from crate_server.hub.redirects import read_redirects
from tests.support.analysis import image_bytes
from tests.support.commands import run_crate
from tests.support.descriptions import identified, jhove_report
from tests.support.hubs import SITE, capture

LINKS = "gone.html moved twice loop dead away docs/ a.txt?v=2 #top http://other.example/x mailto:a@site.example"
PAGE = ("".join(f'<a href="{link}">x</a>' for link in LINKS.split()) + '<img src="lost.png">').encode()
REDIRECTS = {"moved": "docs/", "twice": "moved", "loop": "loop", "dead": "gone.html", "away": "//other.example/"}
BAD = "Not well-formed"
PNG = image_bytes("PNG")


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    hub = Hub(tmp_path_factory.mktemp("hub"))
    html = identified("fmt/96", "text/html", "HTML")
    with hub.update("site", SITE) as update:
        update.add_file("index.html", PAGE, descriptions=[html])
        update.add_file("docs/index.html", b"x" * 1000, descriptions=[html])
        for name in ("a.txt", "=1+1", "café;=2", "007"):
            update.add_file(name, b"same", "text/plain; charset=utf-8", [identified()])
        for name in ("empty", "void"):
            update.add_file(name, b"", "text/plain")
        update.add_file("odd.bin", b"\0\1", "@SUM(A1)", [identified("UNKNOWN")])
        update.add_file("fake.jpg", PNG, None, [identified("fmt/11", "image/png", "PNG"), jhove_report(BAD, "PNG-gdm")])
        redirects = {path: {"status": 301, "to": to} for path, to in REDIRECTS.items()}
        update.attach("redirects.json", json.dumps(redirects).encode(), "application/json")
        update.commit()
    return hub


@pytest.fixture(scope="module")
def rows(hub):
    return {name: section.rows for name, section in report(hub.package("site").current).sections.items()}


def test_formats_and_sizes(rows):
    assert rows["formats"][0] == ("text/plain", "x-fmt/111", "Plain Text File", 4, 16)
    assert ("text/html", "fmt/96", "HTML", 2, 1000 + len(PAGE)) in rows["formats"]
    assert rows["sizes"] == [("empty", 2, 0), ("under 1 kB", 7, 18 + len(PAGE) + len(PNG)), ("1 kB to 10 kB", 1, 1000)]
    assert rows["largest"][:2] == [("docs/index.html", 1000), ("index.html", len(PAGE))]


def test_doubtful_files(rows):
    assert rows["invalid"] == [("fake.jpg", "image/jpeg", "JHOVE PNG-gdm: not well-formed")]
    assert rows["unidentified"] == [("odd.bin", "@SUM(A1)")]
    assert rows["disagreements"] == [
        ("fake.jpg", "server: image/jpeg; siegfried: image/png (fmt/11); bytes: image/png")
    ]


def test_what_was_not_checked_is_counted_with_its_reason_and_remedy(tmp_path):
    late = replace(jhove_report(), status="timeout")
    with Hub(tmp_path).update("site", SITE) as update:
        for name in ("a.html", "b.html"):
            update.add_file(name, b"<!DOCTYPE html>", descriptions=[identified("fmt/471", "text/html")])
        update.add_file("late.jpg", image_bytes("JPEG"), descriptions=[identified(), late])
        update.add_file("odd.bin", b"\0", descriptions=[identified("UNKNOWN")])
        update.commit()
    command = ("hub", "report", "site", "--hub", tmp_path)
    assert "Invalid files: unknown, as no file was checked" in run_crate(*command).stdout
    with Hub(tmp_path).update("site", SITE) as update:
        update.add_file("good.jpg", image_bytes("JPEG"), descriptions=[identified(), jhove_report()])
        found = report(update.commit()).as_json()
    assert found["verdicts"] == {"valid": 1, "invalid": 0, "not checked": 4}
    assert [tuple(row.values()) for row in found["validity"]] == [
        ("not checked", 2, "no validator ran; vnu can check it: crate tools install vnu, then crate hub reanalyse"),
        ("not checked", 1, "JHOVE ran out of time (its timeout can be raised)"),
        ("not checked", 1, "no stock validator knows the format"),
        ("valid", 1, "JHOVE JPEG-hul: well-formed and valid; covers its structure, without decoding it"),
    ]
    assert [row["path"] for row in found["not_checked"]] == ["a.html", "b.html", "late.jpg", "odd.bin"]
    table = run_crate(*command).stdout
    assert "Validity: 1 valid, 0 invalid, 4 not checked" in table
    assert "Invalid files: 0 of the 1 that were checked" in table


def test_empty_files_are_not_duplicates(rows):
    assert rows["duplicates"] == [(path, "%3D1%2B1", 4) for path in ("007", "a.txt", "caf%C3%A9%3B%3D2")]


def test_a_link_is_broken_unless_it_leads_to_a_held_file_or_off_the_site(rows):
    broken = [("gone.html", "link"), ("loop", "link"), ("dead", "link"), ("lost.png", "requisite")]
    assert rows["broken_links"] == [("index.html", *link) for link in broken]


def test_a_withdrawn_file_is_left_out_and_unusable_redirects_are_no_obstacle(tmp_path, caplog):
    hub = Hub(tmp_path)
    capture(hub, {"index.html": b'<a href="secret.txt">', "secret.txt": b"x"})
    with hub.update("site", SITE) as update:
        update.attach("redirects.json", b'{"a": 1}', "application/json")
        update.commit()
    hub.withdraw("site", "secret.txt", "A mistake.")
    result = report(hub.package("site").current)
    assert result.files == 1
    assert result.sections["broken_links"].rows == [("index.html", "secret.txt", "link")]
    assert "redirects.json cannot be understood" in caplog.text


def test_csv_cells_stay_text(hub):
    table = list(csv.DictReader(csv_lines(report(hub.package("site").current))))
    duplicates = [(row["path"], row["same_as"], row["bytes"]) for row in table if row["section"] == "duplicates"]
    assert duplicates == [(path, "/=1+1", "4") for path in ("/007", "/a.txt", "/café;'=2")]
    assert [row["media_type"] for row in table if row["section"] == "unidentified"] == ["'@SUM(A1)"]
    assert not [cell for row in table for cell in row.values() if cell.startswith(tuple("=+-@\t\r"))]


def test_the_command_gives_a_table_json_and_csv(hub, rows):
    command = ("hub", "report", "site", "--hub", hub.folder)
    table = run_crate(*command).stdout
    assert table.startswith("site, snapshot 0: 10 files")
    assert "Broken internal links: 4" in table
    assert "café;=2" in table
    found = json.loads(run_crate(*command, "--json", "--snapshot", "0").stdout)
    assert found["broken_links"][0] == {"page": "index.html", "target": "gone.html", "kind": "link"}
    text = run_crate(*command, "--csv").stdout
    assert text.startswith('\ufeff"section"')
    assert len(list(csv.reader(io.StringIO(text)))) == 1 + sum(map(len, rows.values()))


def test_long_tables_are_cut_unless_all_is_asked_for(tmp_path):
    capture(Hub(tmp_path), {"index.html": b"".join(b'<a href="gone-%d">x</a>' % n for n in range(25))})
    command = ("hub", "report", "site", "--hub", tmp_path)
    assert run_crate(*command).stdout.endswith("and 5 more; --all shows them\n")
    assert run_crate(*command, "--all").stdout.count("gone-") == 25


def test_one_odd_redirect_does_not_hide_the_others(tmp_path):
    table = {"a": {"status": 302, "to": "x"}, "b": {"status": "soon", "to": "y"}, "c": {"status": 301, "to": None}}
    with Hub(tmp_path).update("site", SITE) as update:
        update.attach("redirects.json", json.dumps(table).encode(), "application/json")
        assert read_redirects(update.commit()) == {"a": table["a"], "b": {"status": 301, "to": "y"}}
