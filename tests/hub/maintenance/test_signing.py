"""Signatures, made and checked by the real ssh-keygen."""

import re
import shutil
import subprocess

import pytest

from crate_server import CrateServerError, Hub, UsageError
from crate_server.hub import Event, Link, Metadata
from crate_server.hub.mets.event_files import write_event
from crate_server.hub.validation import validate
from crate_server.spokes import export_package, import_source
from tests.support.commands import run_crate
from tests.support.disasters import FILES, fill, make_key, plain_hub
from tests.support.hubs import capture
from tests.support.reference import PROJECT


@pytest.fixture
def signers(tmp_path):
    (tmp_path / "allowed_signers").write_text(make_key(tmp_path / "key"))
    return tmp_path / "allowed_signers"


@pytest.fixture
def hub(tmp_path, signers):
    fill(hub := plain_hub(tmp_path / "hub", 'signing_key = "../key"'))
    return hub


def unsigned(folder, signers):
    problems = validate(folder, signers=signers).problems
    return [(problem.location, problem.message) for problem in problems if problem.rule == "signed"]


def test_a_key_in_hub_toml_signs_every_commit_and_signatures_travel(hub, signers, tmp_path):
    assert validate(hub.package_folder("site"), signers=signers).problems == ()
    for number in range(2):
        hub.describe("site", Metadata(title=f"Title {number}"))
        export_package(hub, "site", tmp_path / "out.zip", "bagit", force=True)
        (result,) = import_source(other := Hub(tmp_path / "other"), tmp_path / "out.zip")
        assert result.differences == validate(other.package_folder("site"), signers=signers).problems == ()


def test_a_stranger_checks_one_as_the_manual_says(hub, signers):
    (command,) = re.findall(r"^\$ (ssh-keygen -Y verify.*)", (PROJECT / "docs/signatures.md").read_text(), re.M)
    folder = hub.package_folder("site")
    command = command.replace("~/allowed_signers", str(signers))
    assert subprocess.run(["bash", "-c", command], cwd=folder, capture_output=True, timeout=60).stdout[:4] == b"Good"
    (folder / "echodepmets_2.xml").write_text("<mets/>")
    assert subprocess.run(["bash", "-c", command], cwd=folder, capture_output=True, timeout=60).returncode == 255


def test_what_is_unsigned_altered_or_signed_by_another_fails(hub, signers, tmp_path):
    folder = hub.package_folder("site")
    (others := tmp_path / "others").write_text(make_key(tmp_path / "other", "ecdsa"))
    assert ["is not by a key" in message for _, message in unsigned(folder, others)] == [True, True]
    capture(plain_hub(hub.folder), {"a": b"added by someone without the key"})
    assert unsigned(folder, signers) == [("echodepmets_3.xml", "it is not signed")]
    run_crate("hub", "sign", "site", "--key", tmp_path / "key", "--hub", hub.folder)
    run_crate("hub", "validate", "--signers", signers, "--hub", hub.folder)
    forged = write_event(folder, "x", Event("DEACCESSION", "An excuse.", links=(Link("PATH", "a"),)))
    (mets := folder / "echodepmets_3.xml").write_text(mets.read_text().replace("Test capture", "Forged"))
    (altered, excuse) = unsigned(folder, signers)
    assert (altered[0], "does not verify" in altered[1]) == (mets.name, True)
    assert excuse == (f"events/{forged.name}", "it is not signed")
    with pytest.raises(CrateServerError, match="missing or damaged"):
        hub.sign("site")


def test_snapshots_that_no_digest_names_are_each_signed(tmp_path, signers):
    for fixture, subjects in (("hub-1", [0, 1, 2]), ("hub-2", [2, 3])):
        hub = Hub(shutil.copytree(PROJECT / "tests/fixtures" / fixture, tmp_path / fixture))
        assert len(unsigned(hub.package_folder("tides"), signers)) == len(subjects) + 1
        *snapshots, _withdrawal = hub.sign("tides", tmp_path / "key")
        assert [int(re.search(r"_(\d)-", name)[1]) for name in snapshots] == subjects
        assert validate(hub.package_folder("tides"), signers=signers).problems == ()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_list_of_signers_however_it_was_saved(hub, signers, encoding):
    signers.write_bytes(f"# Our keys\r\n\r\n {signers.read_text().strip()}\r\n".encode(encoding))
    assert unsigned(hub.package_folder("site"), signers) == []


def test_a_bare_public_key_is_no_list_of_signers(hub, tmp_path):
    with pytest.raises(UsageError, match="a name, then a public key"):
        validate(hub.package_folder("site"), signers=tmp_path / "key.pub")


@pytest.mark.parametrize(("key", "message"), [("absent", "There is no key"), ("hub.toml", "Cannot sign with")])
def test_a_key_that_cannot_sign_stops_a_run_before_it_stores_anything(tmp_path, key, message):
    hub = plain_hub(tmp_path / "hub", f'signing_key = "{key}"')
    with pytest.raises(CrateServerError, match=message):
        capture(hub, FILES)
    assert hub.names() == []
