"""What holds for each kind of repository. LRCRUD is our own service; the three others are stand-ins."""

import base64
import shutil
from types import SimpleNamespace

import pytest

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Metadata
from crate_server.repositories import NoSuchItemError, folder_repository, open_repository, pull, push
from crate_server.repositories.lrcrud_service import LrcrudService
from tests.support import stand_in_servers as stand_ins
from tests.support.hubs import assert_schema_valid, capture
from tests.support.reference import tree_bytes
from tests.support.repositories import FILES, TOKEN, Unreliable, files_of, hub_with
from tests.support.servers import serve_wsgi
from tests.support.stand_in_eprints import StandInEPrints

LOGIN = {"user": stand_ins.USER, "password_env": "STAND_IN_LOGIN"}
SWORD = {"type": "sword"}
KINDS = {
    "dspace": (stand_ins.StandInDSpace, "/swordv2", {**SWORD, "format": "dspace-mets", "collection": "123456789/2"}),
    "eprints": (StandInEPrints, "", {**SWORD, "format": "eprints"}),
    "fedora": (stand_ins.StandInFedora, "/rest", {"type": "fedora", "collection": "sites"}),
}

# The requests that reserve, store and, where that is apart, complete.
STEPS = {
    "lrcrud": ["POST /", "PUT /.+"],
    "dspace": ["POST .*/collection/.+", "PUT .*/edit-media/.+", "POST .*/edit/.+"],
    "eprints": ["POST /id/contents", "PUT /id/eprint/.+"],
    "fedora": ["PUT /rest/sites/[^/]+", "PUT .*/content", "PUT /rest/fcr:tx/.+"],
}


@pytest.fixture(params=["lrcrud", *KINDS])
def remote(request, tmp_path):
    """A hub with the package `site`, and the repository `there`."""
    if request.param == "lrcrud":
        app = LrcrudService(folder_repository(tmp_path / "store"))
        path = ""
        table = {"type": "lrcrud"}
    else:
        make, path, table = KINDS[request.param]
        app = make()
        table = {**table, **LOGIN}

    def item_count():
        if request.param == "fedora":
            return sum(resource.model == "ArchivalGroup" for resource in app.items.values())
        return len(list(tmp_path.glob("store/[!.]*")) if request.param == "lrcrud" else app.items)

    network = Unreliable(app)
    with serve_wsgi(network) as url:
        table = {**table, "url": url + path}
        hub = hub_with(tmp_path / "hub", there=table)
        capture(hub, FILES)
        repository = open_repository(hub, "there")
        yield SimpleNamespace(**locals(), kind=request.param)


def test_a_package_goes_and_returns_unchanged_under_the_reserved_identifier(remote, tmp_path):
    hub = remote.hub
    first_id = remote.hub.package("site").master.objid
    hub.describe("site", Metadata('Ebb & "flöw"', creators=("Zoning Board", "Harbour Society"), subjects=("z", "a")))
    pushed = push(hub, "site", remote.repository)
    head = hub.package("site").current.head
    assert (head.objid, head.former_ids) == (pushed.objid, (first_id,))
    assert pushed.objid.endswith(pushed.identifier)

    [back] = pull(hub, remote.repository, pushed.identifier)
    assert (back.package, back.snapshot, back.created, back.current, back.differences) == ("site", 2, False, True, ())
    assert_schema_valid(hub.package_folder("site"))

    other = hub_with(tmp_path / "other", there=remote.table)
    [copy] = pull(other, open_repository(other, "there"), pushed.objid)
    package = other.package(copy.package)
    assert files_of(package.current) == FILES
    assert (package.master.objid, package.master.snapshots) == (pushed.objid, hub.package("site").master.snapshots)


def test_a_push_cut_off_at_each_step_in_turn_makes_one_item(remote):
    network = remote.network
    hub = remote.hub
    for step in STEPS[remote.kind]:
        for is_carried_out in (False, True):
            network.cut_at = step
            network.is_carried_out = is_carried_out
            with pytest.raises(CrateServerError, match="broke off"):
                push(hub, "site", remote.repository)
            shutil.rmtree(hub.work_dir("site"))
    pushed = push(hub, "site", remote.repository)
    assert (remote.item_count(), len(hub.package("site").snapshots)) == (1, 2)
    [back] = pull(hub, remote.repository, pushed.identifier)
    assert (back.differences, back.created) == ((), False)


def test_a_later_push_replaces_the_item_and_new_makes_another(remote):
    hub = remote.hub
    first = push(hub, "site", remote.repository)
    capture(hub, {**FILES, "style.css": b"p { color: teal }"})
    if remote.kind == "dspace":
        with pytest.raises(CrateServerError, match="cannot be changed; pass --new"):
            push(hub, "site", remote.repository)
    else:
        assert push(hub, "site", remote.repository).identifier == first.identifier
        [back] = pull(hub, remote.repository, first.identifier)
        assert (back.snapshot, back.current, back.differences) == (2, True, ())
    assert remote.item_count() == 1

    remote.network.cut_at = STEPS[remote.kind][1]
    with pytest.raises(CrateServerError, match="broke off"):
        push(hub, "site", remote.repository, new=True)
    second = push(hub, "site", remote.repository, new=True)
    assert second.identifier != first.identifier
    assert remote.item_count() == 2
    assert first.objid in hub.package("site").master.former_ids


def test_a_deleted_item_is_not_made_again_unasked(remote):
    first = push(remote.hub, "site", remote.repository)
    if remote.kind == "dspace":
        remote.app.items[first.identifier].state = "inprogress"
    remote.repository.delete(first.identifier)
    with pytest.raises(NoSuchItemError, match="has no item"):
        pull(remote.hub, remote.repository, first.identifier)
    with pytest.raises(NoSuchItemError, match="pass --new"):
        push(remote.hub, "site", remote.repository)
    assert remote.item_count() == 0
    push(remote.hub, "site", remote.repository, new=True)
    assert remote.item_count() == 1


def test_a_mistyped_identifier_leaves_the_package_as_it_was(remote):
    before = tree_bytes(remote.hub.folder / "packages")
    with pytest.raises(NoSuchItemError):
        push(remote.hub, "site", remote.repository, identifier="404")
    with pytest.raises(UsageError, match="cannot be the identifier"):
        pull(remote.hub, remote.repository, "../other")
    assert tree_bytes(remote.hub.folder / "packages") == before


def test_secrets_are_demanded_and_written_nowhere(remote, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    variable = "CRATE_LRCRUD_TOKEN" if remote.kind == "lrcrud" else "STAND_IN_LOGIN"
    pull(remote.hub, remote.repository, push(remote.hub, "site", remote.repository).identifier)
    written = b"".join(tree_bytes(remote.hub.folder).values()) + caplog.text.encode()
    login = f"{stand_ins.USER}:{stand_ins.PASSWORD}".encode()
    for secret in (TOKEN.encode(), stand_ins.PASSWORD.encode(), base64.b64encode(login)):
        assert secret not in written

    monkeypatch.setenv(variable, "not-the-right-one")
    with pytest.raises(CrateServerError, match=f"401 Unauthorized; check the secret in {variable}"):
        push(remote.hub, "site", remote.repository)
    monkeypatch.delenv(variable)
    with pytest.raises(UsageError, match=f"Set the environment variable {variable}"):
        push(remote.hub, "site", remote.repository)
