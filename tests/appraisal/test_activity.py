"""The list of what was done in a hub."""

import json

import pytest

from crate_server.appraisal.activity import ActivityFeed
from crate_server.errors import CrateServerError, UsageError
from crate_server.harvesting.crawler import crawl
from crate_server.hub import Event, Metadata, event_files
from crate_server.hub.validation import validate_and_record
from crate_server.spokes import export_package
from tests.support.discovery import hub_json, hub_run, quiet_hub
from tests.support.hubs import SITE, capture
from tests.support.scripted_site import scripted_site


@pytest.fixture
def hub(tmp_path):
    return quiet_hub(tmp_path / "hub")


def test_every_kind_of_work_is_listed_once(hub, tmp_path):
    for _ in range(2):
        capture(hub, {"a.txt": b"a", "hunter2.txt": b"secret"})
        hub.describe("site", Metadata("Tides"))
    export_package(hub, "site", tmp_path / "out.zip", "bagit")
    validate_and_record(hub, "site")
    hub.withdraw("site", "hunter2.txt", "A complaint.")
    with pytest.raises(CrateServerError), hub.update("never", SITE):
        raise CrateServerError("The site is down.")
    with hub.update("site", SITE) as update:
        update.log.write("failure", path="b.pdf", reason="it was torn")
    hub_run(hub, "domains", "ads.test", "--mark", "out", "--reason", "Advertising")

    entries = hub_json(hub, "activity")
    kinds = ["check", "crosswalk", "domain", "export", "run", "run", "run", "snapshot", "snapshot", "withdrawal"]
    assert sorted(entry["kind"] for entry in entries) == kinds
    assert {(entry["package"], entry["outcome"], entry["text"]) for entry in entries} >= {
        ("site", "success", "Test capture. Snapshot 0: 2 added."),
        ("site", "success", "Test capture. Nothing had changed."),
        ("site", "warning", "Test capture. Nothing was stored, and 1 record failed."),
        ("never", "failure", "Test capture. It did not finish: The site is down."),
        ("site", "success", "A file was withdrawn: A complaint."),
    }
    assert "hunter2" not in json.dumps(entries)
    assert [entry["package"] for entry in hub_json(hub, "activity", "never")] == ["never"]
    with pytest.raises(UsageError, match="no package"):
        hub_run(hub, "activity", "sight")


def test_it_is_newest_first_and_reads_only_the_page_that_is_asked_for(hub, monkeypatch):
    for name in "ab":
        capture(hub, {"a.txt": b"a"}, name)
    for day in range(1, 10):
        hub.package("ab"[day % 2]).record(Event("REPLICATION", f"Push {day}.", time=f"2999-01-0{day}T00:00:00Z"))
    read = []
    real = event_files.read_event
    monkeypatch.setattr(event_files, "read_event", lambda path: (read.append(path), real(path))[1])
    assert [entry["text"] for entry in hub_json(hub, "activity", "--limit", 2, "--page", 2)] == ["Push 7.", "Push 6."]
    assert len(read) < 9


def test_a_run_that_is_unfinished_or_held_is_not_said_to_have_found_no_change(hub):
    with hub.update("site", SITE):
        assert [entry.outcome for entry in ActivityFeed(hub)] == ["pending"]
    with scripted_site({"/": "<title>Wells</title>"}) as site:
        crawl(site.url, hub, package="held", review=True)
    assert next(iter(ActivityFeed(hub, "held"))).text.endswith("It was held for review.")


def test_damage_is_said_and_hides_nothing_else(hub):
    capture(hub, {"a.txt": b"a"})
    capture(hub, {"a.txt": b"a"}, "torn")
    validate_and_record(hub, "site")
    (hub.package_folder("torn") / "mastermets.xml").write_text("torn")
    event_files.event_paths(hub.package_folder("site"))[0].write_text("torn")
    result = hub_run(hub, "activity")
    assert "The snapshots of torn are left out" in result.stderr and "of site is damaged" in result.stderr
    assert "Snapshot 0: 1 added." in result.stdout
