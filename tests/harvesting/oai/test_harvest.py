"""Harvests of the real publisher."""

import json
import shutil
import socket

import pytest
from werkzeug import Response

from crate_server import Hub, UsageError
from crate_server.hub import Metadata
from crate_server.hub.validation import validate
from tests.support.commands import run_crate
from tests.support.oai_servers import Recording, harvest_site, held, publisher, replacing, write_files

FILES = {"index.html": b"<title>Tides</title>", "a.txt": b"a", "b.txt": b"b", "c.svg": b"<svg/>", "d.gif": b"GIF89a"}


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path / "hub")


@pytest.fixture
def root(tmp_path):
    return write_files(tmp_path / "site", FILES)


@pytest.fixture
def server(root, tmp_path):
    with publisher(root, tmp_path / "state", page_size=2) as served:
        yield served


def test_every_form_of_the_address_leads_to_one_package_in_few_requests(server, hub):
    first = harvest_site(server.url, hub, package=None)
    for ending in ("/", "/index.html", "/modoai", "/modoai/", "/modoai?verb=Identify"):
        server.requests.clear()
        again = harvest_site(server.url + ending, hub, package=None)
        assert (again.package, again.snapshot, again.records) == (first.package, None, 0)
        assert len(server.requests) <= 3
    assert hub.names() == [first.package]


def test_an_address_within_the_site_is_told_that_it_gets_the_whole(server, hub, caplog):
    for ending in ("", "/index.html", "/modoai/?verb=Identify", "/alice/"):
        harvest_site(server.url + ending, hub)
    assert caplog.messages == [f"{server.url}/alice/ has no endpoint of its own, so all of {server.url}/ is harvested."]


def test_only_what_changed_is_fetched(server, root, hub):
    harvest_site(server.url, hub)
    write_files(root, {"a.txt": b"edited", "new.txt": b"new"})
    (root / "b.txt").rename(root / "moved.txt")
    (root / "d.gif").unlink()
    result = harvest_site(server.url, hub)
    assert (result.snapshot, result.records) == (1, 5)
    assert result.changes == {"added": 1, "changed": 1, "moved": 1, "removed": 1}


def test_a_set_changes_nothing_outside_itself_and_hides_nothing_from_later_harvests(server, root, hub):
    assert harvest_site(server.url, hub, set_spec="image/svg+xml").files == 1
    assert harvest_site(server.url, hub).changes == {"added": 4}
    write_files(root, {"a.txt": b"edited"})
    (root / "b.txt").unlink()
    (root / "c.svg").unlink()
    assert harvest_site(server.url, hub, set_spec="image").records == 1
    assert harvest_site(server.url, hub, set_spec="image", full=True).snapshot is None
    assert held(hub) == {name: data for name, data in FILES.items() if name != "c.svg"}
    assert harvest_site(server.url, hub).changes == {"changed": 1, "removed": 1}


def test_a_rebuilt_catalog_is_reconciled_also_within_a_set(root, tmp_path, hub):
    with publisher(root, tmp_path / "first") as server:
        harvest_site(server.url, hub)
    (root / "a.txt").unlink()
    (root / "c.svg").unlink()
    with publisher(root, tmp_path / "second", port=int(server.url.rpartition(":")[2])) as server:
        assert harvest_site(server.url, hub, set_spec="image").changes == {"removed": 1}
        assert harvest_site(server.url, hub).changes == {"removed": 1}
    assert sorted(held(hub)) == ["b.txt", "d.gif", "index.html"]


@pytest.mark.parametrize("state", [None, "{", "[]", '{"version": 2, "snapshots": 1}'])
def test_the_state_is_safe_to_lose(server, root, hub, state):
    harvest_site(server.url, hub)
    (root / "a.txt").unlink()
    if state is None:
        shutil.rmtree(hub.folder / "work")
    else:
        (hub.work_dir("site") / "harvest.json").write_text(state)
    result = harvest_site(server.url, hub)
    assert (result.changes, result.records) == ({"removed": 1}, 5)


def test_the_state_outlives_an_edit_of_metadata_but_not_of_files(server, hub):
    harvest_site(server.url, hub, metadata=Metadata(rights="Open."))
    hub.describe("site", Metadata(title="Another"))
    assert harvest_site(server.url, hub, metadata=Metadata(rights="Open.")).records == 0
    with hub.update("site") as update:
        update.add_file("a.txt", b"by hand")
        update.commit()
    harvest_site(server.url, hub)
    assert held(hub) == FILES


def test_a_package_restored_from_an_older_copy_catches_up(server, root, hub, tmp_path):
    harvest_site(server.url, hub)
    backup = shutil.copytree(hub.package_folder("site"), tmp_path / "backup")
    write_files(root, {"a.txt": b"edited"})
    harvest_site(server.url, hub)
    shutil.rmtree(hub.package_folder("site"))
    shutil.copytree(backup, hub.package_folder("site"))
    hub.forget("site")
    assert harvest_site(server.url, hub).changes == {"changed": 1}


@pytest.mark.parametrize("max_inline", [1000, 0], ids=["by value", "by reference"])
def test_repair_restores_what_the_site_still_has_and_names_the_rest(root, tmp_path, hub, max_inline):
    with publisher(root, tmp_path / "state", max_inline=max_inline) as server:
        harvest_site(server.url, hub)
        package = hub.package("site")
        stored = {file.path: package.locate(file.content.location) for file in package.current.files()}
        stored["a.txt"].write_bytes(b"X")
        stored["c.svg"].unlink()
        assert harvest_site(server.url, hub).repaired == 0
        result = harvest_site(server.url, hub, repair=True)
        assert (result.repaired, result.snapshot, result.failures) == (2, None, ())
        assert (validate(package.folder).problems, held(hub)) == ((), FILES)

        stored["b.txt"].write_bytes(b"X")
        write_files(root, {"b.txt": b"edited"})
        (failure,) = harvest_site(server.url, hub, repair=True).failures
    assert (failure.path, failure.reason.split(",")[0]) == ("b.txt", "content/0/b.txt is damaged")


def test_a_withdrawn_file_stays_out(server, root, hub):
    harvest_site(server.url, hub)
    hub.withdraw("site", "a.txt", "Published by mistake.")
    write_files(root, {"a.txt": b"edited"})
    result = harvest_site(server.url, hub, full=True)
    assert "a.txt" not in held(hub)
    assert (result.snapshot, result.files, result.size) == (None, 4, sum(map(len, held(hub).values())))


def test_another_site_is_refused_unless_it_moved(server, root, tmp_path, hub):
    harvest_site(server.url, hub)
    with publisher(root, tmp_path / "other") as moved:
        with pytest.raises(UsageError, match="--site-moved"):
            harvest_site(moved.url, hub)
        result = harvest_site(moved.url, hub, site_moved=True)
    assert (result.snapshot, any(result.changes.values())) == (1, False)


def test_the_command_lists_failures_and_exits_with_3(server, hub):
    server.fault = replacing(b"<chunk>YQ==", b"<chunk>Yg==")
    done = run_crate("harvest", server.url, "--hub", hub.folder, "--json", "--creator", "The Society", status=3)
    result = json.loads(done.stdout)
    assert (result["snapshot"], result["files"], result["failures"][0]["path"]) == (0, 4, "a.txt")
    assert done.stderr == "Failed: a.txt: its content does not match its sha256 digest.\n"
    assert hub.package(result["package"]).current.metadata.creators == ("The Society",)


def test_the_token_comes_from_the_environment_and_is_written_nowhere(root, tmp_path, hub):
    with publisher(root, tmp_path / "state", tokens=["hush-hush"], max_inline=3) as server:
        assert "CRATE_TOKEN" in run_crate("harvest", server.url, "--hub", hub.folder, status=1).stderr
        done = run_crate("harvest", server.url, "--hub", hub.folder, env={"CRATE_TOKEN": "hush-hush"})
    assert "5 added" in done.stdout
    assert not any(b"hush-hush" in path.read_bytes() for path in hub.folder.rglob("*") if path.is_file())


def test_bad_input_gives_one_sentence_and_makes_no_hub(tmp_path):
    with socket.socket() as deaf, Recording(Response("<html>A site.</html>")).served() as plain:
        deaf.bind(("127.0.0.1", 0))
        for arguments, status, cause in [
            ([f"http://127.0.0.1:{deaf.getsockname()[1]}/"], 1, "Connection refused"),
            ([plain.url], 1, "is no OAI-PMH endpoint (it is an HTML page)"),
            (["not an address"], 2, "is not a web address"),
            ([plain.url, "--package", "../up"], 2, "cannot name a package"),
            ([plain.url, "--jobs", "2"], 2, "--jobs needs --sites"),
            ([], 2, "either"),
        ]:
            message = run_crate("harvest", *arguments, "--hub", tmp_path / "hub", status=status).stderr
            assert (cause in message, message.count("\n")) == (True, 1), message
    assert not (tmp_path / "hub").exists()


def test_a_hub_of_a_newer_format_is_refused_untouched(server, hub):
    write_files(hub.folder, {"hub.toml": b"format = 99\n"})
    assert "format 99" in run_crate("harvest", server.url, "--hub", hub.folder, status=1).stderr
    assert ([path.name for path in hub.folder.iterdir()], server.requests) == (["hub.toml"], [])
