"""Entities, series and inherited metadata in the workbench."""

import io
import zipfile

import pytest
from playwright.sync_api import expect

from crate_server.appraisal.applying import appraise
from crate_server.appraisal.settings import read_appraisal
from crate_server.workbench.app import Workbench
from tests.support.appraisal import ENTITIES, REPORTS, described, series_by_path, water_hub, write_appraisal
from tests.support.scripted_site import scripted_site
from tests.support.servers import serve_wsgi
from tests.support.workbench import Visitor, chromium, link, says, words

SERIES = "/packages/water.test/series"
MARKUP = "<img src=x>"


@pytest.fixture
def hub(tmp_path):
    return water_hub(tmp_path / "hub")


def test_the_worked_example_by_clicking(tmp_path):
    hub = water_hub(tmp_path / "hub", None)
    with serve_wsgi(Workbench(hub.folder)) as url, chromium() as browser:
        page = browser.new_page()
        page.goto(url)
        page.get_by_role("link", name="Entities").click()
        for name, fields in (
            ("State", {"rights": "Public record", "subjects": "Government"}),
            ("Water Department", {"sites": "water.test", "contacts": MARKUP}),
        ):
            page.get_by_role("link", name="Add an entity").click()
            for key, value in (fields | {"name": name}).items():
                page.fill(f"main [name={key}]", value)
            page.select_option("[name=parent]", "State" if "sites" in fields else "")
            page.get_by_role("button", name="Save").click()
        expect(page.get_by_role("cell", name=MARKUP)).to_be_visible()
        page.get_by_role("link", name="water.test").click()
        page.get_by_role("link", name="Add a series").click()
        page.fill("[name=paths]", "reports/**")
        expect(page.locator("#preview li")).to_have_text(["reports/2024.pdf", "reports/index.html"])
        page.fill("[name=types]", "pdf")
        expect(page.locator("#preview")).to_contain_text("such as application/pdf")
        for key, value in {"name": "Annual reports", "subjects": "Drought", "types": "application/pdf"}.items():
            page.fill(f"main [name={key}]", value)
        expect(page.locator("#preview li")).to_have_text(["reports/2024.pdf"])
        assert read_appraisal(hub.folder).series == ()
        page.get_by_role("button", name="Save").click()
        page.get_by_role("button", name="Apply to this package").click()
        expect(page.locator("main")).to_contain_text("Snapshot 1 is stored, with 1 file described anew.")
        page.goto(f"{url}/packages/water.test/file?path=reports/2024.pdf")
        expect(page.locator("#description dd")).to_have_text(
            [
                "Water Department From the entity Water Department",
                "Public record From the entity State",
                "Government From the entity State",
                "Drought From the series Annual reports",
                "en From the site",
            ]
        )


def test_the_second_of_two_editors_is_shown_the_firsts_work_and_keeps_their_own(hub, visitor):
    first = second = visitor.follow(visitor.open("/entities"), "State")
    visitor.submit(first, "Save", rights="Theirs")
    refused = visitor.submit(second, "Save", 409, language="cy")
    assert says(refused, "Someone else has changed this entity")
    assert words(refused, "//*[@role='alert']//dd") == ["Theirs", "(none)"]
    visitor.submit(refused, "Save", rights="Theirs")
    expected = ENTITIES.replace("Public record", "Theirs").replace('"]\n\n', '"]\nlanguage = "cy"\n\n')
    assert (hub.folder / "appraisal.toml").read_text() == expected + REPORTS


def test_a_tie_is_previewed_and_refused_until_one_is_within_the_other(hub, visitor):
    typed = {"name": "Rival", "paths": "reports/**", "types": "application/pdf"}
    previewed = visitor.submit(visitor.open(f"{SERIES}/edit"), "Preview", action="preview", **typed)
    assert words(previewed, "//*[@id='preview']//li") == ["reports/2024.pdf Tied with Annual reports"]
    refused = visitor.submit(previewed, "Save", 409)
    assert says(refused, "'Annual reports' and 'Rival' tie for reports/2024.pdf")
    listed = visitor.submit(refused, "Save", parent="Annual reports")
    listed = visitor.submit(visitor.follow(listed, "Annual reports"), "Save", name="Reports")
    visitor.submit(listed, "Apply to this package")
    assert series_by_path(hub) == {"reports/2024.pdf": "Rival"}
    listed = visitor.open(SERIES)
    assert not says(listed, "Not applied yet")
    assert says(visitor.submit(visitor.follow(listed, "Rival"), "Remove", action="remove"), "Not applied yet")


def test_a_file_gets_a_title_and_its_site_hands_down_an_edit(hub, visitor):
    visitor.submit(visitor.open("/packages/water.test/description"), "Save", rights="Ask first")
    page = visitor.open("/packages/water.test/file?path=reports/2024.pdf")
    assert "2024 Its own" in words(visitor.submit(page, "Save the description", title="2024"), "//dd")
    assert says(visitor.submit(page, "Save the description", 409, title="Other"), "Someone else")
    metadata = described(hub, "reports/2024.pdf").metadata
    assert (metadata.title, metadata.rights) == ("2024", "Ask first")


def test_entities_go_out_and_into_another_hub(hub, visitor, tmp_path):
    data = visitor.get(link(visitor.open("/entities"), "Download CSV")).data
    other = water_hub(tmp_path / "other", None)
    guest = Visitor(other)
    assert says(guest.submit(guest.open("/entities"), "Import CSV", file=(io.BytesIO(data), "a.csv")), "2 added")
    assert read_appraisal(other.folder).entities == read_appraisal(hub.folder).entities
    refused = guest.submit(guest.open("/entities"), "Import CSV", 400, file=(io.BytesIO(b"PK"), "a.xlsx"))
    assert says(refused, "save it as CSV")


@pytest.mark.parametrize("text", ["[[entity]\n", '[[entity]]\nname = "A"\nparent = "A"'])
def test_a_faulty_file_is_explained_and_stops_no_other_page(hub, visitor, text):
    write_appraisal(hub, text)
    for address in ("/entities", SERIES, f"{SERIES}/edit"):
        assert says(visitor.open(address, 409), "appraisal.toml has a mistake")
    assert says(visitor.open("/"), "Water")
    assert says(visitor.open("/packages/water.test/file?path=index.html"), "From the site")


def test_a_series_is_exported_by_itself(hub, visitor):
    visitor.submit(visitor.open(SERIES), "Apply to this package")
    job = visitor.submit(visitor.open(SERIES), "Export")
    with zipfile.ZipFile(io.BytesIO(visitor.get(link(job, "Download")).data)) as archive:
        stored = [name.rpartition("/")[2] for name in archive.namelist() if "/content/" in name]
    assert stored == ["2024.pdf"]


def test_a_name_that_is_taken_is_not_offered_for_replacing(visitor):
    refused = visitor.submit(visitor.follow(visitor.open("/entities"), "State"), "Save", 409, name="Water Department")
    assert says(refused, "There is already the entity")
    assert not says(refused, "Save again")


def test_a_package_from_another_hub_is_not_offered_the_loss_of_its_series(hub, visitor):
    appraise(hub)
    write_appraisal(hub, "")
    (hub.package("water.test").work_dir / "appraised.json").unlink()
    listed = visitor.open(SERIES)
    assert says(listed, "Appraised elsewhere")
    assert not says(listed, "Apply to this package")


def test_a_collection_says_that_it_could_not_be_appraised(hub, visitor):
    write_appraisal(hub, "oops = 1")
    with scripted_site({"/": "<title>New</title>"}) as site:
        job = visitor.submit(visitor.open("/"), "Harvest", url=site.url)
    assert says(job, "Snapshot 0 is stored")
    assert says(job, "Unknown setting 'oops'")
