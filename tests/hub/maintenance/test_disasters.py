"""What people do after a disaster destroys nothing, and nothing that it cost goes unsaid."""

import json
import random
import shutil
import signal
import subprocess
import sys

import pytest

from crate_server import CrateServerError, UsageError
from crate_server.hub import LocalCopy
from crate_server.hub.maintenance import withdrawal
from crate_server.hub.validation import validate, validate_and_record
from crate_server.spokes import export_package, import_source
from tests.support.commands import run_crate
from tests.support.disasters import FILES, SECRET, fill, flip_a_bit, holders_of, plain_hub
from tests.support.exports import contents
from tests.support.hubs import SITE, capture
from tests.support.oai_servers import harvest_site, held, numbered_files, scripted, write_files
from tests.support.reference import PROJECT, tree_bytes

IMPORT_KILLED_ONCE_UNPACKED = """
import signal, sys
from crate_server import Hub
from crate_server.spokes import import_source
from crate_server.spokes.importing import opening

unpack = opening.unpack_zip
opening.unpack_zip = lambda *arguments: (unpack(*arguments), signal.raise_signal(signal.SIGKILL))
list(import_source(Hub(sys.argv[1]), sys.argv[2]))
"""


@pytest.fixture
def hub(tmp_path):
    hub = plain_hub(tmp_path / "hub")
    capture(hub, FILES)
    return hub


@pytest.fixture
def folder(hub):
    return hub.package_folder("site")


def rules(folder):
    return {problem.rule for problem in validate(folder).problems}


def put_back(older, folder):
    shutil.rmtree(folder)
    shutil.copytree(older, folder)


@pytest.mark.parametrize("work", ["kept", "lost"])
def test_a_backup_taken_during_a_commit_costs_no_snapshot(hub, folder, caplog, work):
    old_master = (folder / "mastermets.xml").read_bytes()
    capture(hub, FILES | {"only.txt": b"only here"})
    write_files(folder, {"mastermets.xml": old_master, "mastermets.xml.unfinished": b""})
    if work == "lost":
        shutil.rmtree(hub.folder / "work")
        capture(hub, FILES | {"new.txt": b"new"})
        (kept,) = holders_of(b"only here", hub.folder)
        assert kept.startswith("set-aside/site/snapshot-1-")
        assert "Snapshot 1 of site was written but is not in the master, so it is set aside" in caplog.text
    else:
        assert rules(folder) == {"rolled-back"}
        with pytest.raises(CrateServerError, match="crate hub repair site"):
            capture(hub, FILES)
        assert hub.repair("site").restored == ("mastermets.xml",)
        assert contents(hub)["only.txt"] == b"only here"
    assert rules(folder) == set()


def test_a_package_that_is_renamed_or_deleted_is_reported_until_it_is_forgotten(hub, folder):
    def reported(status=1):
        results = json.loads(run_crate("hub", "validate", "--hub", hub.folder, "--json", status=status).stdout)
        return [(result["package"], problem["rule"]) for result in results for problem in result["problems"]]

    renamed = folder.rename(folder.with_name("site (old)"))
    assert reported() == [("site", "lost-package"), ("site (old)", "package-name")]
    shutil.rmtree(renamed)
    with pytest.raises(CrateServerError, match="its folder is gone"):
        capture(hub, FILES)
    assert not folder.exists()
    assert run_crate("hub", "forget", "site", "--hub", hub.folder).stdout == "The hub no longer expects site.\n"
    assert reported(status=0) == []
    assert capture(hub, FILES).number == 0
    with pytest.raises(UsageError, match="nothing to forget"):
        hub.forget("site")


def test_a_hub_of_the_release_is_guarded_by_its_spare_master(hub, folder):
    (hub.work_dir("site") / "ledger.json").unlink()
    shutil.rmtree(folder)
    assert hub.lost_names() == ["site"]


@pytest.mark.parametrize("lost_snapshots", [0, 1])
def test_an_older_copy_lets_no_withdrawn_file_out_or_back(hub, folder, tmp_path, lost_snapshots):
    older = shutil.copytree(folder, tmp_path / "older")
    if lost_snapshots:
        capture(hub, FILES | {"secret.txt": b"a later password"})
    hub.withdraw("site", "secret.txt", "A password.")
    put_back(older, folder)
    assert rules(folder) == ({"lost-record", "rolled-back"} if lost_snapshots else {"lost-record"})
    assert "secret.txt" not in contents(hub)
    for write in (lambda: capture(hub, FILES), lambda: export_package(hub, "site", tmp_path / "bag", "bagit")):
        with pytest.raises(CrateServerError, match="not as the hub left it"):
            write()
    assert tree_bytes(folder) == tree_bytes(older)
    if lost_snapshots:
        assert hub.forget("site").snapshots == 1
    else:
        assert hub.repair("site").problems == ()
    capture(hub, FILES | {"again.txt": b"a later password"} if lost_snapshots else FILES)
    assert holders_of(SECRET, hub.folder) == holders_of(b"a later password", hub.folder) == []
    assert rules(folder) == set()


def test_another_history_in_a_packages_place_is_never_overwritten(hub, folder, tmp_path):
    ours = shutil.copytree(folder, tmp_path / "ours")
    put_back(capture(plain_hub(tmp_path / "other"), {"a": b"other"}).package.folder, folder)
    before = tree_bytes(folder)
    with pytest.raises(CrateServerError, match="left as it is"):
        hub.repair("site", [LocalCopy.of_folder("ours", ours)])
    assert tree_bytes(folder) == before


@pytest.mark.parametrize("format", ["bagit", "warc", "directory"])
@pytest.mark.parametrize("package_is_forgotten", [False, True])
def test_a_withdrawn_file_returns_under_no_name(hub, folder, tmp_path, format, package_is_forgotten):
    source = tmp_path / "out"
    if format == "directory":
        write_files(source, FILES)
    else:
        export_package(hub, "site", source, format)
    older = shutil.copytree(folder, tmp_path / "older")
    hub.withdraw("site", "secret.txt", "A password.")
    if package_is_forgotten:
        shutil.rmtree(folder)
        hub.forget("site")
    import_source(hub, source, package="again")
    assert hub.repair("third", [LocalCopy.of_folder("older", older)]).problems == ()
    assert set(contents(hub, "again")) == set(contents(hub, "third")) == {"index.html", "d/a.txt"}
    assert holders_of(SECRET, hub.folder) == []


def test_a_file_that_takes_on_withdrawn_bytes_is_removed(hub):
    hub.withdraw("site", "secret.txt", "A password.")
    snapshot = capture(hub, FILES | {"d/a.txt": SECRET})
    assert (snapshot.summary.changes, snapshot.paths()) == ({"removed": 1}, ["index.html"])


def test_a_withdrawal_reaches_what_killed_runs_left(hub, folder, tmp_path):
    export_package(hub, "site", tmp_path / "bag.zip", "bagit")
    command = [sys.executable, "-c", IMPORT_KILLED_ONCE_UNPACKED, hub.folder, tmp_path / "bag.zip"]
    assert subprocess.run(command, timeout=60, check=False).returncode == -signal.SIGKILL
    with pytest.raises(KeyboardInterrupt), hub.update("new", SITE, resume_key="k") as update:
        update.add_file("copy.txt", SECRET)
        update.checkpoint(1)
        raise KeyboardInterrupt
    old_master = (folder / "mastermets.xml").read_bytes()
    capture(hub, {"secret.txt": SECRET + b" and more"})
    write_files(folder, {"mastermets.xml": old_master, "mastermets.xml.unfinished": b""})
    shutil.rmtree(hub.work_dir("site"))
    assert len(holders_of(SECRET, hub.folder)) == 4
    hub.withdraw("site", "secret.txt", "A password.")
    assert holders_of(SECRET, hub.folder) == []


def test_repeating_a_killed_withdrawal_finishes_it_and_says_so(hub, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(withdrawal, "reclaim", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        hub.withdraw("site", "secret.txt", "A password.")
    command = ("hub", "withdraw", "site", "secret.txt", "--reason", "again", "--hub", hub.folder)
    assert run_crate(*command).stdout == "Finished the interrupted withdrawal of 1 version of secret.txt.\n"
    assert holders_of(SECRET, hub.folder) == []
    assert "already withdrawn" in run_crate(*command, status=2).stderr


def test_a_checkpoint_that_reached_the_disk_in_part_is_dropped(hub):
    staging = hub.work_dir("site") / "staging.sqlite"

    def interrupted(name):
        with pytest.raises(KeyboardInterrupt), hub.update("site", SITE, resume_key="k") as update:
            update.add_file(name, name.encode())
            update.keep(f"seen-{name}")
            update.checkpoint(name)
            raise KeyboardInterrupt
        return staging.read_bytes()

    early, late = interrupted("early"), interrupted("late")
    files = shutil.copytree(hub.folder, hub.folder.with_name("saved"))
    differing = [
        start for start in range(4096, len(late), 4096) if early[start : start + 4096] != late[start : start + 4096]
    ]
    assert len(differing) >= 6
    for start in [None, *differing]:
        put_back(files, hub.folder)
        if start:
            staging.write_bytes(late[:start] + early[start : start + 4096] + late[start + 4096 :])
        with hub.update("site", SITE, resume_key="k") as update:
            assert update.resumed_state == (None if start else "late")


def test_a_damaged_event_costs_only_itself(hub, folder, tmp_path, caplog):
    fill(hub := plain_hub(tmp_path / "full"))
    folder = hub.package_folder("site")
    for path in (folder / "events").iterdir():
        flip_a_bit(path)
    assert hub.package("site").checkout(tmp_path / "out") == 2
    assert run_crate("hub", "log", "site", "--hub", hub.folder).stderr.count("is damaged, so it is left out") == 2
    export_package(hub, "site", tmp_path / "bag", "bagit")
    import_source(other := plain_hub(tmp_path / "other"), tmp_path / "bag")
    assert set(contents(other)) == {"index.html", "d/a.txt"}
    shutil.rmtree(hub.folder / "work")
    for let_out in (lambda: contents(hub), lambda: capture(hub, FILES), lambda: hub.repair("site")):
        with pytest.raises(CrateServerError, match=r"deaccession-\w+\.xml is damaged"):
            let_out()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 40))])
def test_damage_to_any_file_in_work_changes_no_result(tmp_path, seed):
    chance = random.Random(seed)
    hub = plain_hub(tmp_path / "hub")
    with scripted(numbered_files(4)) as server:
        harvest_site(server.url, hub)
        for number, path in enumerate(sorted(path for path in hub.work_dir("site").rglob("*") if path.is_file())):
            data = bytearray(path.read_bytes())
            for place in chance.sample([at for at, byte in enumerate(data) if byte], chance.choice([1, 30])):
                data[place] ^= 1 << chance.randrange(8)
            path.write_bytes(data)
            server.app.put("0.txt", b"edit %d" % number)
            assert harvest_site(server.url, hub).changes == {"changed": 1}, path.name
            assert held(hub) == server.app.files
    assert rules(hub.package_folder("site")) == set()


def test_a_master_is_rebuilt_byte_for_byte_from_the_snapshots_alone(tmp_path, caplog):
    for fixture, is_guess in (("hub-2", False), ("hub-1", True)):
        hub = plain_hub(shutil.copytree(PROJECT / "tests/fixtures" / fixture, tmp_path / fixture))
        master = hub.package_folder("tides") / "mastermets.xml"
        sound = master.read_bytes()
        master.unlink()
        repair = hub.repair("tides")
        assert (repair.restored, repair.problems, master.read_bytes()) == (("mastermets.xml",), (), sound)
        assert ("does not record which snapshot is current" in caplog.text) == is_guess
        assert "is left to check it against" in caplog.text
        assert hub.package("tides").events()[-1].type == "RECOVERY"


def test_a_damaged_snapshot_is_never_blessed_by_a_new_master(hub, folder):
    capture(hub, {"a": b"a"})
    mets = folder / "echodepmets_1.xml"
    mets.write_text(mets.read_text().replace("Test capture", "Test capturd"))
    for lost in ("nothing", "mastermets.xml"):
        (folder / lost).unlink(missing_ok=True)
        assert ("fixity", mets.name) in {(problem.rule, problem.location) for problem in hub.repair("site").problems}


@pytest.mark.parametrize("format", ["bagit", "ocfl", "eprints", "warc", "checkout"])
def test_content_comes_back_from_any_export_by_its_digest(hub, folder, tmp_path, format):
    source = tmp_path / ("out.zip" if format == "bagit" else "out")
    if format == "checkout":
        hub.package("site").checkout(source)
    else:
        export_package(hub, "site", source, format)
    flip_a_bit(folder / "content/0/d/a.txt")
    result = run_crate("hub", "repair", "--from", source, "--hub", hub.folder)
    assert result.stdout == "site: restored content/0/d/a.txt\nsite: 1 file restored; it is valid.\n"
    assert len(list(hub.work_dir("site").glob("damaged/content/0/d/a.txt.*"))) == 1


@pytest.mark.parametrize("damaged", ["content/0/d/a.txt", "echodepmets_0.xml", "mastermets.xml"])
def test_importing_a_sound_copy_repairs_the_package(hub, folder, tmp_path, damaged):
    export_package(hub, "site", tmp_path / "bag.zip", "bagit")
    (folder / damaged).write_text("rot")
    (result,) = import_source(hub, tmp_path / "bag.zip")
    assert (result.package, result.repaired, rules(folder), hub.names()) == ("site", 1, set(), ["site"])


def test_a_copys_withdrawal_destroys_nothing_unasked(hub, folder, tmp_path):
    other = plain_hub(shutil.copytree(hub.folder, tmp_path / "other"))
    other.withdraw("site", "secret.txt", "A password.")
    repair = hub.repair("site", [LocalCopy.of_folder("other", other.package_folder("site"))])
    assert (repair.restored, [problem.rule for problem in repair.problems], contents(hub)) == (
        (),
        ["withdrawal"],
        FILES,
    )


@pytest.mark.parametrize("master", ["lost", "old"])
def test_a_committed_snapshot_whose_mets_is_cut_short_is_never_deleted(hub, folder, master):
    old_master = (folder / "mastermets.xml").read_bytes()
    capture(hub, FILES | {"only.txt": b"only here"})
    shutil.rmtree(hub.folder / "work")
    (folder / "mastermets.xml").unlink() if master == "lost" else (folder / "mastermets.xml").write_bytes(old_master)
    (mets := folder / "echodepmets_1.xml").write_bytes(mets.read_bytes()[:-100])
    assert [problem.rule for problem in hub.repair("site").problems] == ["master-outdated"]
    with pytest.raises(CrateServerError, match="does not list snapshot 1"):
        capture(hub, {"a": b"a"})
    assert hub.forget("site").snapshots == 1
    capture(hub, {"a": b"a"})
    assert ([name[:9] for name in holders_of(b"only here", hub.folder)], rules(folder)) == (["set-aside"], set())


def test_a_repair_takes_in_a_snapshot_that_a_backup_caught_at_its_commit(hub, folder):
    old_master = (folder / "mastermets.xml").read_bytes()
    capture(hub, FILES | {"only.txt": b"only here"})
    write_files(folder, {"mastermets.xml": old_master, "mastermets.xml.unfinished": b""})
    shutil.rmtree(hub.folder / "work")
    assert (hub.repair("site").problems, contents(hub)["only.txt"]) == ((), b"only here")


def test_a_killed_restore_under_a_new_name_still_keeps_a_withdrawn_file_out(hub, folder, tmp_path):
    older = [LocalCopy.of_folder("older", shutil.copytree(folder, tmp_path / "older"))]
    hub.withdraw("site", "secret.txt", "A password.")
    with pytest.raises(ZeroDivisionError):
        hub.repair("again", older, progress=lambda *_: 1 / 0)
    assert (hub.repair("again", older).problems, holders_of(SECRET, hub.folder)) == ((), [])


def test_bytes_that_a_withdrawn_file_shared_are_repaired_for_the_other(hub, folder, tmp_path):
    capture(hub, FILES | {"twin.txt": SECRET})
    sound = [LocalCopy.of_folder("sound", shutil.copytree(folder, tmp_path / "sound"))]
    hub.withdraw("site", "secret.txt", "Only this name.")
    flip_a_bit(folder / "content/0/secret.txt")
    assert (hub.repair("site", sound).problems, contents(hub)["twin.txt"]) == ((), SECRET)


def test_the_loss_of_an_event_can_be_accepted_and_excuses_no_other(hub, folder):
    for number in range(3):
        validate_and_record(hub, "site")
        capture(hub, {"a": b"%d" % number})
    first, second, _ = sorted((folder / "events").iterdir())
    flip_a_bit(first)
    assert (hub.forget("site").records, rules(folder)) == (1, set())
    second.unlink()
    assert rules(folder) == {"event-chain", "lost-record"}


def test_a_harvest_into_a_forgotten_package_keeps_its_withdrawals(hub, folder):
    hub.withdraw("site", "secret.txt", "A password.")
    shutil.rmtree(folder)
    hub.forget("site")
    assert "secret.txt" not in capture(hub, FILES).paths()


def test_a_repair_commits_no_snapshot_whose_files_a_power_cut_lost(hub, folder):
    old_master = (folder / "mastermets.xml").read_bytes()
    capture(hub, FILES | {"only.txt": b"only here"})
    write_files(folder, {"mastermets.xml": old_master, "mastermets.xml.unfinished": b"", "content/1/only.txt": b""})
    shutil.rmtree(hub.folder / "work")
    assert (hub.repair("site").problems, contents(hub)) == ((), FILES)
