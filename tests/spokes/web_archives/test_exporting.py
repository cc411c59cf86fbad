"""WARC and WACZ exports give back the true dates, addresses and statuses."""

import gzip
import io
import json
import zipfile

import pytest
import surt
from warcio import ArchiveIterator

from crate_server.errors import UsageError
from crate_server.spokes import InvalidSourceError, export_package, import_source
from crate_server.spokes.formats.warc.wacz_writer import surt_key
from tests.support.commands import run_crate
from tests.support.exports import assert_valid, contents
from tests.support.hubs import capture
from tests.support.warcs import (
    ROOT,
    Row,
    date,
    exported_rows,
    record,
    redirect,
    response,
    revisit,
    rows_of,
    write_warc,
)

SECURE = "https://site.example/"
LATER = "2015-06-01T12:00:00.250Z"
HISTORY = (
    response("", 2010, b"<title>Home</title>"),
    response("gone", 2010, b"gone"),
    response("https://cdn.example/x.css", 2010, b"css", headers={"Content-Type": "text/css"}),
    revisit(SECURE, LATER, b"<title>Home</title>"),
    response("https://cdn.example/x.css", 2015, b"css", headers={"Content-Type": "text/css"}),
    response("gone", 2015, b"no more", "410 Gone"),
    redirect("old", 2015, SECURE),
    record("resource", "metadata://crawler/log", 2015, b"log"),
    revisit("elsewhere", 2015, b"in another archive"),
)


def test_all_versions_are_the_captures_that_came_in(hub, other_hub, take, tmp_path):
    take(*HISTORY)
    rows = exported_rows(hub, tmp_path, all_versions=True)
    source = rows_of(write_warc(tmp_path / "in.warc", *HISTORY))
    assert sorted(row[1:4] for row in rows) == sorted(row[1:4] for row in source)
    assert [row.url for row in rows if row.kind == "revisit"] == [
        ROOT + "elsewhere",
        "https://cdn.example/x.css",
        SECURE,
    ]
    assert not import_source(hub, tmp_path / "out.warc.gz", package="site")[0].created
    import_source(other_hub, tmp_path / "out.warc.gz")
    assert [contents(other_hub, "site", n) for n in (0, 1)] == [contents(hub, "site", n) for n in (0, 1)]
    assert exported_rows(other_hub, tmp_path, all_versions=True) == rows


def test_a_snapshot_has_what_was_captured_up_to_its_time(hub, other_hub, take, tmp_path):
    take(*HISTORY)
    assert set(exported_rows(hub, tmp_path)) == {
        Row("response", SECURE, LATER, "200", b"<title>Home</title>"),
        Row("response", "https://cdn.example/x.css", date(2010), "200", b"css"),
        Row("revisit", "https://cdn.example/x.css", date(2015), "200", b""),
        Row("response", ROOT + "gone", date(2015), "410", b"no more"),
        Row("response", ROOT + "old", date(2015), "301", b""),
        Row("resource", "metadata://crawler/log", date(2015), None, b"log"),
    }
    [returned] = import_source(hub, tmp_path / "out.warc.gz")
    assert (returned.returned, returned.differences) == (True, ())
    import_source(other_hub, tmp_path / "out.warc.gz")
    run_crate("hub", "export", "site", tmp_path / "old.warc.gz", "--format=warc", "--snapshot=0", "--hub", hub.folder)
    assert {row.date for row in rows_of(tmp_path / "old.warc.gz")} == {date(2010)}
    assert not import_source(other_hub, tmp_path / "old.warc.gz", package="site")[0].current
    assert contents(other_hub) == contents(hub)
    assert other_hub.package("site").current.file("//cdn.example/x.css").captured == date(2010)
    assert_valid(other_hub)


def test_all_versions_of_a_harvested_site(hub, tmp_path):
    for files in ({"a": b"1", "same": b"same"}, {"a": b"2", "same": b"same", "twin": b"1"}):
        capture(hub, files)
    rows = exported_rows(hub, tmp_path, all_versions=True)
    assert sorted((row.kind, row.body) for row in rows) == [
        ("response", b"1"),
        ("response", b"2"),
        ("response", b"same"),
        ("revisit", b""),
    ]


def test_other_formats_take_a_snapshot_too(hub, other_hub, tmp_path):
    for version in (b"1", b"2"):
        capture(hub, {"a": version})
    export_package(hub, "site", tmp_path / "folder", "directory", snapshot=0)
    import_source(other_hub, export_package(hub, "site", tmp_path / "bag", "bagit", snapshot=0).destination)
    assert ((tmp_path / "folder/a").read_bytes(), contents(other_hub)) == (b"1", {"a": b"1"})
    with pytest.raises(UsageError, match="holds only one snapshot"):
        export_package(hub, "site", tmp_path / "x", "directory", all_versions=True)
    with pytest.raises(UsageError, match="cannot be combined"):
        export_package(hub, "site", tmp_path / "x", "warc", all_versions=True, snapshot=0)


@pytest.mark.parametrize("cut", ["between records", "within a record"])
def test_a_cut_off_export_is_saved_from_only_where_the_hub_lacks_the_package(hub, other_hub, tmp_path, cut):
    capture(hub, {"a": b"a", "b": b"b"})
    whole = gzip.decompress(export_package(hub, "site", tmp_path / "out", "warc").destination.read_bytes())
    end = whole.rindex(b"WARC/1.1\r\nWARC-Type: response") + (99 if cut == "within a record" else 0)
    (tmp_path / "cut.warc").write_bytes(whole[:end])
    with pytest.raises(InvalidSourceError, match=r"damaged copy of site: .*cut off"):
        import_source(hub, tmp_path / "cut.warc")
    assert "cut off before its last record" in import_source(other_hub, tmp_path / "cut.warc")[0].damaged[-1]
    assert contents(other_hub) == {"a": b"a"}


def test_the_index_of_a_wacz_leads_to_its_records(hub, other_hub, take, tmp_path):
    take(*HISTORY, response("docs/index.html", 2015, b"<title>Docs</title>"))
    with zipfile.ZipFile(
        export_package(hub, "site", tmp_path / "a.wacz", "wacz", all_versions=True).destination
    ) as archive:
        assert {entry.compress_type for entry in archive.infolist()} == {zipfile.ZIP_STORED}
        warc = archive.read("archive/data.warc.gz")
        lines = archive.read("indexes/index.cdxj").decode().splitlines()
        pages = [json.loads(line) for line in archive.read("pages/pages.jsonl").splitlines()[1:]]
    assert (lines, len(lines)) == (sorted(lines), len(HISTORY) + 2)
    for line in lines:
        _, time, text = line.split(" ", 2)
        entry = json.loads(text)
        member = warc[int(entry["offset"]) :][: int(entry["length"])]
        found = next(ArchiveIterator(io.BytesIO(gzip.decompress(member)))).rec_headers
        assert (found["WARC-Target-URI"], found["WARC-Date"][:4]) == (entry["url"], time[:4])
    assert (pages[0]["url"], pages[0]["ts"], pages[0]["title"]) == (ROOT, date(2010), "Home")
    assert "digest" not in str(import_source(other_hub, tmp_path / "a.wacz")[0].warnings)
    assert contents(other_hub) == contents(hub)


@pytest.mark.parametrize(
    "url",
    ["https://www.Example.org/A/b.html?z=1&a=2", "http://a.b.example:8080/", "https://www2.example.org:443/caf%c3%a9"],
)
def test_index_keys_are_those_of_the_surt_library(url):
    assert surt_key(url) == surt.surt(url)


@pytest.mark.parametrize(("sent", "given"), [("/a#part", ROOT + "a#part"), ("mailto:a@site.example",) * 2])
def test_a_redirect_keeps_its_whole_target(hub, take, tmp_path, sent, given):
    take(response("old", 2020, b"", "302 Found", {"Location": sent}))
    exported_rows(hub, tmp_path, all_versions=True)
    assert f"Location: {given}\r\n".encode() in gzip.decompress((tmp_path / "out.warc.gz").read_bytes())


def test_a_revisit_of_a_coded_body_resolves_after_a_trip(hub, other_hub, take, tmp_path):
    coded = gzip.compress(b"page")
    take(response("a", 2010, coded, headers={"Content-Encoding": "gzip"}))
    exported_rows(hub, tmp_path, all_versions=True)
    for file in (tmp_path / "out.warc.gz", write_warc(tmp_path / "b.warc", revisit("b", 2011, coded, ("a", 2010)))):
        import_source(other_hub, file, package="site")
    assert contents(other_hub) == {"a": b"page", "b": b"page"}


def test_a_record_without_an_address_gets_one(hub, take, tmp_path):
    take(response("a", 2020, b"nowhere").replace(f"WARC-Target-URI: {ROOT}a\r\n".encode(), b""))
    [row] = exported_rows(hub, tmp_path, all_versions=True)
    assert (row.url.split("/")[2], row.body) == ("unfiled.invalid", b"nowhere")
