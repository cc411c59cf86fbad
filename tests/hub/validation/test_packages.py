import builtins
import json
import pickle
import random
import shutil
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crate_server.errors import UsageError
from crate_server.hub import Event, Hub, Source
from crate_server.hub.mets import stream
from crate_server.hub.mets.event_files import chained_files, write_event
from crate_server.hub.validation import validate, validate_and_record
from crate_server.hub.validation.result import MAX_ALIKE
from crate_server.hub.writing.lock import PackageBusyError
from tests.support.commands import run_crate
from tests.support.descriptions import identified
from tests.support.hubs import capture
from tests.support.reference import PROJECT, reference_data, schemas_folder, tree_bytes


def named(result):
    return [(problem.rule, problem.location, problem.path) for problem in result.problems]


def unspaced(data):
    return b"".join(data.split())


def test_a_copy_validates_anywhere_and_is_left_as_it_was(package, tmp_path):
    copy = shutil.copytree(package, tmp_path / "elsewhere" / "a copy é")
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    result = validate(copy, schemas=schemas_folder())
    held = tree_bytes(copy)
    assert result.problems == ()
    assert (result.snapshots, result.files, result.size) == (2, len(held), sum(map(len, held.values())))
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before
    assert pickle.loads(pickle.dumps(result)) == result


def test_a_file_in_many_snapshots_is_read_once(package, monkeypatch):
    opened = Counter()
    real_open = open
    calls = []
    monkeypatch.setattr(builtins, "open", lambda name, *a, **k: opened.update([name]) or real_open(name, *a, **k))
    result = validate(package, progress=lambda *counts: calls.append(counts))
    assert [opened[str(package / name)] for name in tree_bytes(package)] == [1] * result.files
    assert calls[-1] == (result.files, result.files)


def test_each_damaged_file_is_named_once_under_each_of_its_paths(package):
    (package / "content/0/Foo.pdf").write_bytes(b"rot")
    (package / "content/0/index.html").unlink()
    assert named(validate(package)) == [
        ("fixity", "content/0/Foo.pdf", "Foo.pdf"),
        ("missing", "content/0/index.html", "index.html"),
        ("fixity", "content/0/Foo.pdf", "copy.pdf"),
    ]


def test_content_is_still_checked_without_a_master(package):
    (package / "mastermets.xml").unlink()
    (package / "content/1/style.css").write_bytes(b"rot")
    assert named(validate(package)) == [
        ("missing", "mastermets.xml", None),
        ("fixity", "content/1/style.css", "style.css"),
    ]


def test_a_lost_snapshot_does_not_make_its_files_stray(package):
    (package / "echodepmets_1.xml").unlink()
    assert named(validate(package)) == [("missing", "echodepmets_1.xml", None)]


def test_a_link_is_not_followed_even_to_the_right_bytes(package, tmp_path):
    (package / "content/1").rename(tmp_path / "outside")
    (package / "content/1").symlink_to(tmp_path / "outside")
    assert named(validate(package)) == [
        ("plain-file", "content/1", None),
        ("missing", "content/1/style.css", "style.css"),
    ]


def test_what_an_interrupted_run_leaves_is_not_damage(package):
    (package / "content/2").mkdir()
    for name in ("content/2/new.html", "echodepmets_2.xml", "mastermets.xml.0a1b2c3d.unfinished"):
        (package / name).write_text("<half")
    result = validate(package)
    assert (result.problems, result.uncommitted) == ((), 3)


def test_a_commit_during_the_check_is_not_damage(hub, package):
    def withdraw_once(done, total):
        if done == 2 and len(hub.package("site").withdrawn.paths) == 1:
            hub.withdraw("site", "barr.html", "Meanwhile.")

    assert validate(package, progress=withdraw_once).problems == ()
    assert not (package / "content/0/barr.html").exists()


def test_a_withdrawal_excuses_only_the_withdrawn_file(hub, package):
    hub.withdraw("site", "Foo.pdf", "Its bytes stay for copy.pdf.")
    assert validate(package).problems == ()
    (package / "content/0/Foo.pdf").unlink()
    assert ("missing", "content/0/Foo.pdf", "copy.pdf") in named(validate(package))


def test_events_that_took_one_number_leave_no_gap(package):
    twins = [next(chained_files(package, "x", [Event("DISSEMINATION", text)])) for text in ("One.", "Two at once.")]
    for twin in twins:
        (package / "events" / f"000001-{twin.name}").write_bytes(twin.data)
    write_event(package, "x", Event("DISSEMINATION", "The next."))
    assert validate(package).problems == ()


def test_an_item_a_branch_and_an_emptied_site_are_valid(hub):
    capture(hub, {"a.txt": b"a", "b/c.txt": b"c"}, "item", Source("Imported."))
    with hub.update("item") as update:
        update.add_file("odd", b"x", " text/plain;\x01\n" + " a=é" * 300)
        update.commit()
    with hub.update("site", parent=0) as update:
        update.add_file("branch.txt", b"b")
        update.commit(make_current=False)
    capture(hub, {})
    for name in ("item", "site"):
        assert validate(hub.package_folder(name), schemas=schemas_folder()).problems == ()


def test_a_large_snapshot_is_checked_piece_by_piece(hub):
    with hub.update("many") as update:
        for number in range(400):
            update.add_file(f"{number}.txt", b"%d" % number, descriptions=[identified()])
        update.commit()
    folder = hub.package_folder("many")
    mets = folder / "echodepmets_0.xml"
    with mets.open("rb") as file:
        sizes = [len(part.getroottree().getroot()) for part in stream.parts(iter(lambda: file.read(2**14), b""))]
    assert max(sizes) < 20
    assert validate(folder).problems == ()
    shutil.rmtree(folder / "content")
    mets.write_text(mets.read_text().replace('CHECKSUMTYPE="SHA-256" ADMID', "ADMID"))
    counts = Counter(problem.rule for problem in validate(folder).problems)
    assert counts == {"missing": 400, "file-attributes": MAX_ALIKE + 1, "fixity": 1}


def test_an_endless_section_is_refused(monkeypatch):
    def blocks():
        yield b'<mets xmlns="http://www.loc.gov/METS/"><amdSec>'
        while True:
            yield b"<a/>" * 1000

    monkeypatch.setattr(stream, "MAX_SECTION_TAGS", 10_000)
    with pytest.raises(stream.MalformedError, match="10,000 tags"):
        list(stream.parts(blocks()))


def test_a_snapshot_may_have_more_events_than_fit_in_a_section(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "MAX_SECTION_TAGS", 60_000)
    capture(Hub(tmp_path), {"a.txt": b"a"})
    with Hub(tmp_path).update("site") as update:
        for number in range(3000):
            update.record(Event("FIXITY_CHECK", f"Check {number}"))
        update.commit()
    assert validate(tmp_path / "packages/site").problems == ()
    events = Hub(tmp_path).package("site").current.events
    assert [event.detail for event in events[2:]] == [f"Check {number}" for number in range(3000)]


@given(data=st.data())
def test_any_change_to_a_record_is_found_without_a_crash(package, data):
    names = sorted(name for name in tree_bytes(package) if name.endswith(".xml"))
    path = package / data.draw(st.sampled_from(names[-4:] + [name for name in names if "/" not in name] * 3))
    sound = path.read_bytes()
    start = data.draw(st.integers(0, len(sound) - 1))
    damaged = sound[:start] + data.draw(st.binary(max_size=3)) + sound[start + data.draw(st.integers(1, 300)) :]
    path.write_bytes(damaged)
    result = validate(package)
    path.write_bytes(sound)
    # The master has no digest, so a change to its layout can pass.
    assert (
        not result.valid or damaged == sound or (path.name == "mastermets.xml" and unspaced(damaged) == unspaced(sound))
    )


def test_a_recorded_check_is_an_event_and_no_snapshot(hub, package):
    assert validate_and_record(hub, "site").valid
    (package / "content/0/barr.html").write_bytes(b"rot")
    result = validate_and_record(hub, "site")
    first, second = hub.package("site").events("FIXITY_CHECK")
    assert (first.outcome, first.notes) == ("success", ())
    assert (second.outcome, second.linked("PATH")) == ("failure", ["barr.html"])
    assert second.notes == ("content/0/barr.html (barr.html): it has 3 bytes, not 453 [fixity]",)
    assert len(hub.package("site").snapshots) == 2
    assert validate(package, schemas=schemas_folder()).problems == result.problems


def test_recording_needs_the_lock(hub):
    with hub.lock("site"), pytest.raises(PackageBusyError):
        validate_and_record(hub, "site")


def test_a_schema_fault_has_its_line(package):
    master = package / "mastermets.xml"
    master.write_text(master.read_text().replace("<metsHdr", '<metsHdr COLOUR="red"'))
    *_, problem = validate(package, schemas=reference_data("schemas")).problems
    assert problem.message.startswith("on line 3: ")
    assert "COLOUR" in problem.message


@pytest.mark.parametrize(("left_out", "cause"), [("mix20.xsd", "no schema for MIX"), ("xlink.xsd", "import xlink.xsd")])
def test_no_schema_may_be_left_out(package, tmp_path, left_out, cause):
    schemas = shutil.copytree(reference_data("schemas"), tmp_path / "xsd", ignore=shutil.ignore_patterns(left_out))
    with pytest.raises(UsageError, match=cause):
        validate(package, schemas=schemas)


def test_the_command_checks_a_name_a_folder_or_all(hub, package):
    assert run_crate("hub", "validate", ".", cwd=package).stdout.startswith("site is valid: checked 2 snapshots")
    shutil.copytree(package, package.with_name("twin"))
    (package / "content/0/barr.html").unlink()
    (package / "stray\x1b[2J").touch()
    before = tree_bytes(hub.folder)
    everything = json.loads(run_crate("hub", "validate", "--hub", hub.folder, "--json", status=1).stdout)
    assert [(result["package"], result["valid"]) for result in everything] == [("site", False), ("twin", True)]
    assert tree_bytes(hub.folder) == before
    lines = run_crate("hub", "validate", "site", "--hub", hub.folder, "--record", status=1).stdout.splitlines()
    assert lines[:2] == [
        "site: content/0/barr.html (barr.html): it is missing [missing]",
        "site: stray\\x1b[2J: nothing in the package refers to it [stray]",
    ]
    assert len(hub.package("site").events("FIXITY_CHECK")) == 1


def test_the_command_reports_damage_that_it_cannot_record(hub, package):
    (package / "mastermets.xml").write_text("rot")
    result = run_crate("hub", "validate", "site", "--hub", hub.folder, "--record", status=1)
    assert "is not recorded" in result.stderr
    assert "[well-formed]" in result.stdout


def test_the_command_refuses_bad_usage(package, tmp_path):
    assert "not a package's folder" in run_crate("hub", "validate", tmp_path, status=2).stderr
    assert "--record needs" in run_crate("hub", "validate", package, "--record", status=2).stderr


def flipped_bits_that_pass(folder, chance, share):
    master = folder / "mastermets.xml"
    sound = master.read_bytes()
    for place in chance.sample(range(len(sound)), int(len(sound) * share)):
        damaged = bytearray(sound)
        damaged[place] ^= 1 << chance.randrange(8)
        master.write_bytes(damaged)
        if validate(folder).valid and unspaced(damaged) != unspaced(sound):
            yield bytes(damaged[max(place - 40, 0) : place + 40])


@pytest.mark.parametrize("share", [0.008, pytest.param(1, marks=[pytest.mark.slow, pytest.mark.timeout(1800)])])
@pytest.mark.parametrize("fixture", ["hub-1", "hub-2"])
def test_no_flipped_bit_in_the_master_passes(tmp_path, fixture, share):
    folder = shutil.copytree(PROJECT / "tests/fixtures" / fixture / "packages/tides", tmp_path / "tides")
    assert validate(folder).valid
    assert list(flipped_bits_that_pass(folder, random.Random(3), share)) == []


@pytest.mark.parametrize("field", ["LASTMODDATE", 'ID="snapshot-1" CREATED'])
def test_a_damaged_date_in_the_master_dates_no_later_snapshot(hub, package, field):
    master = package / "mastermets.xml"
    master.write_text(master.read_text().replace(f'{field}="20', f'{field}="30'))
    assert not validate(package).valid
    assert capture(hub, {"a": b"later"}).summary.created < "3000"


def test_a_damaged_event_breaks_no_chain_once_it_is_restored(package):
    (withdrawal,) = (package / "events").iterdir()
    sound = withdrawal.read_bytes()
    withdrawal.write_bytes(b"rot")
    write_event(package, "x", Event("FIXITY_CHECK", "Meanwhile."))
    assert "event-chain" not in {problem.rule for problem in validate(package).problems}
    withdrawal.write_bytes(sound)
    assert validate(package).problems == ()
