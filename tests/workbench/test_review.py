"""Surveying, excluding and reviewing in the workbench."""

import pytest
from playwright.sync_api import expect

from crate_server.workbench.access import PASSWORD_VARIABLE
from tests.support.collecting import collected_site
from tests.support.reference import SAMPLE_SITE
from tests.support.workbench import Visitor, Witness, chromium, says, words, workbench_serve

PAGE = """<link rel=stylesheet href=/site.css><link rel=preconnect href=LIVE><meta http-equiv=refresh content="0;LIVE">
<h1>Still</h1><img id=own src=tide.jpg><img src=LIVE/a.png><iframe src=LIVE></iframe><a href=LIVE>Away</a>
<script>document.querySelector("h1").textContent = "Ran"</script>"""


@pytest.fixture
def site(tmp_path):
    with collected_site("crawl", tmp_path) as site:
        yield site


@pytest.fixture
def visitor(site):
    return Visitor(site.hub)


def test_exclusions_outlast_again_and_can_be_forgotten(site, visitor):
    page = visitor.submit(visitor.open("/"), "Harvest", url=site.url, package="site", exclude="drafts/\r\n\r\n*.zip")
    assert says(page, "2 files excluded") and says(page, "'*.zip' matches no file")
    page = visitor.submit(visitor.follow(page, "Open the package"), "Crawl again")
    assert says(page, "Nothing has changed") and says(page, "2 files excluded")
    assert says(visitor.submit(visitor.open("/"), "Harvest", 400, url=site.url, exclude="!a"), "does not negate")
    page = visitor.submit(visitor.open("/"), "Harvest", url=site.url, package="site", clear_excludes="on")
    assert says(page, "2 added")


def test_ticks_are_kept_from_page_to_page_and_a_stale_form_changes_nothing(site, visitor):
    site.write({f"many/{number}.txt": b"%d" % number for number in range(50)})
    site.collect(review=True)
    first = visitor.follow(visitor.open("/"), "Review the files")
    second = visitor.submit(first, "Next", action="next", path=["a.txt", "b.txt"])
    assert says(second, "51\u201356 of 56 files") and says(second, "2 files to be left out")
    first = visitor.submit(second, "Previous", action="previous", pattern="many/")
    first = visitor.submit(first, "Save choices", path="a.txt")
    assert says(first, "51 files to be left out")
    assert len(visitor.submit(first, "Find", find="PAY").xpath("//main//li")) == 1
    assert says(
        visitor.submit(first, "Accept the run", 400, action="accept", pattern="nope"), "matches no file that waits"
    )

    assert words(visitor.submit(first, "Discard"), "//*[@id='reviews']") == []
    site.collect(review=True)
    assert says(visitor.submit(first, "Accept the run", 400, action="accept"), "Another run now waits")
    assert "site" not in site.hub


def test_a_new_version_of_a_restricted_file_is_marked(site, visitor):
    site.collect()
    site.hub.restrict("site", "a.txt")
    site.write({"a.txt": b"edited"})
    site.collect(review=True)
    assert says(visitor.open("/reviews/site"), "a.txt changed Closed")


@pytest.mark.slow
def test_from_a_survey_through_a_review_in_chromium(site):
    with (
        Witness() as live,
        workbench_serve(site.hub.folder, {PASSWORD_VARIABLE: "spring tide"}) as url,
        chromium() as browser,
        browser.new_context(http_credentials={"username": "", "password": "spring tide"}) as context,
    ):
        picture = (SAMPLE_SITE / "images" / "tide.jpg").read_bytes()
        markup = PAGE.replace("LIVE", live.url).encode()
        site.write({"page.html": markup, "tide.jpg": picture, "site.css": b"h1 { color: rgb(1, 2, 3) }"})
        page = context.new_page()
        page.goto(url)
        page.get_by_label("Collect a site").fill(site.url)
        page.get_by_text("Survey first").click()
        page.get_by_role("button", name="Survey").click()
        page.get_by_label("Exclude drafts/", exact=True).check()
        page.get_by_label("Let me review").check()
        page.get_by_role("button", name="Crawl").click()
        page.get_by_role("link", name="Review the files").click()

        def preview(name):
            row = page.get_by_role("listitem").filter(has_text=name)
            row.get_by_text("Preview").click()
            return row.locator("iframe").content_frame

        expect(preview("b.txt").locator("body")).to_have_text("b")
        frame = preview("page.html")
        expect(frame.locator("#own")).to_have_js_property("naturalWidth", 480)
        expect(frame.locator("h1")).to_have_text("Still")
        expect(frame.locator("h1")).to_have_css("color", "rgb(1, 2, 3)")
        frame.get_by_text("Away").click()
        expect(frame.get_by_text("Neither this run nor the package")).to_be_visible()
        assert live.contacts(0.3) == []
        page.get_by_label("Leave out tide.jpg").check()
        page.get_by_role("button", name="Accept").click()
        expect(page.get_by_text("1 file left out")).to_be_visible()
    assert site.traces() + site.traces(picture) == []
