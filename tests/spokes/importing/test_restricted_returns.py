"""Restrictions that a returned copy left under, in a hub that has made decisions of its own."""

from crate_server.hub import AccessPolicy
from crate_server.spokes import export_package, import_source
from tests.support.hubs import capture


def test_an_older_snapshot_brings_its_restrictions_but_for_those_lifted_here(hub, other_hub, tmp_path, unflushed):
    capture(hub, {"a": b"a", "b": b"b", "lifted": b"c"})
    import_source(other_hub, export_package(hub, "site", tmp_path / "bag", "bagit").destination)
    for owner, path in ((hub, "a"), (hub, "lifted"), (other_hub, "b"), (other_hub, "lifted")):
        owner.restrict("site", path)
    other_hub.lift("site", "lifted")
    [result] = import_source(
        other_hub, export_package(hub, "site", tmp_path / "old", "eprints", snapshot=0).destination
    )
    assert list(AccessPolicy(other_hub.package("site")).restricted()) == ["a", "b"]
    assert result.warnings[-1].endswith("stay open: lifted.")
