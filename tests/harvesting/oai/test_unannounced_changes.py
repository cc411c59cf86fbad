"""Changes at the real publisher that no record tells of: forgotten names, and a restored backup."""

import json
import shutil
import time

import pytest
from werkzeug import Response

from crate_server import Hub
from crate_server.crate_files.oai_response import COVERAGE_HEADER
from tests.support.commands import run_crate
from tests.support.oai_servers import harvest_site, held, publisher, write_files
from tests.support.reference import tree_bytes
from tests.support.servers import free_port

FILES = {"index.html": b'<a href="a.zip"></a>', "a.zip": b"zip", "b.txt": b"b", "c.txt": b"c"}


@pytest.fixture(autouse=True)
def every_list_scans(monkeypatch):
    monkeypatch.setattr("crate_server.publisher.site.scanning.CHEAP_SECONDS", 3600)


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path / "hub")


@pytest.fixture
def root(tmp_path):
    return write_files(tmp_path / "server" / "site", FILES)


@pytest.fixture
def server(root):
    with publisher(root, root.with_name("state"), page_size=2) as served:
        yield served


def test_a_file_that_becomes_unlisted_is_removed_by_that_very_harvest_and_the_next_is_cheap(server, hub, root):
    harvest_site(server.url, hub)
    (root / "index.html").write_bytes(b"No link")
    result = harvest_site(server.url, hub)
    assert (result.changes, result.records) == ({"changed": 1, "removed": 1}, 1)
    assert held(hub).keys() == {"index.html", "b.txt", "c.txt"}
    time.sleep(1)
    harvest_site(server.url, hub)
    server.requests.clear()
    assert harvest_site(server.url, hub).snapshot is None
    assert len(server.requests) <= 3


@pytest.mark.parametrize("header_is_lost", [False, True])
def test_a_deleted_record_that_was_forgotten_unseen_still_removes_its_file(server, hub, root, header_is_lost):
    harvest_site(server.url, hub)
    (root / "b.txt").unlink()
    run_crate("forget", "b.txt", "--root", root, "--state", root.with_name("state"))
    if header_is_lost:
        server.fault = lambda request, response: response.headers.remove(COVERAGE_HEADER)
    assert harvest_site(server.url, hub).changes == {"removed": 1}


def test_a_comparison_that_fails_is_made_up_by_the_next_harvest(server, hub, root):
    harvest_site(server.url, hub)
    (root / "index.html").write_bytes(b"No link")
    server.fault = lambda request, _: Response(status=500) if request.args.get("verb") == "ListIdentifiers" else None
    assert len(harvest_site(server.url, hub).failures) == 1
    time.sleep(1)
    harvest_site(server.url, hub)
    server.fault = None
    assert harvest_site(server.url, hub).changes == {"removed": 1}


@pytest.mark.slow
def test_a_publisher_restored_from_a_backup_is_harvested_whole(hub, root, tmp_path, caplog):
    port = free_port()

    def harvest():
        with publisher(root, root.with_name("state"), port=port) as served:
            return harvest_site(served.url, hub)

    harvest()
    shutil.copytree(root.parent, tmp_path / "backup")
    write_files(root, {"b.txt": b"defaced", "spam.txt": b"spam"})
    time.sleep(2)
    assert harvest().changes == {"changed": 1, "added": 1}
    assert "restore" not in caplog.text
    shutil.rmtree(root.parent)
    (tmp_path / "backup").rename(root.parent)
    time.sleep(3)
    assert harvest().changes == {"changed": 1, "removed": 1}
    assert held(hub) == tree_bytes(root)
    assert "as after a restore from a backup" in caplog.text
    assert harvest().records == 0


def test_a_package_that_loses_most_of_its_files_is_warned_of(server, hub, root, caplog):
    harvest_site(server.url, hub)
    (root / "c.txt").unlink()
    harvest_site(server.url, hub)
    assert "lost" not in caplog.text
    (root / "a.zip").unlink()
    (root / "b.txt").unlink()
    result = harvest_site(server.url, hub)
    assert "The package site lost 2 of its 3 files" in caplog.text
    assert "the package lost 2 of its 3 files" in [
        json.loads(line).get("reason") for line in result.log.read_text().splitlines()
    ]
