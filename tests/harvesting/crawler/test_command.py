"""`crate crawl` as a user runs it."""

import json
import subprocess
import sys
import threading

import click
import pytest
from click.testing import CliRunner

from crate_server import UsageError
from crate_server.cli.crawl import crawl_command
from tests.support.commands import CRATE, need_program, run_crate
from tests.support.hubs import assert_schema_valid
from tests.support.reference import PROJECT, debian_site, tree_bytes
from tests.support.scripted_site import Archive, links, reply
from tests.support.servers import free_port, serve_process


@pytest.mark.slow
def test_it_holds_what_wget_mirrors_and_a_second_crawl_adds_no_snapshot(tmp_path):
    archive = Archive(tmp_path / "hub", 'plugin = ["siegfried"]\nanalysis_nice = 0')
    root = debian_site("sqlite3-doc")
    wget = need_program("wget", "wget")
    port = free_port()
    url = f"http://127.0.0.1:{port}/"
    with serve_process([sys.executable, "-m", "http.server", port, "--bind", "127.0.0.1", "-d", root], port):
        words = [wget, "--no-config", "--no-proxy", "--quiet", "--mirror", "-nH", "-P", tmp_path / "wget", url]
        assert subprocess.run(words, timeout=240).returncode == 8, "the site has broken links"
        first, second = (json.loads(run_crate("crawl", url, "--hub", archive.folder, "--json").stdout) for _ in "12")

    package = archive.hub.package(first["package"])
    package.checkout(tmp_path / "ours")
    mirrored = tree_bytes(tmp_path / "wget")
    held = tree_bytes(tmp_path / "ours")
    assert len(mirrored) > 800
    assert [name for name, data in mirrored.items() if held.get(name) != data] == []
    assert (second["snapshot"], second["records"], len(package.snapshots)) == (None, 0, 1)


def test_a_killed_crawl_resumes(site, archive):
    pages = {f"/{number}": f"Page {number}. {links(number + 1)}" for number in range(30)}
    site.update({"/": links(0), **pages, "/30": "The end."})
    expected = {target[1:]: page.encode() for target, page in site.items()}
    reached = threading.Event()

    def half_sent(handler):
        reply(200, "half", Content_Length=100)(handler)
        reached.set()
        site.closing.wait()

    # A page that takes longer than the time between checkpoints, and later one that never ends.
    site["/15"] = lambda handler: (
        site.closing.wait(1.3),
        reply(200, pages["/15"], Content_Type="text/html")(handler),
    )
    site["/20"] = half_sent
    words = ["crawl", site.url, "--hub", archive.folder, "--package", "site"]
    with subprocess.Popen([CRATE, *words]) as process:
        was_reached = reached.wait(120)
        process.kill()
    assert was_reached
    assert "site" not in archive.hub

    site.update(pages)
    site.requests.clear()
    assert "An interrupted crawl was resumed." in run_crate(*words).stdout
    assert not {f"/{number}" for number in range(15)} & set(site.asked())
    assert (archive.files(), len(archive.package.snapshots)) == (expected, 1)
    assert sum(path.is_file() for path in (archive.package.folder / "content").rglob("*")) == len(expected)
    assert_schema_valid(archive.package.folder)


def test_the_report_names_hosts_limits_and_failures(site, other_site, archive):
    site.update({"/": links("a", "broken", "locked", other_site.url), "/a": links("b"), "/locked": reply(403)})
    words = ["--package", "site", "--max-depth", "1", "--max-time", "5m", "--max-size", "1 MB", "--title", "Tides"]

    result = run_crate("crawl", site.url, "--hub", archive.folder, *words, status=3)

    assert f"{other_site.url.removeprefix('http://')}  1\n" in result.stdout
    assert "The limit --max-depth left out at least 1 URL" in result.stdout
    assert "404 or 410 for 1 URL" in result.stdout
    assert "site: snapshot 0, 2 added" in result.stdout
    assert "Failed: locked: the server answered 403 Forbidden." in result.stderr
    assert archive.package.current.metadata.title == "Tides"


@pytest.mark.parametrize(
    "words",
    [
        "--delay -1",
        "--delay nan",
        "--concurrency 0",
        "--max-depth -1",
        "--max-pages 0",
        "--max-size lots",
        "--max-time soon",
        "--timeout 9d",
    ],
)
def test_a_bad_option_is_named_before_any_request(site, archive, words):
    result = CliRunner().invoke(crawl_command, [site.url, "--hub", str(archive.folder), *words.split()])
    assert isinstance(result.exception, UsageError)
    assert str(result.exception).startswith(words.split()[0])
    assert site.connections == 0


def test_every_flag_is_documented():
    manual = (PROJECT / "docs" / "crawling.md").read_text()
    flags = [option.opts[0] for option in crawl_command.params if isinstance(option, click.Option)]
    assert [flag for flag in flags if f"`{flag}" not in manual] == []
