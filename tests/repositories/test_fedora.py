"""What is particular to Fedora's HTTP API, against a stand-in."""

import time
from dataclasses import replace

import pytest
from werkzeug.wrappers import Response

from crate_server.errors import CrateServerError
from crate_server.repositories import fedora as client
from crate_server.repositories import open_repository, pull, push
from tests.support.hubs import capture
from tests.support.repositories import FILES, files_of, hub_with
from tests.support.servers import serve_wsgi
from tests.support.stand_in_servers import LDP, USER, FedoraResource, StandInFedora, require


@pytest.fixture
def fedora(tmp_path):
    with serve_wsgi(server := StandInFedora()) as url:
        table = {"type": "fedora", "url": f"{url}/rest", "user": USER, "password_env": "STAND_IN_LOGIN"}
        hub = hub_with(tmp_path, there=table, early={**table, "collection": "later"})
        capture(hub, FILES)
        yield server, hub, open_repository(hub, "there")


def test_a_later_push_sends_only_what_differs_and_removes_what_was_withdrawn(fedora):
    server, hub, repository = fedora
    item = push(hub, "site", repository).identifier
    page = f"{item}/content/0/index.html"
    style = f"{item}/content/0/style.css"
    assert (server.items[page].data, server.items[page].media_type) == (FILES["index.html"], "text/html")
    assert b'"Tides"' in server.items[item].data

    server.items[page] = replace(server.items[page], data=b"defaced")
    with pytest.raises(CrateServerError, match=r"would undo that: content/0/index\.html"):
        push(hub, "site", repository)
    [back] = pull(hub, repository, item)
    assert [(difference.kind, difference.name) for difference in back.differences] == [("altered", "index.html")]

    hub.withdraw("site", "style.css", "A mistake")
    server.uploads.clear()
    push(hub, "site", repository)
    assert [name for name in server.uploads if "/content/0/" in name] == [page]
    assert server.items[style].model == "Tombstone"


def test_a_file_deleted_in_fedora_is_put_back(fedora):
    server, hub, repository = fedora
    item = push(hub, "site", repository).identifier
    server.items[f"{item}/content/0/style.css"] = FedoraResource("Tombstone")
    [warning] = push(hub, "site", repository).warnings
    assert warning.endswith("had lost these files, which are put back: content/0/style.css.")
    assert pull(hub, repository, item)[0].differences == ()


def test_a_failure_midway_is_rolled_back_and_a_slow_upload_keeps_its_transaction(fedora, monkeypatch):
    server, hub, repository = fedora
    push(hub, "site", repository)
    before = dict(server.items)
    capture(hub, {**FILES, "more.txt": b"more"})

    def put(request, resources, path, url, real=server.put):
        deadline = time.monotonic() + 60
        while not server.refreshes and time.monotonic() < deadline:
            time.sleep(0.01)
        require(not path.endswith("mastermets.xml"), 500, "Out of room")
        return real(request, resources, path, url)

    monkeypatch.setattr(client, "REFRESH_SECONDS", 0.02)
    monkeypatch.setattr(server, "put", put)
    with pytest.raises(CrateServerError, match="Out of room"):
        push(hub, "site", repository)
    assert (server.items, server.transactions) == (before, {})
    assert server.refreshes


def test_a_container_of_someone_else_can_be_pulled_but_not_replaced(fedora):
    server, hub, repository = fedora
    title = f'<{repository.objid("theirs")}> <http://purl.org/dc/terms/title> "Ebb and flow" .\n'
    server.items = {
        "theirs": FedoraResource("BasicContainer", title.encode()),
        "theirs/pages": FedoraResource("BasicContainer"),
        "theirs/pages/one": FedoraResource("NonRDFSource", b"a,b\n", "text/csv"),
    }
    [result] = pull(hub, repository, "theirs", package="theirs")
    snapshot = hub.package(result.package).current
    assert (snapshot.metadata.title, files_of(snapshot)) == ("Ebb and flow", {"pages/one": b"a,b\n"})
    assert snapshot.file("pages/one").media_type == "text/csv"
    assert b"hasMimeType" in b"".join(snapshot.package.read(snapshot.attachment("pages/one~fcr-desc.nt").stored))
    with pytest.raises(CrateServerError, match="not an archival group"):
        push(hub, "site", repository, identifier="theirs")
    with pytest.raises(CrateServerError, match="not an archival group"):
        repository.delete("theirs")


@pytest.mark.parametrize("child", ["/elsewhere", "/theirs/%2E%2E/elsewhere"])
def test_a_child_outside_the_item_is_refused(fedora, child):
    server, hub, repository = fedora
    triple = f"<{repository.objid('theirs')}> <{LDP}contains> <{repository.settings.url}{child}> .\n"
    server.items = {"theirs": FedoraResource("BasicContainer", triple.encode())}
    with pytest.raises(CrateServerError, match="outside the item"):
        pull(hub, repository, "theirs")


def test_a_file_damaged_on_its_way_is_no_change_in_custody(fedora, monkeypatch):
    server, hub, repository = fedora
    item = push(hub, "site", repository).identifier

    def get(*arguments, real=server.get):
        response = real(*arguments)
        response.data = response.data.replace(b"navy", b"wavy")
        return response

    monkeypatch.setattr(server, "get", get)
    with pytest.raises(CrateServerError, match=r"style\.css does not match the digest"):
        pull(hub, repository, item)


def test_a_collection_that_does_not_exist_is_refused_and_can_still_be_made(fedora):
    server, hub, _ = fedora
    with pytest.raises(CrateServerError, match="it has no collection later; create that container"):
        push(hub, "site", open_repository(hub, "early"))
    assert list(server.items) == ["sites"]
    server.items["later"] = FedoraResource("NonRDFSource")
    with pytest.raises(CrateServerError, match="not a collection"):
        push(hub, "site", open_repository(hub, "early"))


def test_a_push_keeps_the_triples_files_and_access_lists_of_others(fedora):
    server, hub, repository = fedora
    item = push(hub, "site", repository).identifier
    triple = f'<{repository.objid(item)}> <http://example.org/shelf> "B 12" .\n'.encode()
    server.items[item] = replace(server.items[item], data=server.items[item].data + triple)
    server.items[f"{item}/letter.txt"] = FedoraResource("NonRDFSource", b"Dear all", "text/plain")
    server.items[f"{item}/content/0/style.css/fcr:acl"] = FedoraResource("Acl")
    capture(hub, {**FILES, "style.css": b"newer"})

    warnings = push(hub, "site", repository).warnings

    assert (triple in server.items[item].data, server.items[f"{item}/letter.txt"].data) == (True, b"Dear all")
    assert {f"{item}/content/2/style.css/fcr:acl", f"{item}/metadata/2/style.css.crate.xml/fcr:acl"} < set(server.items)
    assert warnings[-1].endswith("stay so: style.css.")
    [back] = pull(hub, repository, item)
    assert [(change.kind, change.name) for change in back.differences] == [
        ("added", "letter.txt"),
        ("access", "style.css"),
    ]


def test_a_description_that_fedora_did_not_store_fails_the_push(fedora, monkeypatch):
    server, hub, repository = fedora

    def put(request, resources, path, url, real=server.put):
        response = real(request, resources, path, url)
        resources[path] = replace(resources[path], data=resources[path].data.replace(b'"Tides"', b'"Ti"'))
        return response

    monkeypatch.setattr(server, "put", put)
    with pytest.raises(CrateServerError, match='its title is "Ti", without "Tides"'):
        push(hub, "site", repository)


def closed_in(server, item):
    lists = (name for name, resource in server.items.items() if resource.model == "Acl")
    return {name.removeprefix(f"{item}/").removesuffix("/fcr:acl") for name in lists}


@pytest.mark.parametrize("holder", ["content/1/style.css", "content/1"])
def test_closed_bytes_stay_closed_when_they_overwrite_an_open_file_and_when_they_move(fedora, holder):
    server, hub, repository = fedora
    capture(hub, {**FILES, "style.css": b"secret"})
    item = push(hub, "site", repository).identifier
    server.items[f"{item}/{holder}/fcr:acl"] = FedoraResource("Acl")
    push(hub, "site", repository, current_only=True)
    assert server.items[f"{item}/content/0/style.css"].data == b"secret"
    assert "content/0/style.css" in closed_in(server, item)

    capture(hub, {"index.html": FILES["index.html"], "moved.css": b"secret"})
    push(hub, "site", repository, current_only=True)
    assert closed_in(server, item) == {"content/0/moved.css", "metadata/0/moved.css.crate.xml"}


def test_nothing_is_stored_if_fedora_drops_a_list(fedora, monkeypatch):
    server, hub, repository = fedora
    item = push(hub, "site", repository).identifier
    server.items[f"{item}/content/0/style.css/fcr:acl"] = FedoraResource("Acl")
    before = dict(server.items)
    capture(hub, {**FILES, "style.css": b"secret"})

    def answer(request, real=server.answer):
        return Response(status=201) if request.method == "PUT" and request.path.endswith("fcr:acl") else real(request)

    monkeypatch.setattr(server, "answer", answer)
    with pytest.raises(CrateServerError, match=r"did not close content/2/style\.css"):
        push(hub, "site", repository)
    assert server.items == before
