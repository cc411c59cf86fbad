"""What is particular to DSpace over SWORD, against a stand-in."""

from copy import deepcopy

import pytest

from crate_server.errors import CrateServerError
from crate_server.hub import Metadata
from crate_server.repositories import open_repository, pull, push
from crate_server.spokes import RestrictedError
from tests.support.hubs import capture
from tests.support.repositories import FILES, Unreliable, files_of, hub_with
from tests.support.servers import serve_wsgi
from tests.support.stand_in_servers import USER, DSpaceItem, StandInDSpace

SWORD = {"type": "sword", "user": USER, "password_env": "STAND_IN_LOGIN"}


@pytest.fixture
def dspace(tmp_path):
    with serve_wsgi(server := StandInDSpace()) as url:
        table = {**SWORD, "format": "dspace-mets", "url": f"{url}/swordv2", "collection": "123456789/2"}
        draft = {**table, "in_progress": True}
        hub = hub_with(
            tmp_path,
            done=table,
            draft=draft,
            ours={**draft, "allow_overwrite": True},
            careful={**draft, "allow_overwrite": False},
            lost={**table, "collection": "1/1"},
        )
        capture(hub, FILES)
        yield server, hub


def test_a_dspace_item_in_progress_can_be_changed_and_then_completed(dspace):
    server, hub = dspace
    item = server.items[push(hub, "site", open_repository(hub, "draft")).identifier]
    assert (item.state, item.title) == ("inprogress", "Tides")
    capture(hub, {**FILES, "more.txt": b"more"})
    assert any("must be set again" in warning for warning in push(hub, "site", open_repository(hub, "done")).warnings)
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
    server.items["abc"].fields = [("description.abstract", "Kept by a stand-in.")]
    repository = open_repository(hub, "done")
    [first] = pull(hub, repository, "abc")
    assert first.warnings == ("DSpace does not show access rules over SWORD, so none were read.",)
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


def test_dspace_takes_a_package_with_a_creator_and_keeps_its_rights_language_and_date(dspace):
    server, hub = dspace
    hub.describe("site", Metadata(creators=("Doe, Jo",), rights="CC0", language="en"))
    item = server.items[push(hub, "site", open_repository(hub, "done")).identifier]
    created = hub.package("site").master.created[:10]
    wanted = {"contributor.author": "Doe, Jo", "rights": "CC0", "language.iso": "en", "date.created": created}
    assert dict(item.fields) == wanted | {"source.uri": "http://site.example/"}


def test_a_deposit_that_dspace_did_not_store_whole_is_not_submitted(dspace, monkeypatch):
    server, hub = dspace

    def ingest(request, item, real=server.ingest):
        real(request, item)
        item.bundles["ORIGINAL"]["content/0/style.css"] = b"cut"
        item.title = "Tide"

    monkeypatch.setattr(server, "ingest", ingest)
    with pytest.raises(CrateServerError, match=r'other bytes for content/0/style\.css; its title is "Tide"'):
        push(hub, "site", open_repository(hub, "done"))
    assert [item.state for item in server.items.values()] == ["inprogress"]


def test_a_push_keeps_what_was_added_to_an_item_in_the_workspace(dspace):
    server, hub = dspace
    repository = open_repository(hub, "ours")
    item = server.items[push(hub, "site", repository).identifier]
    item.fields += [("identifier", "10.1234/tides"), ("language", "Welsh")]
    hub.describe("site", Metadata("Tides of 2030"))
    warnings = push(hub, "site", repository).warnings
    assert (item.title, dict(item.fields)["identifier"]) == ("Tides of 2030", "10.1234/tides")
    assert dict(item.fields)["language"] == "Welsh"
    assert "must be set again" in warnings[1]
    assert "they stay: dc.identifier" in warnings[0] and "receipt does not show" in warnings[-1]

    item.bundles["ORIGINAL"]["note.txt"] = b"added by a librarian"
    with pytest.raises(CrateServerError, match=r"would erase note\.txt"):
        push(hub, "site", repository)


def test_a_restricted_file_goes_to_dspace_only_when_allowed_and_then_with_its_policies(dspace):
    server, hub = dspace
    hub.restrict("site", "style.css", until="2099-01-01")
    with pytest.raises(RestrictedError, match=r"keep-original-package is false, and site has 1 restricted file: style"):
        push(hub, "site", open_repository(hub, "done"))
    assert not server.items
    pushed = push(hub, "site", open_repository(hub, "done"), allow_restricted=True)
    readers = server.items[pushed.identifier].readers
    assert readers["content/0/style.css"] == {"REPOSITORY MGR": None, "GENERAL PUBLIC": "2099-01-01"}
    assert "content/0/index.html" not in readers
    assert any("check there that these are closed" in warning for warning in pushed.warnings)


@pytest.mark.parametrize("current_only", [False, True])
def test_policies_and_fields_that_dspace_does_not_show_can_be_protected(dspace, current_only):
    server, hub = dspace
    repository = open_repository(hub, "careful")
    item = server.items[push(hub, "site", repository, current_only=current_only).identifier]
    item.readers = {"content/0/style.css": {"REPOSITORY MGR": None}}
    item.fields.append(("language.iso", "cy"))
    before = deepcopy(item)
    [warning] = push(hub, "site", repository, current_only=current_only).warnings
    assert warning.endswith("nothing was sent.")
    capture(hub, {**FILES, "more.txt": b"more"})
    with pytest.raises(CrateServerError, match=r"would drop any that were set there.*--allow-overwrite"):
        push(hub, "site", repository, current_only=current_only)
    assert item == before


def test_a_receipt_with_only_the_last_subject_costs_no_other(dspace):
    server, hub = dspace
    repository = open_repository(hub, "ours")
    hub.describe("site", Metadata(subjects=("sea", "moon")))
    item = server.items[push(hub, "site", repository).identifier]
    item.fields.append(("subject", "harbours"))
    for _ in range(2):
        push(hub, "site", repository)
        assert [value for key, value in item.fields if key == "subject"] == ["sea", "moon", "harbours"]


def test_a_field_that_dspace_lost_is_named_and_a_later_day_of_availability_stops_a_push(dspace, monkeypatch):
    server, hub = dspace

    def ingest(request, item, real=server.ingest):
        real(request, item)
        item.fields = [("date.available", "2099-01-01"), *(pair for pair in item.fields if pair[0] != "rights")]

    monkeypatch.setattr(server, "ingest", ingest)
    hub.describe("site", Metadata(creators=("Doe, Jo", "Roe, Al"), rights="CC0"))
    assert push(hub, "site", open_repository(hub, "draft")).warnings[0].endswith("as they were sent: dc.rights.")
    capture(hub, {**FILES, "more.txt": b"more"})
    with pytest.raises(CrateServerError, match=r'dc\.date\.available is "2099-01-01"'):
        push(hub, "site", open_repository(hub, "draft"))
