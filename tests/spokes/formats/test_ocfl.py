"""Other programs' OCFL: what endangers content or history is refused, and the rest is a warning."""

import json
import re
import tarfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crate_server.spokes import InvalidSourceError, export_package, import_source
from crate_server.spokes.formats.ocfl.reader import read_objects
from crate_server.webcontent.paths import path_of_name
from tests.support.exports import assert_valid, contents
from tests.support.hubs import capture
from tests.support.reference import reference_data
from tests.support.sources import below, digest, ocfl_inventory, ocfl_object, refused, sealed, written

pytestmark = pytest.mark.usefixtures("unflushed")

STATES = ({"a.txt": "one"}, {"a.txt": "one", "b.txt": "two"})
OBJECT = ocfl_object(*STATES)
ONE = digest("one", "sha512")
ROOT = {"0=ocfl_1.1": "ocfl_1.1\n"}
HARMLESS = {
    "E001_extra_dir_in_root",
    "E001_extra_file_in_root",
    "E001_v2_file_in_root",
    "E007_bad_declaration_contents",
    "E010_missing_versions",
    "E015_content_not_in_content_dir",
    "E019_inconsistent_content_dir",
    "E023_old_manifest_missing_entries",
    "E040_wrong_version_in_version_dir",
    "E049_created_no_timezone",
    "E049_created_not_to_seconds",
    "E050_manifest_digest_wrong_case",
    "E061_invalid_sidecar",
    "E064_different_root_and_latest_inventories",
    "E067_file_in_extensions_dir",
    "E096_manifest_duplicate_digests",
    "E097_fixity_duplicate_digests",
    "E101_non_unique_content_paths",
    "E103_older_spec_v2",
}
"""The bad conformance objects whose every version can still be had, verified and beyond doubt."""


def codes(*texts):
    return set(re.findall(r"(?<![A-Za-z\d])[EW]\d{3}", " ".join(texts)))


def read(folder):
    [found] = read_objects(folder)
    return found, [{path: file.file.read_text() for path, file in state.items()} for state in found.versions]


def edited(change, places=("", "v2/"), states=STATES):
    inventory = ocfl_inventory(*states)
    change(inventory)
    return OBJECT | sealed(inventory, *places)


def first_edited(change):
    return edited(change, ("v1/",), STATES[:1])


def with_head_paths(*paths):
    return edited(lambda inventory: inventory["versions"]["v2"]["state"].update({ONE: list(paths)}))


def without(*prefixes):
    return {name: data for name, data in OBJECT.items() if not name.startswith(prefixes)}


@pytest.fixture(scope="module")
def conformance(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conformance")
    with tarfile.open(reference_data("samples/ocfl/fixtures-1.1.tar.gz")) as archive:
        archive.extractall(folder, filter="data")
    return folder / "1.1"


def assert_imported_whole(hub, folder):
    """Returns the codes in its warnings."""
    [result] = import_source(hub, folder)
    inventory = json.loads((folder / "inventory.json").read_bytes())
    stored = {key.lower(): (folder / paths[0]).read_bytes() for key, paths in inventory["manifest"].items()}
    state = inventory["versions"][inventory["head"]]["state"]
    head = {path_of_name(path): stored[key.lower()] for key, paths in state.items() for path in paths}
    assert (result.format, contents(hub, result.package)) == ("ocfl", head), folder.name
    assert all(map(codes, result.warnings))
    return codes(*result.warnings)


@pytest.mark.parametrize(("kind", "count"), [("good", 12), ("warn", 13)])
def test_valid_conformance_objects_import_with_just_their_own_warnings(hub, conformance, kind, count):
    folders = sorted((conformance / f"{kind}-objects").iterdir())
    assert len(folders) == count
    for folder in folders:
        assert assert_imported_whole(hub, folder) == codes(folder.name), folder.name


def test_no_bad_conformance_object_imports_in_silence(hub, conformance):
    folders = sorted((conformance / "bad-objects").iterdir())
    assert len(folders) == 55
    for folder in folders:
        if folder.name in HARMLESS:
            said = assert_imported_whole(hub, folder)
        else:
            # The empty object has nothing that would tell it from any folder.
            with pytest.raises(InvalidSourceError) as refusal:
                import_source(hub, folder, format="ocfl" if folder.name == "E003_E063_empty" else None)
            said = codes(str(refusal.value).partition(" as ocfl: ")[2])
        assert said & codes(folder.name), folder.name
    assert len(hub.names()) == len(HARMLESS)


def test_a_version_that_the_root_inventory_lacks_is_not_dropped(hub, tmp_path):
    files = ocfl_object({"a": "a"}, {"renamed": "a"}) | sealed(ocfl_inventory({"a": "a"}), "")
    source = written(tmp_path / "o", files | {"notes.txt": "a stray file"})
    refused(hub, source, r"version v2, which would be lost, as inventory\.json ends at v1 \(OCFL E046\)")


@pytest.mark.parametrize(
    ("code", "files"),
    [
        ("E003", without("0=")),
        ("E003", without("0=", "inventory")),
        ("E006", without("0=") | {"0=ocfl_object_2.0": "ocfl_object_2.0\n"}),
        ("E008", edited(lambda inventory: inventory.update(versions={}))),
        ("E009", edited(lambda inventory: inventory["versions"].pop("v1"))),
        ("E023", OBJECT | {"v1/content/unlisted": ""}),
        ("E025", edited(lambda inventory: inventory.update(digestAlgorithm="md5"))),
        ("E033", OBJECT | sealed('{"id": ', "")),
        ("E033", OBJECT | sealed('{"id": 1, "id": 2}', "")),
        ("E033", OBJECT | sealed("[" * 100_000, "")),
        ("E036", edited(lambda inventory: inventory.pop("id"))),
        ("E037", first_edited(lambda inventory: inventory.update(id="urn:x:2"))),
        ("E040", edited(lambda inventory: inventory.update(head="v1"))),
        ("E046", OBJECT | sealed(ocfl_inventory(*STATES, {}), "v2/")),
        ("E050", edited(lambda inventory: inventory["versions"]["v2"]["state"].update(abc=["c.txt"]))),
        ("E052", with_head_paths("../a.txt")),
        ("E058", without("v1/inventory.json.")),
        ("E060", OBJECT | {"v1/inventory.json": OBJECT["v1/inventory.json"] + " "}),
        ("E063", without("inventory")),
        ("E066", first_edited(lambda inventory: inventory["versions"]["v1"].update(state={ONE: ["other.txt"]}))),
        ("E092", OBJECT | {"v1/content/one": "rot"}),
        ("E092", without("v2/content")),
        ("E093", edited(lambda inventory: inventory.update(fixity={"md5": {digest("x"): ["v1/content/one"]}}))),
        ("E095", with_head_paths("b.txt")),
        ("E095", with_head_paths("b.txt/inner/a.txt")),
        ("E107", edited(lambda inventory: inventory["versions"]["v2"].update(state={}))),
    ],
)
def test_what_endangers_content_or_history_is_refused(hub, tmp_path, code, files):
    refused(hub, written(tmp_path / "o", files), rf"as ocfl: .*\(OCFL [^)]*{code}")


@pytest.mark.parametrize(
    ("code", "files"),
    [
        ("E001", OBJECT | {"notes.txt": ""}),
        ("E007", OBJECT | {"0=ocfl_object_1.1": ""}),
        ("E015", OBJECT | {"v1/notes.txt": ""}),
        ("E028", edited(lambda inventory: inventory.update(fixity={"crc32": {"0": ["v1/content/one"]}}))),
        ("E038", edited(lambda inventory: inventory.update(type="other"))),
        ("E049", edited(lambda inventory: inventory["versions"]["v2"].update(created="2020-13-01T00:00:00Z"))),
        ("E052", with_head_paths("./a.txt")),
        ("E054", edited(lambda inventory: inventory["versions"]["v2"].update(user="Registry"))),
        ("E061", OBJECT | {"inventory.json.sha512": OBJECT["inventory.json.sha512"].split()[0]}),
        ("E064", OBJECT | sealed(OBJECT["inventory.json"] + "\n", "v2/")),
        ("E067", OBJECT | {"extensions/file": ""}),
        ("E072", ROOT | below("a/b", OBJECT) | {"a/notes.txt": ""}),
        ("E102", edited(lambda inventory: inventory.update(extra=1))),
        ("W002", OBJECT | {"v1/other/notes.txt": ""}),
        ("W007", edited(lambda inventory: inventory["versions"]["v2"].pop("message"))),
        ("W010", without("v1/inventory")),
        ("W011", first_edited(lambda inventory: inventory["versions"]["v1"].update(message="Other"))),
    ],
)
def test_any_other_breach_is_a_warning(tmp_path, code, files):
    found, states = read(written(tmp_path / "o", files))
    assert (codes(*found.warnings), states) == ({code}, list(STATES))


def test_the_package_keeps_the_logs_and_the_warnings(hub, tmp_path):
    [result] = import_source(hub, written(tmp_path / "o", OBJECT | {"notes.txt": "", "logs/audit.txt": "checked"}))
    package = hub.package("o")
    assert result.warnings == ("OCFL E001: notes.txt is no part of the object, and was left out.",)
    assert result.warnings in [event.notes for event in package.current.events]
    assert b"".join(package.read(package.current.attachment("logs/audit.txt").stored)) == b"checked"
    assert_valid(hub)


def test_a_mutable_head_is_the_newest_version(tmp_path):
    head = "extensions/0005-mutable-head/head/"
    inventory = ocfl_inventory(*STATES)
    inventory["manifest"][digest("two", "sha512")] = [f"{head}content/r1/two"]
    files = ocfl_object(STATES[0]) | sealed(inventory, head)
    found, states = read(written(tmp_path / "o", files | {f"{head}content/r1/two": "two"}))
    assert states == list(STATES)
    assert found.warnings == ("Its newest state, v2, is a mutable head that was not yet committed as a version.",)
    with pytest.raises(InvalidSourceError, match="r1/two does not match"):
        read(written(tmp_path / "o", {f"{head}content/r1/two": "rot"}))


def test_a_storage_root_loses_no_object_in_silence(hub, tmp_path):
    files = ROOT | below("a", OBJECT) | below("extensions/staging/x", without("v2")) | {"notes.txt": ""}
    found, _ = read(written(tmp_path / "root", files))
    assert found.warnings == ("Left out, as they are in the storage root but in no object: notes.txt.",)
    refused(hub, written(tmp_path / "root", {"b/v1/content/lost": ""}), "b/v1/content/lost is in an object that has no")


@pytest.mark.parametrize("format", ["ocfl", "fedora"])
def test_our_own_objects_break_no_rule(hub, tmp_path, format):
    capture(hub, {"a.txt": b"one"})
    capture(hub, {"a.txt": b"two"})
    [found] = read_objects(export_package(hub, "site", tmp_path / "out", format).destination)
    assert found.warnings == ()


def places(value, path=()):
    inner = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, part in inner:
        yield (*path, key)
        yield from places(part, (*path, key))


WITH_FIXITY = ocfl_inventory(*STATES) | {
    "contentDirectory": "content",
    "fixity": {"md5": {digest("one"): ["v1/content/one"]}},
}
WORDS = st.sampled_from(["", "v1", "v2", "..", "a.txt", "v1/content/one", "\ud800", ONE])
JSON = st.recursive(
    st.none() | st.integers() | WORDS, lambda inner: st.lists(inner) | st.dictionaries(WORDS, inner), max_leaves=3
)


@settings(max_examples=150)
@given(place=st.sampled_from(list(places(WITH_FIXITY))), value=JSON, folder=st.sampled_from(["", "v2/"]))
def test_any_value_in_an_inventory_is_refused_by_code_or_loses_no_content(tmp_path_factory, place, value, folder):
    inventory = holder = json.loads(json.dumps(WITH_FIXITY))
    for key in place[:-1]:
        holder = holder[key]
    holder[place[-1]] = value
    files = OBJECT | sealed(WITH_FIXITY, "", "v2/") | sealed(inventory, folder)
    try:
        _, states = read(written(tmp_path_factory.getbasetemp() / "edited-object", files))
    except InvalidSourceError as error:
        assert codes(str(error))
    else:
        assert states == list(STATES)


def test_a_fedora_object_has_the_same_warnings(hub, tmp_path):
    capture(hub, {"a.txt": b"one"})
    root = export_package(hub, "site", tmp_path / "out", "fedora").destination
    written(next(root.rglob("0=ocfl_object_1.1")).parent, {"notes.txt": ""})
    [result] = import_source(hub, root)
    assert (result.format, codes(*result.warnings)) == ("fedora", {"E001"})
