"""Archives that other crawlers wrote, and our exports in other people's players."""

import os
import re
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from pathlib import Path
from urllib.parse import urlencode

import httpx
import pytest
from playwright.sync_api import expect
from werkzeug.exceptions import HTTPException
from werkzeug.utils import send_from_directory

from crate_server import create_app
from crate_server.crate.times import format_time
from crate_server.spokes import export_package, import_source
from crate_server.webcontent.paths import path_of_url
from tests.support.commands import need_program
from tests.support.exports import assert_valid, contents
from tests.support.hubs import capture
from tests.support.reference import DOWNLOADS, SAMPLE_SITE, reference_data, tree_bytes
from tests.support.servers import free_port, serve_process, serve_wsgi
from tests.support.warcs import ROOT, exported_rows, response, revisit, rows_of, site_files
from tests.support.workbench import chromium

SAMPLES = (
    "20130729-heritrix-original.warc.gz",
    "20130729-heritrix-revisit-with-http-headers.warc.gz",
    "example-collection-with-lists.warc",
    "example.arc.gz",
    "post-test.warc.gz",
    "wget-1.19.4.warc.gz",
)


def sample(name):
    return reference_data(f"samples/warc/{name}")


@pytest.mark.parametrize("name", SAMPLES)
def test_a_sample_comes_out_as_warcio_reads_it(hub, tmp_path, name):
    [result] = import_source(hub, sample(name), package="site")
    assert result.damaged == ()
    assert sorted(exported_rows(hub, tmp_path, all_versions=True)) == sorted(rows_of(sample(name)))
    assert_valid(hub)


def test_a_wacz_by_webrecorder(hub):
    [result] = import_source(hub, sample("valid_example_1.wacz"))
    assert (result.package, result.captured) == ("www.example.com", "2020-10-07T21:22:36Z")
    assert b"Example Domain" in contents(hub, result.package)[""]


def test_a_revisit_by_heritrix_finds_its_original_in_a_later_import(hub):
    for name in SAMPLES[1::-1]:
        import_source(hub, sample(name), package="site")
    assert (hub.package("site").current.captured, len(contents(hub)[""])) == ("2013-07-29T09:01:07Z", 68639)


def test_iana_goes_in_and_out_with_its_dates(hub, tmp_path):
    import_source(hub, sample("iana.warc.gz"), package="site")
    [snapshot] = hub.package("site").snapshots
    assert (snapshot.captured, snapshot.file("").captured) == ("2014-01-26T20:13:10Z", "2014-01-26T20:06:24Z")
    source = rows_of(sample("iana.warc.gz"))
    captures = sorted(row[1:4] for row in source)
    assert sorted(row[1:4] for row in exported_rows(hub, tmp_path, all_versions=True)) == captures
    latest = exported_rows(hub, tmp_path)
    assert {row[1:4] for row in latest} <= set(captures)
    assert {row.body for row in latest} == {row.body for row in source}


def test_the_folder_of_two_mirrors_by_the_installed_wget(hub, tmp_path):
    wget = need_program("wget", "wget")
    (job := tmp_path / "job").mkdir()
    app = create_app(root=SAMPLE_SITE, state_dir=tmp_path / "state", plugin=[])
    with serve_wsgi(app) as url:
        for options in (["--warc-file=1", "--warc-cdx"], ["--warc-file=2", "--warc-dedup=1.cdx"]):
            subprocess.run([wget, "-q", "--no-proxy", "--recursive", *options, url], cwd=job, timeout=100)
    app.close()
    assert any(row.kind == "revisit" for row in rows_of(job / "2.warc.gz"))
    [result] = import_source(hub, job, package="site")
    assert (result.format, result.absent, result.damaged) == ("warc", (), ())
    assert set(site_files(hub).values()) >= set(tree_bytes(SAMPLE_SITE).values())


PICTURE = b'<svg xmlns="http://www.w3.org/2000/svg" width="7" height="7"/>'
PAGE = b"""<title>%b</title><link rel=stylesheet href="https://cdn.example/s.css">
<h1>Hi</h1><img src="/Caf%%C3%%A9.svg?b=1&a=2">"""
TWO_CRAWLS = (
    response("docs/index.html", 2010, PAGE % b"Old"),
    response("https://cdn.example/s.css", 2010, b"h1 {color: rgb(1, 2, 3)}", headers={"Content-Type": "text/css"}),
    response("Caf%C3%A9.svg?b=1&a=2", 2010, PICTURE, headers={"Content-Type": "image/svg+xml"}),
    response("docs/index.html", 2020, PAGE % b"New"),
    revisit("https://cdn.example/s.css", 2020, b"h1 {color: rgb(1, 2, 3)}", status=None),
)


@pytest.fixture(scope="module")
def player():
    """ReplayWeb.page from npm. It is under the AGPL, so it is only ever fetched for this test."""
    folder = DOWNLOADS / "replaywebpage"
    if not (folder / "package/sw.js").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(
            [need_program("npm", "npm"), "pack", "-s", "replaywebpage@2.4.6"], cwd=folder, check=True, timeout=200
        )
        with tarfile.open(folder / "replaywebpage-2.4.6.tgz") as archive:
            archive.extractall(folder, filter="data")
    return folder / "package"


@pytest.mark.slow
@pytest.mark.parametrize(("year", "title"), [(2010, "Old"), (2020, "New")])
def test_a_wacz_replays_in_replayweb_page(hub, take, tmp_path, player, year, title):
    take(*TWO_CRAWLS)
    export_package(hub, "site", tmp_path / "served/site.wacz", "wacz", all_versions=True)
    embed = f'<replay-web-page source="/site.wacz" url="{ROOT}docs/" ts="{year}0601120000" replaybase="/player/">'
    (tmp_path / "served/index.html").write_text(
        f'<script src="/player/ui.js"></script><body style="height:600px">{embed}'
    )

    def files(environ, start_response):
        name = environ["PATH_INFO"].removeprefix("/")
        folder = player if name.startswith("player/") else tmp_path / "served"
        try:
            answer = send_from_directory(folder, name.removeprefix("player/") or "index.html", environ)
        except HTTPException as error:
            answer = error
        return answer(environ, start_response)

    with serve_wsgi(files) as url, chromium() as browser, browser.new_context() as context:
        page = context.new_page()
        page.goto(url)
        replayed = page.frame_locator("iframe").frame_locator("iframe")
        expect(replayed.locator("h1")).to_have_css("color", "rgb(1, 2, 3)", timeout=60_000)
        expect(replayed.locator("img")).to_have_js_property("naturalWidth", 7)
        assert replayed.locator("h1").evaluate("heading => heading.ownerDocument.title") == title
        page.goto(f"{url}/player/index.html?{urlencode({'source': url + '/site.wacz'})}#view=pages")
        expect(page.locator("wr-page-entry", has_text=title)).to_have_count(1, timeout=60_000)


@pytest.fixture(scope="module")
def pywb(tmp_path_factory):
    """pywb pins old libraries, so it gets an environment of its own; CRATE_PYWB names one that is ready."""
    home = Path(os.environ.get("CRATE_PYWB") or tmp_path_factory.mktemp("pywb") / "venv")
    if not home.exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True, timeout=120)
        subprocess.run([home / "bin/pip", "install", "-q", "pywb", "setuptools<80"], check=True, timeout=700)

    @contextmanager
    def replaying(warc):
        for arguments in (["init", "c"], ["add", "c", warc]):
            subprocess.run([home / "bin/wb-manager", *arguments], cwd=warc.parent, check=True, timeout=120)
        port = free_port()
        with (
            serve_process([home / "bin/wayback", "-b", "127.0.0.1", "-p", port], port, cwd=warc.parent),
            httpx.Client(timeout=60, trust_env=False) as client,
        ):
            yield lambda url, when, mode="id_": client.get(f"http://127.0.0.1:{port}/c/{when}{mode}/{url}")

    return replaying


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_harvested_site_replays_in_pywb(hub, tmp_path, pywb):
    files = tree_bytes(SAMPLE_SITE) | {"docs/index.html": b"<p>Docs", "café 1.txt": b"odd"}
    capture(hub, files)
    with pywb(export_package(hub, "site", tmp_path / "site.warc.gz", "warc").destination) as replayed:
        assert {name: replayed(ROOT + name, 2030).content for name in files} == files
        assert (replayed(ROOT, 2030).content, replayed(ROOT + "docs/", 2030).content) == (
            files["index.html"],
            b"<p>Docs",
        )
        assert b"wombat" in replayed(ROOT + "index.html", 2030, "mp_").content


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("all_versions", [False, True])
def test_pywb_replays_iana_under_its_dates(hub, tmp_path, pywb, all_versions):
    import_source(hub, sample("iana.warc.gz"), package="site")
    rows = [row for row in exported_rows(hub, tmp_path, all_versions=all_versions) if row.status == "200"]
    files = site_files(hub)
    with pywb(tmp_path / "out.warc.gz") as replayed:
        for row in rows:
            answer = replayed(row.url, re.sub(r"\D", "", row.date))
            assert format_time(parsedate_to_datetime(answer.headers["Memento-Datetime"])) == row.date
            assert answer.content == files[path_of_url(row.url, "http://www.iana.org/")]
    assert len(rows) > len(files) > 25
    assert {row.date[:10] for row in rows} == {"2014-01-26"}
