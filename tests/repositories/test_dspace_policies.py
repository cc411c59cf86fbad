"""What a push does about DSpace's access policies, through conf/'s script before a stand-in."""

import pytest

from crate_server.errors import CrateServerError
from crate_server.hub import AccessPolicy, Hub
from crate_server.repositories import open_repository, pull, push
from crate_server.repositories.held import HeldItem
from crate_server.repositories.hidden_access import signs_of_closing
from crate_server.spokes import Record
from tests.support.hubs import capture
from tests.support.repositories import example_service

FILES = {"a.txt": b"a", "b.txt": b"b"}
CLOSED = "permissions:-r 'Administrator'"


@pytest.fixture
def dspace(tmp_path, monkeypatch):
    """A hub, its repository, and the folder of the item that it has pushed."""
    store, environment = example_service(tmp_path, "dspace")
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    capture(hub := Hub(tmp_path), FILES)
    push(hub, "site", repository := open_repository(hub, "dspace"))
    return hub, repository, store / "101"


def test_what_staff_closed_stays_closed_through_a_rollback_and_an_update(dspace):
    hub, repository, item = dspace
    (item / "policies").write_text(f"content/0/a.txt\t{CLOSED}\ncontent/0/b.txt\t2099-01-01\n")
    capture(hub, {**FILES, "a.txt": b"newer", "c.txt": b"c"})

    def closed():
        lines = (item / "policies").read_text().splitlines()
        return {line.removesuffix(f"\t{CLOSED}") for line in lines if line.startswith("content/")}

    real_import = repository._import

    def fails_late(identifier, folder):
        repository._import = real_import
        real_import(identifier, folder)
        raise CrateServerError("It failed.")

    repository._import = fails_late
    with pytest.raises(CrateServerError, match="It failed"):
        push(hub, "site", repository)
    assert closed() == {"content/0/a.txt", "content/0/b.txt"}
    assert push(hub, "site", repository).warnings[0].endswith("and stay so: a.txt, b.txt.")
    assert closed() == {"content/0/a.txt", "content/0/b.txt", "content/2/a.txt"}


@pytest.mark.slow
def test_a_pull_reads_an_embargo_and_a_closed_item_stops_a_push(dspace):
    hub, repository, item = dspace
    (item / "policies").write_text("content/0/b.txt\t2099-01-01\n")
    pull(hub, repository, "123456789/101")
    restricted = AccessPolicy(hub.package("site")).restricted()
    assert {path: access.until for path, access in restricted.items()} == {"b.txt": "2099-01-01"}
    (item / "policies").write_text(f"\t{CLOSED}\n")
    with pytest.raises(CrateServerError, match=r"the item itself is withdrawn or closed\. A push would open that"):
        push(hub, "site", repository)


@pytest.mark.slow
def test_with_the_released_script_only_a_sign_of_closing_stops_an_update(dspace, tmp_path):
    hub, _, item = dspace
    for name, word in (("lrcrud-dspace.sh", "packager"), ("hub.toml", "allow_overwrite")):
        lines = (tmp_path / name).read_text().splitlines(keepends=True)
        (tmp_path / name).write_text("".join(line for line in lines if word not in line))
    repository = open_repository(Hub(tmp_path), "dspace")
    capture(hub, {**FILES, "c.txt": b"c"})
    assert "must be set again" in push(hub, "site", repository).warnings[-1]
    terms = '<dublin_core schema="local"><dcvalue element="embargo" qualifier="terms">forever</dcvalue></dublin_core>'
    (item / "metadata_local.xml").write_text(terms)
    capture(hub, {**FILES, "d.txt": b"d"})
    with pytest.raises(CrateServerError, match=r'and local\.embargo\.terms is "forever".*--allow-overwrite'):
        push(hub, "site", repository)


@pytest.mark.parametrize(
    ("key", "values", "is_sign"),
    [
        ("date.available", ["2099-01"], True),
        ("date.available", ["2020-01-05T10:00:00Z"], False),
        ("date.embargo", ["2020-01-01"], False),
        ("rights.accessRights", ["Restricted to campus"], True),
        ("rights.accessRights", ["open access"], False),
        ("rights.none", ["info:eu-repo/semantics/embargoedAccess"], True),
        ("subject.none", ["Closed schools"], False),
        ("rights.accessRights", ["closed by us"], False),
        ("description.provenance", ["Made available in DSpace", "Item withdrawn by A"], True),
        ("description.provenance", ["Item withdrawn by A", "Item reinstated by A"], False),
    ],
)
def test_which_fields_are_signs_of_closing(key, values, is_sign):
    element, qualifier = key.split(".")
    fields = "".join(f'<dcvalue element="{element}" qualifier="{qualifier}">{value}</dcvalue>' for value in values)
    record = Record("dublin_core.xml", "text/xml", f"<dublin_core>{fields}</dublin_core>".encode())
    assert bool(signs_of_closing(HeldItem("dspace-saf", {}, (record,)), {"closed by us"})) == is_sign
