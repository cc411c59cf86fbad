"""Alerts of change, new folders and new hosts, and acknowledging them."""

import shutil

import pytest

from crate_server.appraisal.alerts.acknowledgements import acknowledge
from crate_server.appraisal.alerts.listing import find_alerts
from crate_server.errors import UsageError
from crate_server.hub import Metadata
from tests.support.discovery import capture_site, hub_json, hub_run, quiet_hub
from tests.support.reference import tree_bytes

WATER = "http://water.test/"
FARMS = "http://farms.test/"


@pytest.fixture
def hub(tmp_path):
    return quiet_hub(tmp_path / "hub")


def twenty(changed=0, word="new"):
    return {f"{number}.txt": f"{number} {word if number < changed else ''}".encode() for number in range(20)}


def texts(hub):
    found = find_alerts(hub)
    assert not found.warnings
    return [alert.text for alert in found.alerts]


def citing(hub, *hosts, site=WATER):
    capture_site(hub, site, {"index.html": [f"http://{host}/" for host in hosts]})


def test_a_first_harvest_raises_none(hub):
    capture_site(hub, WATER, {f"folder{number}/a.html": [f"http://h{number}.test/"] for number in range(12)})
    assert texts(hub) == []
    assert not (hub.package("water.test").cache_dir / "outline").exists()


def test_change_adds_up_against_the_baseline_until_it_is_acknowledged(hub):
    (hub.folder / "appraisal.toml").write_text("[alerts]\nthreshold = 25\n")
    for changed in (0, 4, 5):
        capture_site(hub, WATER, twenty(changed))
        assert texts(hub) == []
    capture_site(hub, WATER, twenty(6))
    assert texts(hub) == ["Since snapshot 0: 6 changed. That is 30% of its 20 files; the threshold is 25%."]
    assert "Acknowledged 1 alert." in hub_run(hub, "alerts", "--acknowledge").stderr
    shutil.rmtree(hub.folder / "work")
    capture_site(hub, WATER, twenty(10))
    assert texts(hub) == []
    capture_site(hub, WATER, twenty(12))
    assert [(alert["baseline"], alert["snapshot"]) for alert in hub_json(hub, "alerts")] == [(3, 5)]


def test_without_a_threshold_only_a_large_change_alerts_and_an_edit_does_not_clear_it(hub):
    for changed in (0, 6, 12):
        capture_site(hub, WATER, twenty(changed))
    assert texts(hub) == []
    capture_site(hub, WATER, twenty(10, "newer"))
    hub.describe("water.test", Metadata("Water"))
    hub.restrict("water.test", "1.txt")
    assert texts(hub) == ["Snapshot 3 has 12 changed; the one before held 20 files."]
    hub_run(hub, "alerts", "--acknowledge")
    assert texts(hub) == []


def test_an_entity_has_its_own_threshold(hub):
    entity = '[[entity]]\nname = "Water"\nsites = ["water.test"]\nthreshold = 0\n'
    (hub.folder / "appraisal.toml").write_text(f"[alerts]\nthreshold = 90\n{entity}")
    for site, changed in ((WATER, 0), (WATER, 1), (FARMS, 0), (FARMS, 15)):
        capture_site(hub, site, twenty(changed))
    assert [alert.package for alert in find_alerts(hub).alerts] == ["water.test"]


def test_a_new_folder_is_one_alert_that_does_not_repeat(hub):
    before = twenty() | {"reports/a.txt": b"a"}
    after = before | {"reports/b.txt": b"b", "permits/a.txt": b"p", "permits/2024/b.txt": b"q"}
    capture_site(hub, WATER, before)
    capture_site(hub, WATER, after)
    assert texts(hub) == ["1 new folder since snapshot 0: /permits/."]
    hub_run(hub, "alerts", "--acknowledge")
    for files in (before, after):
        capture_site(hub, WATER, files)
        assert texts(hub) == []
    capture_site(hub, WATER, after | {f"permits/é{number}/a.txt": b"" for number in range(7)})
    (alert,) = hub_json(hub, "alerts")
    assert len(alert["items"]) == 7 and alert["text"].endswith("/permits/é4/ and 2 more.")


def test_a_new_host_alerts_unless_it_is_decided_held_or_known(hub):
    citing(hub, "known.test", site=FARMS)
    citing(hub, "old.test")
    hub_run(hub, "domains", "ads.test", "--mark", "out", "--reason", "Advertising")
    citing(hub, "old.test", "ads.test", "farms.test", "known.test", "wells.test")
    assert texts(hub) == ["1 new host since snapshot 0: wells.test."]
    hub_run(hub, "domains", "wells.test", "--mark", "in", "--reason", "Water")
    assert texts(hub) == []


def test_an_acknowledged_host_does_not_repeat_here_or_elsewhere(hub):
    for site in (WATER, FARMS):
        citing(hub, site=site)
        citing(hub, "wells.test", site=site)
    assert len(texts(hub)) == 2
    hub_run(hub, "alerts", "water.test", "--kind", "host", "--acknowledge")
    citing(hub, "other.test")
    hub_run(hub, "alerts", "--acknowledge")
    citing(hub, "wells.test")
    assert texts(hub) == []


def test_acknowledging_covers_only_what_was_seen(hub):
    for hosts in ([], ["a.test"], ["a.test", "b.test"]):
        citing(hub, *hosts)
    acknowledge(hub, [("water.test", "host", 1), ("water.test", "folder", 2)], "The desk")
    assert texts(hub) == ["1 new host since snapshot 1: b.test."]
    assert len(acknowledge(hub, [("water.test", "host", 2)], "The desk")) == 1
    assert acknowledge(hub, [("water.test", "host", 1)], "The desk") == []
    assert texts(hub) == []


def test_an_acknowledgement_does_not_pass_to_another_package_of_the_name(hub):
    for _ in range(2):
        for folder in ("packages", "work"):
            shutil.rmtree(hub.folder / folder, ignore_errors=True)
        citing(hub)
        citing(hub, "wells.test")
        assert len(hub_json(hub, "alerts", "--acknowledge")) == 1


def test_a_withdrawal_takes_its_alerts_with_it(hub):
    capture_site(hub, WATER, twenty())
    capture_site(hub, WATER, twenty() | {"private/a.html": ["http://hunter2.test/"]})
    assert len(texts(hub)) == 2
    hub_run(hub, "alerts", "--kind", "host", "--acknowledge")
    hub.withdraw("water.test", "private/a.html", "Secret.")
    assert texts(hub) == []
    assert not any(b"hunter2" in data for data in tree_bytes(hub.folder).values())


@pytest.mark.parametrize("damage", ["{", "[1]", '[{"package": "water.test"}]', "3"])
def test_unreadable_settings_are_said_and_hide_no_alert(hub, damage):
    citing(hub)
    citing(hub, "wells.test")
    (hub.folder / "appraisal.toml").write_text("[alerts]\ntreshold = 1\n")
    (hub.folder / "acknowledged.json").write_text(damage)
    result = hub_run(hub, "alerts")
    assert "wells.test" in result.stdout and "treshold" in result.stderr and "is damaged" in result.stderr
    with pytest.raises(UsageError, match="is damaged"):
        hub_run(hub, "alerts", "--acknowledge")
    assert (hub.folder / "acknowledged.json").read_text() == damage


def test_damage_is_listed_and_cannot_be_acknowledged(hub):
    citing(hub)
    (hub.package_folder("water.test") / "mastermets.xml").write_text("torn")
    assert "cannot be acknowledged" in hub_run(hub, "alerts", "--acknowledge").stderr
    assert [alert["kind"] for alert in hub_json(hub, "alerts")] == ["damage"]
