"""Replicas in a folder, and on moto's imitation of S3 over loopback."""

import json
import random
import shutil
from contextlib import ExitStack, suppress

import pytest

from crate_server import CrateServerError, Hub, UsageError
from crate_server.hub import Metadata
from crate_server.hub.validation import validate, validate_and_record
from crate_server.repositories.recovery import open_source, repair_hub
from crate_server.repositories.replicas import stores
from crate_server.repositories.replicas.audit import audit_replica
from crate_server.repositories.replicas.replication import replicate
from tests.support.commands import run_crate
from tests.support.disasters import (
    FILES,
    S3_ENV,
    SECRET,
    fill,
    flip_a_bit,
    holders_of,
    make_key,
    moto_server,
    plain_hub,
    s3_settings,
)
from tests.support.exports import contents
from tests.support.hubs import capture
from tests.support.oai_servers import scripted
from tests.support.reference import tree_bytes

FOLDER = '[replicas.disk]\nto = "../replica"\n'


@pytest.fixture
def hub(tmp_path):
    make_key(tmp_path / "key")
    fill(hub := plain_hub(tmp_path / "hub", f'signing_key = "../key"\n{FOLDER}'))
    replicate(hub, "site", "disk")
    return hub


@pytest.fixture
def replica(tmp_path):
    return tmp_path / "replica/packages/site"


def repaired_from(hub, source):
    with ExitStack() as cleanup:
        (repair,) = repair_hub(hub, None, open_source(hub, source, cleanup))
    return repair


def audited(hub, replica="disk"):
    return [(problem.rule, problem.location) for problem in audit_replica(hub, "site", replica).problems]


def one_of_each_kind(folder):
    names = sorted(tree_bytes(folder))
    kinds = (
        "content/0/",
        "content/1/",
        "metadata/0/",
        "metadata/1/_package/",
        "signatures/echodepmets",
        "signatures/event",
    )
    return [
        *(next(name for name in names if name.startswith(kind)) for kind in kinds),
        *(name for name in names if name.startswith("events/") or "/" not in name),
    ]


@pytest.mark.parametrize("damage", [flip_a_bit, lambda path: path.unlink()], ids=["flipped", "deleted"])
def test_every_kind_of_stored_file_is_found_named_and_repaired_from_a_replica(hub, damage):
    folder = hub.package_folder("site")
    sound = tree_bytes(folder)
    saved = shutil.copytree(hub.folder, hub.folder.with_name("saved"))
    names = one_of_each_kind(folder)
    assert len(names) == 12
    for name in names:
        shutil.rmtree(hub.folder)
        shutil.copytree(saved, hub.folder)
        damage(folder / name)
        assert name in {problem.location for problem in validate(folder).problems}
        repair = repaired_from(hub, "disk")
        assert (repair.restored, repair.problems) == ((name,), ())
        assert sound.items() < tree_bytes(folder).items()
        assert hub.package("site").events()[-1].linked("URL") == [name]


@pytest.mark.parametrize("damage", [flip_a_bit, lambda path: path.unlink()], ids=["flipped", "deleted"])
def test_the_same_in_the_replica_is_found_by_an_audit_and_sent_again(hub, replica, damage):
    for name in one_of_each_kind(replica):
        damage(replica / name)
        assert [location for _, location in audited(hub)] == [name]
        assert replicate(hub, "site", "disk").files == 1
        assert tree_bytes(replica) == tree_bytes(hub.package_folder("site"))


def test_a_folder_replica_is_a_hub_and_gets_only_what_is_new_with_the_master_last(hub, replica, monkeypatch):
    assert replicate(hub, "site", "disk").files == 0
    capture(hub, FILES | {"d/a.txt": b"two", "new.txt": b"new"})
    assert audited(hub) == [("replica-behind", "mastermets.xml")]
    sent = []
    put = stores.FolderStore.put
    monkeypatch.setattr(
        stores.FolderStore, "put", lambda store, name, path: sent.append(name) or put(store, name, path)
    )
    replicate(hub, "site", "disk")
    assert [name.removeprefix("packages/site/")[:24] for name in sent] == [
        *(
            "signatures/echodepmets_3",
            "content/3/new.txt",
            "metadata/3/new.txt.crate",
            "echodepmets_3.xml",
            "mastermets.xml",
        )
    ]
    assert audited(hub) == []
    run_crate("hub", "validate", "--hub", replica.parents[1])
    assert contents(Hub(replica.parents[1])) == contents(hub)


def test_a_replication_that_is_cut_off_anywhere_keeps_the_old_state_and_can_be_repeated(hub, replica, monkeypatch):
    before = contents(Hub(replica.parents[1]))
    saved = shutil.copytree(replica.parents[1], replica.parents[2] / "saved")
    for number in range(2):
        capture(hub, FILES | {"new.txt": b"%d" % number})
    copy = shutil.copyfile
    for step in range(10):
        shutil.rmtree(replica.parents[1])
        shutil.copytree(saved, replica.parents[1])
        calls = iter(range(step))

        def half_then_die(source, target, calls=calls):
            if next(calls, None) is None:
                target.write_bytes(source.read_bytes()[:1])
                raise KeyboardInterrupt
            copy(source, target)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(stores.shutil, "copyfile", half_then_die)
            replicate(hub, "site", "disk")
        assert contents(Hub(replica.parents[1])) == before
        replicate(hub, "site", "disk")
        assert tree_bytes(replica) == tree_bytes(hub.package_folder("site"))


@pytest.mark.parametrize("name", ["content/1/d/a.txt", "mastermets.xml", "events"])
def test_damaged_bytes_never_replace_good_ones(hub, replica, name):
    folder = hub.package_folder("site")
    good = tree_bytes(replica)
    if name == "mastermets.xml":
        (folder / name).write_text((folder / name).read_text().replace("Test capture", "Test capturd"))
    else:
        flip_a_bit(max((folder / name).glob("*")) if name == "events" else folder / name)
    replicate(hub, "site", "disk", verify=True)
    assert tree_bytes(replica) == good


def test_a_damaged_new_file_is_not_sent_and_is_named(hub, replica):
    flip_a_bit(capture(hub, {"new.txt": b"new"}).package.folder / "content/3/new.txt")
    result = run_crate("hub", "replicate", "--hub", hub.folder, status=3)
    assert "content/3/new.txt is damaged in the hub" in result.stderr
    assert not (replica / "content/3/new.txt").exists()


def test_a_disk_that_does_not_keep_what_it_was_given_is_noticed(hub, monkeypatch):
    capture(hub, {"new.txt": b"new"})
    monkeypatch.setattr(stores.shutil, "copyfile", lambda source, target: target.write_bytes(b"rot"))
    with pytest.raises(CrateServerError, match="does not give back"):
        replicate(hub, "site", "disk")


@pytest.mark.parametrize("change", ["both", "replica", "withdrawal"])
def test_a_replica_whose_history_has_parted_is_refused_untouched(hub, replica, change):
    other = Hub(replica.parents[1])
    if change == "withdrawal":
        other.withdraw("site", "d/a.txt", "There.")
    else:
        other.describe("site", Metadata(title="There"))
    if change == "both":
        hub.describe("site", Metadata(title="Here"))
    before = tree_bytes(replica)
    message = {"both": "another snapshot 3", "replica": "more snapshots", "withdrawal": "a withdrawal"}[change]
    with pytest.raises(CrateServerError, match=message):
        replicate(hub, "site", "disk", verify=True)
    assert (tree_bytes(replica), audited(hub)) == (before, [("replica-history", "mastermets.xml")])
    repaired_from(hub, "disk")
    assert hub.package("site").current.metadata.title == {"both": "Here", "replica": "There"}.get(change, "Tides")


def test_a_withdrawal_reaches_the_replica_or_says_that_it_did_not(tmp_path):
    capture(hub := plain_hub(tmp_path / "hub"), FILES)
    (disk := tmp_path / "disk").mkdir()
    run_crate("hub", "replicate", "--to", disk / "replica", "--hub", hub.folder)
    run_crate("hub", "withdraw", "site", "secret.txt", "--reason", "r", "--hub", hub.folder)
    assert holders_of(SECRET, tmp_path) == []
    unplugged = disk.rename(tmp_path / "unplugged")
    result = run_crate("hub", "withdraw", "site", "index.html", "--reason", "r", "--hub", hub.folder, status=3)
    assert "A replica may still have the file" in result.stderr
    unplugged.rename(disk)
    assert ("withdrawal", "content/0/index.html") in audited(hub, str(disk / "replica"))
    assert replicate(hub, "site", str(disk / "replica")).destroyed == 2
    assert validate(disk / "replica/packages/site").problems == ()


def test_a_replica_from_before_a_withdrawal_does_not_bring_the_file_back(tmp_path):
    capture(hub := plain_hub(tmp_path / "hub", FOLDER), FILES)
    replicate(hub, "site", "disk")
    hub.withdraw("site", "secret.txt", "A password.")
    shutil.rmtree(hub.package_folder("site"))
    assert repaired_from(hub, "disk").problems == ()
    assert holders_of(SECRET, hub.folder) == []


def test_a_package_that_was_removed_on_purpose_comes_back_only_by_name(hub):
    shutil.rmtree(hub.package_folder("site"))
    hub.forget("site")
    assert run_crate("hub", "repair", "--from", "disk", "--hub", hub.folder, "--json").stdout == "[]\n"
    run_crate("hub", "repair", "site", "--from", "disk", "--hub", hub.folder)
    assert hub.names() == ["site"]


def test_a_list_of_sites_is_replicated_afterwards(tmp_path, replica):
    hub = plain_hub(tmp_path / "hub", FOLDER + "after_sites = true")
    with scripted(FILES) as server:
        (tmp_path / "sites.toml").write_text(f'[[site]]\nurl = "{server.url}/modoai"\npackage = "site"')
        run_crate("harvest", "--sites", tmp_path / "sites.toml", "--hub", hub.folder, "--jobs", 1)
    assert contents(Hub(replica.parents[1])) == FILES


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('to = "x"\nsecret = "hunter2"', "Take the secret out"),
        ('to = "ftp://host/x"', "A replica is a folder"),
        ('too = "x"', "did you mean 'to'"),
        ('to = "packages/inner"', "overlaps the hub"),
        ('to = "../absent/replica"', "is its disk mounted"),
        ('to = "../full"', "holds other files"),
        ('to = "s3://bucket"\nkey_env = "UNSET_KEY"\nsecret_env = "UNSET_KEY"', "UNSET_KEY is not set"),
    ],
)
def test_a_wrong_replica_is_refused_with_the_cause(tmp_path, table, message):
    (tmp_path / "full/thesis").mkdir(parents=True)
    capture(hub := plain_hub(tmp_path / "hub", f"[replicas.disk]\n{table}"), FILES)
    with pytest.raises(UsageError, match=message) as raised:
        replicate(hub, "site", "disk")
    assert "hunter2" not in str(raised.value)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1000, pytest.param(80 * 2**20, id="in several parts")])
def test_a_hub_that_was_deleted_comes_back_whole_from_s3(tmp_path, size):
    make_key(tmp_path / "key")
    with moto_server() as url:
        settings = s3_settings(url)
        fill(hub := plain_hub(tmp_path / "hub", f'signing_key = "../key"\n{settings}'))
        capture(hub, {"big.bin": random.Random(1).randbytes(size), "empty": b"", "private.txt": b"private"}, "second")

        def crate(*arguments, **options):
            return run_crate("hub", *arguments, "--hub", hub.folder, env=S3_ENV | options.pop("env", {}), **options)

        assert len(json.loads(crate("replicate", "--json").stdout)) == 2
        assert "destroyed 2 withdrawn files" in crate("withdraw", "second", "private.txt", "--reason", "r").stderr
        crate("validate", "--replica", "offsite")
        before = tree_bytes(hub.folder / "packages") | {"hub.toml": (hub.folder / "hub.toml").read_bytes()}
        address = hub.settings.replicas["offsite"]["to"]
        shutil.rmtree(hub.folder)
        standard = {"AWS_ENDPOINT_URL": url, "AWS_ACCESS_KEY_ID": "key", "AWS_SECRET_ACCESS_KEY": "secret"}
        assert "holds no package" in crate("repair", "--from", f"{address}-typo", env=standard, status=2).stderr
        crate("repair", "--from", address, env=standard)
    after = tree_bytes(hub.folder / "packages") | {"hub.toml": (hub.folder / "hub.toml").read_bytes()}
    assert {name: data for name, data in after.items() if "-recovery-" not in name} == before
    assert validate_and_record(Hub(hub.folder), "second").valid


def test_restoring_a_hub_applies_no_packages_withdrawal_to_another(tmp_path):
    hub = plain_hub(tmp_path / "hub", FOLDER)
    for name in ("first", "second"):
        capture(hub, FILES, name)
    shutil.copytree(hub.package_folder("first"), hub.package_folder("twin"))
    hub.withdraw("first", "secret.txt", "Only here.")
    run_crate("hub", "replicate", "--hub", hub.folder)
    settings = (hub.folder / "hub.toml").read_text()
    shutil.rmtree(hub.folder)
    for names in (["first"], []):
        run_crate("hub", "repair", *names, "--from", tmp_path / "replica", "--hub", hub.folder)
    assert (contents(hub, "second"), contents(hub, "twin")) == (FILES, FILES)
    assert (hub.folder / "hub.toml").read_text() == settings


@pytest.mark.parametrize("history", ["restored", "killed replication", "killed withdrawal", "forgotten loss"])
def test_a_withdrawal_reaches_a_replica_that_only_the_work_folder_knows(tmp_path, history):
    capture(hub := plain_hub(tmp_path / "hub"), FILES)
    to = str(tmp_path / "replica")
    with suppress(ZeroDivisionError):
        replicate(hub, "site", to, progress=lambda done, _: 1 / (done != 6 or history != "killed replication"))
    assert holders_of(SECRET, tmp_path / "replica")
    if history == "restored":
        shutil.rmtree(hub.folder)
        repaired_from(hub, to)
    elif history == "killed withdrawal":
        hub.withdraw("site", "secret.txt", "A password.")
    elif history == "forgotten loss":
        validate_and_record(hub, "site")
        shutil.rmtree(hub.package_folder("site") / "events")
        hub.forget("site")
    run_crate("hub", "withdraw", "site", "secret.txt", "--reason", "r", "--hub", hub.folder)
    assert holders_of(SECRET, tmp_path) == []


def test_an_empty_mount_point_or_a_mistyped_name_becomes_no_replica(tmp_path):
    capture(hub := plain_hub(tmp_path / "hub"), FILES)
    replicate(hub, "site", to := str(tmp_path / "replica"))
    assert audited(hub, str(tmp_path / "typo")) == [("missing", "mastermets.xml")]
    shutil.rmtree(to)
    command = ("hub", "withdraw", "site", "secret.txt", "--reason", "r", "--hub", hub.folder)
    assert "is its disk mounted" in run_crate(*command, status=3).stderr
    run_crate("hub", "forget", "site", "--replica", to, "--hub", hub.folder)
    run_crate(*command, status=2)
    assert [path.name for path in tmp_path.iterdir()] == ["hub"]


def test_a_lost_hub_comes_back_from_a_replica_with_a_damaged_master(hub, replica):
    sound = tree_bytes(hub.package_folder("site"))
    (replica / "mastermets.xml").write_text("rot")
    shutil.rmtree(hub.folder)
    assert repaired_from(hub, "disk").problems == ()
    assert sound.items() < tree_bytes(hub.package_folder("site")).items()


def test_a_withdrawal_that_is_damaged_in_the_replica_still_lets_nothing_back(hub, replica):
    flip_a_bit(next(replica.glob("events/*-deaccession-*")))
    shutil.rmtree(hub.folder)
    assert "deaccession" in str(repaired_from(hub, "disk"))
    with pytest.raises(CrateServerError, match=r"deaccession-\w+\.xml is damaged"):
        capture(hub, FILES)


def test_a_master_that_was_damaged_after_its_commit_is_not_sent(hub, replica):
    good = (replica / "mastermets.xml").read_bytes()
    master = capture(hub, {"new.txt": b"new"}).package.folder / "mastermets.xml"
    master.write_text(master.read_text().replace('OBJID="urn', 'OBJID="urm'))
    assert replicate(hub, "site", "disk").damaged == ("mastermets.xml",)
    assert (replica / "mastermets.xml").read_bytes() == good
