import csv
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server import Hub, UsageError
from crate_server.config.spreadsheet import read_rows
from crate_server.harvesting.sites.site_list import KEYS, OTHER_NAMES, parse_period, read_sites
from tests.support.reference import PROJECT

EXAMPLE = (PROJECT / "conf/sites.csv").read_text("utf-8")


def read(tmp_path, data, name="sites.csv"):
    (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return read_sites(tmp_path / name, Hub(tmp_path / "hub"))


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def test_the_two_examples_say_the_same(tmp_path):
    first, second, third = sites = read_sites(PROJECT / "conf/sites.toml", Hub(tmp_path))
    assert read(tmp_path, EXAMPLE) == sites
    assert (first.every, second.every, third.method) == (86_400, 7 * 86_400, "crawl")
    assert (first.metadata.subjects, third.metadata.title) == (("Tides", "Coasts"), "Café Müller, menus")


HEADER, *ROWS = csv.reader(io.StringIO(EXAMPLE))
SAVED = {
    "BOM and CRLF": EXAMPLE.replace("\n", "\r\n").encode("utf-8-sig"),
    "Windows-1252": EXAMPLE.encode("cp1252"),
    "Unicode text": as_csv([HEADER, *ROWS], delimiter="\t").encode("utf-16"),
    "semicolons": "sep=;\n" + as_csv([HEADER, *ROWS], delimiter=";"),
    "title and empty rows": as_csv([["Our sites", ""], [], [*HEADER, "", ""], ["", ""], *ROWS, ["# Later."]]),
    "headings": as_csv([[" Address", "PACKAGE", "Method", "How often", *HEADER[4:-1], "Allow hosts"], *ROWS]),
    "a column of one's own": as_csv([["Remarks", *HEADER], *(["Ask first", *row] for row in ROWS)]),
    "capitals": EXAMPLE.replace("crawl", "Crawl").replace("daily", " Daily "),
}


@pytest.mark.parametrize("data", SAVED.values(), ids=SAVED)
def test_a_list_as_spreadsheets_save_it(tmp_path, data):
    assert read(tmp_path, data, "SITES.CSV") == read(tmp_path, EXAMPLE)


@given(
    cells=st.lists(st.text('ab,;|"\n\té', min_size=1).map(str.strip).filter(bool), min_size=1, max_size=4),
    delimiter=st.sampled_from(",;\t|"),
)
def test_any_cell_is_read_back(cells, delimiter):
    text = as_csv([["url", "title"], *(["x", cell] for cell in cells)], delimiter=delimiter, lineterminator="\n")
    assert [row["title"] for _, row in read_rows(text, "list", ["url"])] == cells


@pytest.mark.parametrize(
    ("text", "hours"),
    [("hourly", 1), ("12h", 12), ("Every 2 Days", 48), ("1,5 days", 36), ("30 mins", 0.5), ("week", 168)],
)
def test_periods(text, hours):
    assert parse_period(text) == hours * 3600


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row"),
        ("url\n", "lists no site"),
        ("url,evry\na.example,daily", "did you mean 'every'"),
        ("url,every\na.example,daily\n\nb.example,7", "In line 4 of .*'7' is not a period"),
        ("url,method\na.example,crawel", "did you mean 'crawl'"),
        ("url,package\n,name", "line 2 .* url is missing"),
        ("url,package\na.example,../up", "cannot name a package"),
        ("url,title\na.example,Tides, and coasts", "column with no heading"),
        ('url,title\na.example,"Tides\nb.example,Coasts', "Line 2 .* check its quotes"),
        ("url,URL\na,b", "given twice"),
        ("url,address\na,b", "two names"),
        ("url\na.example\nhttps://a.example/", "both line 2 and line 3"),
        ("url,token_env\na.example,HOME", "starts with CRATE_TOKEN"),
        ("url,method,set\na.example,crawl,image", "not for a crawl"),
        ('[site]\nurl = "a.example"', re.escape("[[site]]")),
        ('[[site]]\nurl = "a.example"\nevery = 7', "site 1 .* every must be text"),
        ('[[site]]\nurl = "a.example"\nallow_hosts = 7', "allow_hosts must be"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        read(tmp_path, text)


def test_every_key_is_documented():
    manual = (PROJECT / "docs/many-sites.md").read_text("utf-8")
    assert [key for key in (*KEYS, *OTHER_NAMES) if f"`{key}`" not in manual] == []


def test_the_options_for_whole_pages_are_the_same_in_both_formats(tmp_path):
    toml = """[defaults]\nuser_agent = "Our archive"\nrequisites = "any"\n[[site]]\nurl = "a.test"
[[site]]\nurl = "b.test"\nmethod = "crawl"\nbrowser = true\nignore_robots = false\ncookies = "b.txt"\n"""
    rows = "URL,Method,Requisites,Browser,Ignore robots,Cookies,User-Agent\na.test,,Any,no\n"
    harvested, crawled = sites = read(tmp_path, toml, "sites.toml")
    assert read(tmp_path, rows + "b.test,crawl,ANY,Yes,FALSE,b.txt,Our archive\n") == sites
    assert dict(harvested.options) == {"requisites": "any"}
    assert dict(crawled.options) == {
        "requisites": "any",
        "browser": True,
        "cookies": str(tmp_path / "b.txt"),
        "user_agent": "Our archive",
    }


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("browser", "maybe", "browser must be yes or no"),
        ("browser", "yes", "browser is for a crawl"),
        ("requisites", "all", 'requisites must be "any"'),
        ("user_agent", "é", "ASCII characters"),
    ],
)
def test_a_wrong_option_for_whole_pages_names_its_line(tmp_path, column, cell, message):
    with pytest.raises(UsageError, match=f"line 2.*{message}"):
        read(tmp_path, f"url,{column}\na.test,{cell}\n")
