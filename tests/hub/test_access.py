"""Setting and lifting restrictions, and which versions they govern."""

import pytest

from crate_server.crate import BytesContent, Crate, Expression, Resource
from crate_server.errors import UsageError
from crate_server.hub import Access, AccessPolicy, Provenance, model
from crate_server.hub.model import Derivation
from tests.support.exports import assert_valid, quiet_hub
from tests.support.hubs import SITE, assert_schema_valid, capture
from tests.support.reference import tree_bytes

CLOSED = Access(True)
FILES = {"index.html": b"front", "a.txt": b"first"}


@pytest.fixture
def hub(tmp_path):
    capture(hub := quiet_hub(tmp_path / "hub"), FILES)
    return hub


def closed_versions(hub):
    package = hub.package("site")
    policy = AccessPolicy(package)
    files = (file for snapshot in package.snapshots for file in snapshot.files())
    return {(file.path, b"".join(package.read(file))) for file in files if policy.of_file(file)}


def test_a_restriction_is_a_fact_of_the_file_with_an_event_and_leaves_checkouts_alone(hub, tmp_path):
    change = hub.restrict("site", "http://site.example/a.txt", until="2099-01-01")
    package = hub.package("site")
    assert (change.snapshot, change.paths, change.access) == (1, ("a.txt",), Access(True, "2099-01-01"))
    assert package.current.file("a.txt").curation.access == change.access
    assert "Access to the file is now closed until 2099-01-01." in [
        event.detail for event in package.events_of("a.txt")
    ]
    assert hub.restrict("site", "a.txt", until="2099-01-01").snapshot is None
    package.checkout(tmp_path / "out")
    assert tree_bytes(tmp_path / "out") == FILES
    assert (hub.lift("site", "a.txt").access, closed_versions(hub)) == (Access(False), set())
    assert_valid(hub)
    assert_schema_valid(hub.package_folder("site"))


def test_it_governs_every_version_and_copy_and_outlasts_a_removal(hub):
    capture(hub, {**FILES, "a.txt": b"second", "copy.txt": b"first"})
    assert hub.restrict("site", "a.txt").warnings == (
        "copy.txt has the same bytes or address, so it is restricted too.",
    )
    assert "copy.txt is still closed" in hub.lift("site", "copy.txt").warnings[0]
    capture(hub, {"index.html": b"front"})
    capture(hub, {**FILES, "a.txt": b"third"})
    assert closed_versions(hub) == {
        ("a.txt", b"first"),
        ("a.txt", b"second"),
        ("a.txt", b"third"),
        ("copy.txt", b"first"),
    }


def test_it_reaches_further_captures_derivatives_and_snapshots_on_other_branches(hub):
    hub.restrict("site", "a.txt")
    with hub.update("site", SITE, parent=0) as update:
        update.add_file("a.txt", b"older")
        for path, url, source in (
            ("//unfiled.invalid/1", "https://site.example/a.txt", None),
            ("a.pdf", None, "a.txt"),
        ):
            resource = Resource((Expression("text/plain", BytesContent(path.encode())),), path, url)
            update.add(
                Crate(path, (), resource), provenance=Provenance(derived_from=source and Derivation(source, "urn:x"))
            )
        update.commit()
    assert {path for path, _ in closed_versions(hub)} == {"a.txt", "//unfiled.invalid/1", "a.pdf"}


def test_a_lift_holds_against_a_branch_that_inherits_the_restriction(hub):
    hub.restrict("site", "a.txt")
    hub.lift("site", "a.txt")
    with hub.update("site", SITE, parent=1) as update:
        update.add_file("a.txt", b"older")
        update.commit(make_current=False)
    assert closed_versions(hub) == set()


def test_a_file_is_closed_and_opened_under_all_its_names_even_after_it_is_gone(hub):
    capture(hub, {**FILES, "a.txt": b"second"})
    capture(hub, {"index.html": b"front", "b.txt": b"second"})
    capture(hub, {"index.html": b"front"})
    assert hub.restrict("site", "b.txt").paths == ("b.txt", "a.txt")
    assert closed_versions(hub) == {("a.txt", b"first"), ("a.txt", b"second"), ("b.txt", b"second")}
    hub.lift("site", "b.txt")
    assert closed_versions(hub) == set()
    assert_valid(hub)


def test_a_closed_package_closes_all_but_what_is_opened_by_name(hub):
    hub.restrict("site")
    assert "because the package is" in hub.restrict("site", "a.txt", until="2099-01-01").warnings[0]
    hub.lift("site", "index.html")
    assert closed_versions(hub) == {("a.txt", b"first")}
    assert hub.lift("site").warnings == ("1 file(s) have restrictions of their own, which stay.",)
    assert hub.restrict("site").warnings == ("1 file(s) were opened one by one, and stay open.",)


@pytest.mark.parametrize(("today", "is_closed"), [("2098-12-31T23:59:59Z", True), ("2099-01-01T00:00:00Z", False)])
def test_an_embargo_ends_as_its_day_begins(hub, monkeypatch, today, is_closed):
    hub.restrict("site", until="2099-01-01")
    monkeypatch.setattr(model, "timestamp", lambda: today)
    assert bool(closed_versions(hub)) == is_closed


@pytest.mark.parametrize(
    ("path", "until", "message"),
    [("b.txt", None, "has a file 'b.txt'"), (None, "soon", "not a day"), (None, "2001-01-01", "not in the future")],
)
def test_a_mistake_changes_nothing(hub, path, until, message):
    with pytest.raises(UsageError, match=message):
        hub.restrict("site", path, until=until)
    assert len(hub.package("site").snapshots) == 1
