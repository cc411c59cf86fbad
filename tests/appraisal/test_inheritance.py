"""Entities and series give their metadata to what is below them, and the package keeps the result."""

import json
import shutil

import pytest

from crate_server import crawl
from crate_server.appraisal.activity import ActivityFeed
from crate_server.appraisal.applying import apply_appraisal, appraise, is_outdated, rules_for
from crate_server.appraisal.describing import describe_file, describe_site
from crate_server.appraisal.records import recorded_series, with_subseries
from crate_server.appraisal.settings import read_appraisal
from crate_server.errors import UsageError
from crate_server.hub import CLOSED, Hub, Metadata, Package, Snapshot, last_collection
from crate_server.hub.validation import validate
from crate_server.spokes import export_package
from tests.support.appraisal import (
    ENTITIES,
    FILES,
    REPORTS,
    WATER,
    described,
    series_by_path,
    water_hub,
    write_appraisal,
)
from tests.support.commands import run_crate
from tests.support.derivatives import derive
from tests.support.hubs import assert_schema_valid, capture
from tests.support.reference import PROJECT, tree_bytes
from tests.support.scripted_site import links, reply, scripted_site

REPORT = "reports/2024.pdf"
NAME = "water.test"


@pytest.fixture
def hub(tmp_path):
    hub = water_hub(tmp_path / "hub")
    appraise(hub, [NAME])
    return hub


def run(hub, files):
    with hub.update(NAME, WATER) as update:
        for name, data in files.items():
            update.add_file(name, data)
        update.remove_unseen()
        apply_appraisal(hub, NAME, update)
        return update.commit()


def test_the_worked_example(tmp_path):
    hub = water_hub(tmp_path / "hub")
    env = {"CRATE_HUB": str(hub.folder)}
    assert run_crate("hub", "appraise", env=env).stdout.splitlines() == [
        "water.test: snapshot 1, 1 file described anew.",
        "  entity: Water Department",
        "  series: Annual reports, 1 file",
    ]
    assert series_by_path(hub) == {REPORT: "Annual reports"}
    assert recorded_series(hub.package(NAME).current)["Annual reports"].objects == "each"
    assert json.loads(run_crate("hub", "describe", NAME, "--file", f"/{REPORT}", "--json", env=env).stdout) == {
        "title": None,
        "description": None,
        "creators": ["Water Department"],
        "rights": "Public record",
        "subjects": ["Government", "Drought"],
        "language": "en",
    }
    assert run_crate("hub", "describe", NAME, "--file", REPORT, env=env).stdout.splitlines()[2:] == [
        "creators:    Water Department (from the entity Water Department)",
        "rights:      Public record (from the entity State)",
        "subjects:    Government (from the entity State); Drought (from the series Annual reports)",
        "language:    en (from the site)",
        "series:      Annual reports",
    ]
    assert described(hub, "reports/index.html").metadata.subjects == ("Government",)


def test_the_package_stands_alone_is_valid_and_has_no_contacts(hub, tmp_path):
    shutil.copytree(hub.package_folder(NAME), tmp_path / "alone")
    snapshot = Package(tmp_path / "alone").current
    assert snapshot.metadata == Metadata("Water", None, ("Water Department",), "Public record", ("Government",), "en")
    assert recorded_series(snapshot)["Annual reports"].metadata.subjects == ("Government", "Drought")
    assert "Public record" in snapshot.file(REPORT).curation.mods
    assert validate(tmp_path / "alone").problems == ()
    assert_schema_valid(tmp_path / "alone")
    assert not any(b"records@water.test" in data for data in tree_bytes(tmp_path / "alone").values())


def test_appraising_again_and_an_unchanged_run_make_no_snapshot(hub):
    assert [result.is_changed for result in appraise(hub, [NAME])] == [False]
    assert run(hub, FILES) is None


def test_renaming_an_agency_does_not_rewrite_history(hub):
    write_appraisal(hub, ENTITIES.replace("Water Department", "Water Authority") + REPORTS)
    assert run(hub, FILES).number == 2
    assert described(hub, REPORT).metadata.creators == ("Water Authority",)
    assert "Water Department" in hub.package(NAME).snapshot(1).file(REPORT).curation.mods


def test_the_nearest_value_wins_subjects_add_up_and_titles_stay(hub):
    write_appraisal(
        hub,
        ENTITIES
        + REPORTS
        + """rights = "CC0"\ndescription = "One for each year."
        [[series]]\nname = "Recent"\nparent = "annual REPORTS"\npaths = "202?.pdf"\nsubjects = "Floods"
        creator = ["Ministry", "Board"]""",
    )
    describe_site(hub, NAME, Metadata(rights="Ask first", subjects=("Rivers",)))
    describe_file(hub, NAME, REPORT, Metadata(title="2024", language="cy", subjects=("Dams", "Government")))
    assert [tuple(value) for value in described(hub, REPORT).values] == [
        ("title", "2024", "file", ""),
        ("description", "One for each year.", "series", "Annual reports"),
        ("creators", "Ministry", "series", "Recent"),
        ("creators", "Board", "series", "Recent"),
        ("rights", "CC0", "series", "Annual reports"),
        ("subjects", "Rivers", "site", ""),
        ("subjects", "Drought", "series", "Annual reports"),
        ("subjects", "Floods", "series", "Recent"),
        ("subjects", "Dams", "file", ""),
        ("subjects", "Government", "file", ""),
        ("language", "cy", "file", ""),
    ]
    assert described(hub, "index.html").metadata.rights == "Ask first"
    recorded = recorded_series(hub.package(NAME).current)
    assert (with_subseries(recorded, "Annual reports"), recorded["Recent"].objects) == ({*recorded}, "each")
    describe_file(hub, NAME, REPORT, Metadata(language=""))
    describe_site(hub, NAME, Metadata(rights=""))
    assert (described(hub, REPORT).metadata.language, hub.package(NAME).current.metadata.rights) == (
        "en",
        "Public record",
    )


def test_emptying_the_file_takes_back_what_was_inherited_and_nothing_else(hub):
    describe_site(hub, NAME, Metadata(subjects=("Government", "Rivers")))
    describe_file(hub, NAME, REPORT, Metadata(title="2024"))
    write_appraisal(hub, "")
    snapshot = run(hub, FILES)
    assert snapshot.metadata == Metadata("Water", None, (), None, ("Rivers",), "en")
    assert (series_by_path(hub), recorded_series(snapshot)) == ({}, {})
    assert described(hub, REPORT).metadata == Metadata("2024", None, (), None, ("Rivers",), "en")
    assert validate(snapshot.package.folder).problems == ()
    assert run(hub, FILES) is None


def test_a_run_in_another_hub_keeps_what_the_package_brought(hub, tmp_path, caplog):
    shutil.copytree(hub.folder / "packages", tmp_path / "other" / "packages")
    other = Hub(tmp_path / "other")
    write_appraisal(other, '[[domain]]\nhost = "ads.test"')
    assert run(other, FILES) is None
    assert series_by_path(other) == {REPORT: "Annual reports"}
    [result] = appraise(other)
    assert (result.snapshot, "would remove them" in result.warnings[0]) == (None, True)
    assert "can be exported: Annual reports." in run_crate("hub", "series", NAME, "--hub", other.folder).stderr
    assert not caplog.text
    describe_site(other, NAME, Metadata(rights="Other"))
    assert "their files keep the values they had" in caplog.text
    appraise(other, [NAME])
    assert series_by_path(other) == {}


def test_a_derivative_has_the_values_of_its_original(hub):
    describe_file(hub, NAME, REPORT, Metadata(title="2024", rights="All rights reserved"))
    [made] = derive(hub, REPORT, name=NAME).derivatives()
    assert [value[1:] for value in described(hub, made.path).values if value.field in ("rights", "subjects")] == [
        ("All rights reserved", "original", ""),
        ("Government", "entity", "State"),
        ("Drought", "series", "Annual reports"),
    ]


def test_files_that_came_during_a_mistake_are_known_to_wait(hub):
    def is_waiting():
        snapshot = hub.package(NAME).current
        return is_outdated(rules_for(hub, read_appraisal(hub.folder), snapshot), snapshot)

    write_appraisal(hub, ENTITIES + REPORTS + "oops = 1")
    run(hub, FILES | {"reports/2025.pdf": b"%PDF-1.4 2025"})
    [warning] = (entry.text for entry in ActivityFeed(hub) if entry.outcome == "warning")
    assert "The appraisal was not applied. Unknown setting 'oops'" in warning
    write_appraisal(hub, ENTITIES + REPORTS)
    assert is_waiting()
    appraise(hub)
    hub.restrict(NAME, REPORT)
    assert not is_waiting()


def test_the_hubs_defaults_yield_to_an_entity_and_come_back(tmp_path):
    hub = water_hub(tmp_path / "hub", settings='[defaults]\nrights = "Unknown"')
    assert run(hub, FILES).metadata.rights == "Public record"
    write_appraisal(hub, "")
    assert run(hub, FILES).metadata.rights == "Unknown"


def test_a_later_run_reads_only_its_own_files_and_a_moved_file_stays_closed(hub, monkeypatch):
    hub.restrict(NAME, REPORT)
    assert run(hub, FILES) is None
    with hub.update(NAME, WATER) as update:
        monkeypatch.setattr(Snapshot, "site_files", None)
        update.remove(REPORT)
        update.add_file("elsewhere.pdf", FILES[REPORT])
        update.add_file("reports/2025.pdf", b"%PDF-1.4 2025")
        apply_appraisal(hub, NAME, update)
        snapshot = update.commit()
    assert series_by_path(hub) == {"reports/2025.pdf": "Annual reports"}
    assert vars(snapshot.file("elsewhere.pdf").curation) == {"access": CLOSED, "series": None, "mods": None}


def test_a_run_that_fails_after_appraising_is_made_up_for(hub):
    write_appraisal(hub, ENTITIES + REPORTS.replace("reports/**", "reports-old"))
    with hub.update(NAME, WATER) as update:
        apply_appraisal(hub, NAME, update)
    run(hub, FILES)
    assert series_by_path(hub) == {"reports-old/a.pdf": "Annual reports"}


def test_a_tie_stops_appraise_for_every_package_but_costs_a_run_nothing(tmp_path, caplog):
    rival = REPORTS.replace("Annual reports", "Rival")
    hub = water_hub(tmp_path / "hub", ENTITIES + REPORTS + rival)
    capture(hub, FILES, "a-copy", WATER)
    write_appraisal(hub, ENTITIES + (REPORTS + rival).replace('"water.test"', '"a-copy"'))
    with pytest.raises(UsageError, match=f"'Annual reports' and 'Rival' tie for {REPORT} in a-copy"):
        appraise(hub, [NAME, "a-copy"])
    assert len(hub.package(NAME).snapshots) == 1
    write_appraisal(hub, ENTITIES + REPORTS + rival)
    snapshot = run(hub, FILES | {"reports/2025.pdf": b"%PDF-1.4 2025"})
    assert (snapshot.metadata.rights, series_by_path(hub)) == (None, {})
    assert "water.test was not appraised" in caplog.text
    write_appraisal(hub, ENTITIES + REPORTS)
    run(hub, FILES | {"reports/2025.pdf": b"%PDF-1.4 2025"})
    assert set(series_by_path(hub)) == {REPORT, "reports/2025.pdf"}


def test_a_first_crawl_is_appraised_in_its_own_snapshot(tmp_path, caplog):
    hub = water_hub(tmp_path / "hub", None)
    pages = {"/": links("reports/a.pdf"), "/reports/a.pdf": reply(200, b"%PDF-1.4", Content_Type="application/pdf")}
    with scripted_site(pages) as site:
        write_appraisal(hub, (ENTITIES + REPORTS).replace('"water.test"', '"127.0.0.1"'))
        assert crawl(site.url, hub, package="new", delay=0).snapshot == 0
        assert crawl(site.url, hub, package="new", delay=0).snapshot is None
        assert described(hub, "reports/a.pdf", "new").metadata.subjects == ("Government", "Drought")
        (hub.folder / "appraisal.toml").unlink()
        site["/"] = links("reports/a.pdf", "more.html")
        crawl(site.url, hub, package="new", delay=0)
    assert "The series of new are not in appraisal.toml" in caplog.text


def test_what_matches_nothing_is_said(tmp_path):
    text = ENTITIES.replace("water.test", "watr.test") + REPORTS.replace("reports/**", "report/**")
    hub = water_hub(tmp_path / "hub", text + '[[domain]]\nhost = "a.test"\nscope = "inn"')
    result = run_crate("hub", "appraise", "--dry-run", "--hub", hub.folder)
    assert result.stderr.splitlines() == [
        "Warning: The scope 'inn' of a.test is neither in nor out, so the host is undecided.",
        "Warning: No package is named by 'watr.test' of the entity 'Water Department'.",
        "Warning: The series 'Annual reports' has no file of water.test.",
    ]
    assert result.stdout.startswith("water.test: would change.")
    assert len(hub.package(NAME).snapshots) == 1


def test_an_export_says_that_files_which_came_during_a_mistake_are_missing(hub, tmp_path):
    def warnings():
        return export_package(hub, NAME, tmp_path / "a.zip", "bagit", series="Annual reports", force=True).warnings

    assert warnings() == ()
    write_appraisal(hub, "oops = 1")
    run(hub, FILES | {"reports/2025.pdf": b"%PDF-1.4 2025"})
    assert "Unknown setting 'oops'" in warnings()[0]
    write_appraisal(hub, ENTITIES + REPORTS)
    assert "run `crate hub appraise water.test`" in warnings()[0]
    appraise(hub)
    assert warnings() == ()


def test_a_stored_hub_opens_with_its_series_origins_and_last_run(tmp_path):
    hub = Hub(shutil.copytree(PROJECT / "tests/fixtures/hub-2-appraised", tmp_path / "hub"))
    assert validate(hub.package_folder(NAME)).problems == ()
    assert [(value.value, value.level) for value in described(hub, REPORT).values] == [
        ("2024", "file"),
        ("Water Department", "entity"),
        ("Public record", "entity"),
        ("Government", "entity"),
        ("Drought", "series"),
        ("en", "site"),
    ]
    assert [gap.paths for gap in last_collection(hub.package(NAME)).gaps] == [("//cdn.test/a.css",)]
    assert [result.is_changed for result in appraise(hub)] == [False]
