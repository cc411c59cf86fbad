"""What is particular to DSpace and EPrints over SWORD, against stand-ins."""

import pytest
from lxml import etree

from crate_server.errors import CrateServerError
from crate_server.repositories import open_repository, pull, push
from tests.support.hubs import capture
from tests.support.repositories import FILES, Unreliable, files_of, hub_with
from tests.support.servers import serve_wsgi
from tests.support.stand_in_servers import EP3, USER, DSpaceItem, StandInDSpace, StandInEPrints

SWORD = {"type": "sword", "user": USER, "password_env": "STAND_IN_LOGIN"}


@pytest.fixture
def dspace(tmp_path):
    with serve_wsgi(server := StandInDSpace()) as url:
        table = {**SWORD, "format": "dspace-mets", "url": f"{url}/swordv2", "collection": "123456789/2"}
        hub = hub_with(tmp_path, done=table, draft={**table, "in_progress": True}, lost={**table, "collection": "1/1"})
        capture(hub, FILES)
        yield server, hub


@pytest.fixture
def eprints(tmp_path):
    with serve_wsgi(server := StandInEPrints()) as url:
        hub = hub_with(tmp_path, there={**SWORD, "format": "eprints", "url": url})
        capture(hub, FILES)
        yield server, hub, open_repository(hub, "there")


def test_a_dspace_item_in_progress_can_be_changed_and_then_completed(dspace):
    server, hub = dspace
    item = server.items[push(hub, "site", open_repository(hub, "draft")).identifier]
    assert (item.state, item.title) == ("inprogress", "Tides")
    capture(hub, {**FILES, "more.txt": b"more"})
    push(hub, "site", open_repository(hub, "done"))
    assert (len(server.items), item.state) == (1, "archived")
    assert b"more" in item.bundles["ORIGINAL"].values()


def test_an_archived_item_that_still_has_a_withdrawn_file_is_not_called_up_to_date(dspace):
    _, hub = dspace
    repository = open_repository(hub, "done")
    assert push(hub, "site", repository) == push(hub, "site", repository)
    hub.withdraw("site", "style.css", "A mistake")
    with pytest.raises(CrateServerError, match="cannot be changed"):
        push(hub, "site", repository)


def test_a_submission_whose_answer_was_lost_can_be_confirmed_or_left_behind(tmp_path):
    with serve_wsgi(network := Unreliable(StandInDSpace())) as url:
        table = {**SWORD, "format": "dspace-mets", "url": f"{url}/swordv2", "collection": "123456789/2"}
        hub = hub_with(tmp_path, there=table)
        repository = open_repository(hub, "there")
        for name in ("same", "changed"):
            capture(hub, {"a.txt": b"a"}, name)
            network.cut_at = "POST .*/edit/.+"
            with pytest.raises(CrateServerError, match="broke off"):
                push(hub, name, repository, current_only=True)
        push(hub, "same", repository, current_only=True)
        assert len(network.app.items) == 2
        capture(hub, {"a.txt": b"b"}, "changed")
        push(hub, "changed", repository, current_only=True, new=True)
        assert len(network.app.items) == 3


def test_files_lost_and_added_in_dspace_are_named(dspace):
    server, hub = dspace
    repository = open_repository(hub, "done")
    identifier = push(hub, "site", repository).identifier
    original = server.items[identifier].bundles["ORIGINAL"]
    del original["content/0/style.css"]
    original["note.txt"] = b"added by a librarian"
    [back] = pull(hub, repository, identifier)
    assert sorted((change.kind, change.name) for change in back.differences) == [
        ("added", "note.txt"),
        ("lost", "style.css"),
    ]
    assert not back.current


def test_a_dspace_item_of_someone_else_comes_with_its_metadata(dspace):
    server, hub = dspace
    server.items["abc"] = DSpaceItem("Ebb & flow", "archived", {"ORIGINAL": FILES, "LICENSE": {"license.txt": b"x"}})
    repository = open_repository(hub, "done")
    [first] = pull(hub, repository, "abc")
    snapshot = hub.package(first.package).current
    assert (first.package, files_of(snapshot)) == ("done-abc", FILES)
    assert (snapshot.metadata.title, snapshot.metadata.description) == ("Ebb & flow", "Kept by a stand-in.")

    server.items["abc"].bundles["ORIGINAL"] = {**FILES, "more.txt": b"more"}
    [second] = pull(hub, repository, "abc")
    assert (second.package, second.snapshot) == ("done-abc", 1)


def test_the_gist_of_a_sword_error_is_shown(dspace):
    _, hub = dspace
    with pytest.raises(
        CrateServerError, match=r"reserve an identifier in 1/1: .* 404 Not Found \(No such collection\)"
    ):
        push(hub, "site", open_repository(hub, "lost"))


def test_a_placeholder_is_found_on_a_later_page_of_eprints(eprints):
    server, _, repository = eprints
    identifier = repository.reserve("key")
    server.items.update({str(number): etree.Element(f"{{{EP3}}}eprint") for number in range(2, 50)})
    assert repository.reserve("key") == identifier == "1"


def test_a_title_edited_in_eprints_is_named(eprints):
    server, hub, repository = eprints
    identifier = push(hub, "site", repository).identifier
    server.items[identifier].find("{*}title").text = "Tides, revised"
    [back] = pull(hub, repository, identifier, accept=True)
    assert [change.kind for change in back.differences] == ["metadata"]
    assert hub.package("site").current.metadata.title == "Tides, revised"


def test_a_record_without_its_files_is_not_taken_for_a_loss(eprints):
    server, hub, repository = eprints
    identifier = push(hub, "site", repository).identifier
    server.is_staff = False
    with pytest.raises(CrateServerError, match="only to staff"):
        pull(hub, repository, identifier)
