"""Runs that wait for review, and what other writers do meanwhile."""

import json
import shutil

import pytest
from click.testing import CliRunner

from crate_server import CrateServerError, UsageError
from crate_server.appraisal.activity_log import read_activity
from crate_server.cli.hub.review import review_command
from crate_server.harvesting.exclusions import Exclusions
from crate_server.harvesting.reviewing import ReviewState, accept, discard, leave_out
from crate_server.hub import AccessPolicy, Metadata, Omission
from crate_server.hub.validation import validate
from crate_server.spokes import import_source
from tests.support.collecting import FILES, SECRET
from tests.support.hubs import file_digests
from tests.support.scripted_site import redirect, reply
from tests.support.warcs import response, write_warc

only_crawl = pytest.mark.parametrize("collected", ["crawl"], indirect=True)
APPRAISAL = '[[series]]\nname = "Maps"\npackage = "site"\npaths = ["maps/**"]\n'


def review(site, *arguments):
    return CliRunner().invoke(review_command, [*arguments, "--hub", str(site.hub.folder)], catch_exceptions=False)


def test_a_new_package_is_accepted_without_the_site_and_what_is_left_out_stays_out(collected):
    hub = collected.hub
    result = collected.collect(review=True, metadata=Metadata(subjects=("Tides",)))
    assert (result.snapshot, result.waiting, "site" in hub) == (None, {"added": 6}, False)
    assert "6 added" in review(collected).output
    shutil.rmtree(hub.folder / "work")
    collected.server.requests.clear()

    listed = json.loads(review(collected, "site", "--exclude", "pay.*", "--json").stdout)
    assert [file["path"] for file in listed["files"] if file["left_out"]] == ["drafts/pay.txt"]
    assert "snapshot 0, 5 added" in review(collected, "site", "--accept").output
    assert (collected.server.requests, collected.traces(), hub.review_names()) == ([], [], [])
    snapshot = hub.package("site").current
    assert snapshot.head.omissions == (Omission("review", 1, ("drafts/pay.txt",)),)
    assert snapshot.metadata.subjects == ("Tides",)
    assert validate(snapshot.package.folder).valid
    assert [note["decision"] for note in read_activity(hub.folder)] == ["accept"]

    assert collected.collect(review=True).waiting is None
    collected.collect(full=True, exclude=["*.zip"])
    assert collected.traces() == []
    collected.collect(clear_excludes=True)
    assert collected.held() == FILES


def test_a_discard_loses_nothing_at_the_next_run(collected):
    collected.collect(exclude=["drafts/"])
    before = file_digests(collected.archive.package.folder)
    collected.write({"a.txt": b"edited"})
    collected.delete("b.txt")
    changes = {"added": 2, "changed": 1, "removed": 1}
    assert collected.collect(review=True, clear_excludes=True).waiting == changes
    discard(collected.hub, "site")
    assert (file_digests(collected.archive.package.folder), collected.traces()) == (before, [])
    assert collected.collect().changes == {"changed": 1, "removed": 1}


@only_crawl
def test_a_discarded_validator_does_not_vouch_for_the_held_file(collected):
    collected.collect()
    retyped = reply(200, b"a", Content_Type="text/csv", ETag='"2"')
    collected.server["/a.txt"] = lambda ask: (reply(304) if ask.headers["If-None-Match"] == '"2"' else retyped)(ask)
    collected.server["/b.txt"] = redirect("/a.txt")
    assert collected.collect(review=True).waiting == {"changed": 1}
    discard(collected.hub, "site")
    assert collected.collect(review=True).waiting == {"changed": 1}
    accept(collected.hub, "site")
    assert collected.archive.redirects() == {"b.txt": {"status": 301, "to": "a.txt"}}


def test_a_change_or_removal_that_is_left_out_keeps_the_held_version(collected):
    collected.collect()
    collected.write({"a.txt": b"edited"})
    collected.delete("b.txt")
    collected.collect(review=True)
    leave_out(collected.hub, "site", Exclusions(review_paths=("a.txt", "b.txt")))
    assert accept(collected.hub, "site").left_out == 2
    assert (collected.collect().snapshot, collected.held()) == (None, FILES)
    assert collected.collect(clear_excludes=True).changes == {"changed": 1, "removed": 1}


def test_edits_go_on_beside_a_waiting_run_and_captures_are_refused(collected, tmp_path):
    hub = collected.hub
    collected.collect()
    collected.write({"a.txt": b"edited"})
    collected.collect(review=True)
    with pytest.raises(CrateServerError, match="waits for review"):
        collected.collect()
    write_warc(tmp_path / "old.warc", response(f"{collected.url}a.txt", 1, b"older"))
    with pytest.raises(CrateServerError, match="waits for review"):
        import_source(hub, tmp_path / "old.warc", package="site")
    hub.describe("site", Metadata(title="Tides"))
    hub.restrict("site", "a.txt")
    assert hub.repair("site").problems == ()
    assert collected.held() == FILES
    assert accept(hub, "site").changes == {"changed": 1}
    package = hub.package("site")
    assert package.current.metadata.title == "Tides"
    assert AccessPolicy(package).of_file(package.current.file("a.txt")).is_closed
    assert collected.collect().records == 0


@only_crawl
def test_a_run_is_not_accepted_onto_other_files(collected):
    collected.collect(review=True)
    with collected.hub.update("site") as update:
        update.add_file("a.txt", b"by hand")
        update.commit()
    with pytest.raises(CrateServerError, match="have changed since"):
        accept(collected.hub, "site")
    assert collected.hub.has_review("site")


def test_a_withdrawal_reaches_the_waiting_bytes(collected):
    collected.collect()
    collected.write({"drafts/pay.txt": b"raised to 51,000", "copy.txt": SECRET, "a.txt": b"edited"})
    collected.collect(review=True)
    with pytest.raises(UsageError, match="only waits for review"):
        collected.hub.withdraw("site", "copy.txt", "Personal data.")
    collected.hub.withdraw("site", "drafts/pay.txt", "Personal data.")
    assert collected.traces() + collected.traces(b"raised to") == []
    accept(collected.hub, "site")
    assert collected.held()["a.txt"] == b"edited"
    assert validate(collected.archive.package.folder).valid


@only_crawl
@pytest.mark.parametrize("step", ["writing.commit.NextSnapshot.publish", "hub.delete_review"])
def test_an_interrupted_acceptance_can_be_repeated(collected, monkeypatch, step):
    collected.collect(review=True)
    leave_out(collected.hub, "site", Exclusions(review_patterns=("drafts",)))
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(f"crate_server.hub.{step}", lambda *_: 1 / 0)
        accept(collected.hub, "site")
    if "site" in collected.hub:
        assert collected.collect().snapshot is None
    else:
        accept(collected.hub, "site")
    assert (len(collected.held()), collected.traces(), collected.hub.review_names()) == (3, [], [])


@only_crawl
@pytest.mark.parametrize("part", ["review.json", "files.sqlite", "content/*", "metadata/*"])
def test_a_damaged_run_can_only_be_discarded(collected, part):
    collected.collect(review=True)
    next((collected.hub.folder / "reviews" / "site").glob(part)).write_bytes(b"damaged" * 20)
    with pytest.raises(CrateServerError, match="is damaged; discard it"):
        accept(collected.hub, "site")
    discard(collected.hub, "site")
    assert ("site" in collected.hub, collected.traces()) == (False, [])


@only_crawl
def test_mistakes_accept_nothing_and_a_kept_copy_is_named(collected):
    collected.write({"copy.txt": SECRET})
    collected.collect(review=True)
    for arguments, message in (
        (["site", "--exclude", "darfts/", "--accept"], "matches no file that waits"),
        (["site", "--accept", "--discard"], "goes with neither"),
        (["sight", "--accept"], "No run waits for review in sight; one does in site"),
    ):
        with pytest.raises(UsageError, match=message):
            review(collected, *arguments)
    with pytest.raises(UsageError, match="Another run now waits"):
        accept(collected.hub, "site", identifier="urn:uuid:earlier")
    assert "copy.txt has the same bytes" in review(collected, "site", "--exclude", "drafts/").stderr
    review(collected, "site", "--clear-excludes")
    assert ReviewState(collected.hub.review("site")).kept == {"added": 7}


def test_the_appraisal_is_applied_at_each_commit_and_not_before(collected):
    (collected.hub.folder / "appraisal.toml").write_text(APPRAISAL)
    collected.collect(review=True)
    accept(collected.hub, "site")
    collected.write({"maps/new.txt": b"new"})
    collected.collect()
    files = collected.archive.package.current.files("maps/")
    assert [file.curation.series for file in files] == ["Maps", "Maps"]
    (collected.hub.folder / "appraisal.toml").write_text(APPRAISAL.replace("Maps", "Charts"))
    assert collected.collect(review=True).snapshot is None
