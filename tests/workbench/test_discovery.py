"""The pages of domains, alerts and activity."""

import io
import threading

import pytest
from playwright.sync_api import expect

from crate_server.appraisal.activity_log import note_activity
from crate_server.appraisal.discovery import outline
from crate_server.appraisal.settings import read_appraisal
from crate_server.hub import Hub
from crate_server.workbench import context
from crate_server.workbench.app import Workbench
from crate_server.workbench.pages import home
from tests.support.discovery import capture_site, hub_run
from tests.support.scripted_site import scripted_site
from tests.support.servers import serve_wsgi
from tests.support.workbench import Visitor, chromium, link, says, words

WATER = "http://water.test/"
HOSTILE = "\"'><script>alert(1)</script>"


@pytest.fixture(autouse=True)
def patient_home(monkeypatch):
    monkeypatch.setattr(home, "ALERT_WAIT_SECONDS", 60)


def hosts(page):
    return words(page, "//*[@id='hosts']//strong")


def rebuilt_site(hub):
    capture_site(hub, WATER, {"index.html": ["http://old.test/"]})
    cited = ["http://old.test/", "http://wells.test/"]
    capture_site(hub, WATER, {"index.html": cited, **{f"f{number}/a.txt": b"" for number in range(12)}})


def test_from_a_link_to_a_package_with_no_contact_before_the_click(hub):
    with (
        scripted_site({"/": "<title>Wells</title>"}) as wells,
        scripted_site() as ads,
        serve_wsgi(Workbench(hub.folder)) as url,
        chromium() as browser,
        browser.new_context() as session,
    ):
        wanted, unwanted = (site.url.removeprefix("http://") for site in (wells, ads))
        capture_site(hub, WATER, {"index.html": []})
        capture_site(hub, WATER, {"index.html": [wells.url + "/deep", ads.url], "permits/a.txt": b""})
        page = session.new_page()
        page.set_default_timeout(90_000)
        page.goto(url)
        page.get_by_role("link", name="See the alerts").click()
        page.get_by_role("listitem").filter(has_text="/permits/").get_by_role("button", name="Acknowledge").click()
        page.get_by_role("link", name="Decide on them").click()
        page.get_by_label(f"Reason for {unwanted}").fill("Advertising")
        page.keyboard.press("Enter")  # Must not choose for the person.
        page.get_by_role("row", name=unwanted).get_by_role("button", name="Out").click()
        page.get_by_role("link", name=wanted).click()
        expect(page.get_by_role("link", name="index.html")).to_be_visible()
        page.get_by_label("Reason").fill("Groundwater")
        page.get_by_role("button", name="In", exact=True).click()
        expect(page.get_by_label("From")).to_have_value(wells.url + "/")
        page.goto(url + "/domains")
        page.get_by_role("button", name="Schedule weekly").click()
        expect(page.locator("#schedule pre")).to_contain_text("harvest --sites")
        assert (wells.connections, ads.connections) == (0, 0)

        page.get_by_role("button", name="Collect").click()
        expect(page.get_by_text("Snapshot 0 is stored")).to_be_visible()
        page.get_by_role("link", name="Alerts").click()
        expect(page.get_by_text("There are no alerts.")).to_be_visible()
        page.get_by_role("link", name="Activity").click()
        expect(page.get_by_text(f"{unwanted} was marked out: Advertising")).to_be_visible()
        assert "/" in wells.asked() and ads.connections == 0


def test_two_editors_do_not_overwrite_each_other(hub, visitor):
    capture_site(hub, WATER, {"index.html": ["http://wells.test/"]})
    listed, own = (visitor.open(address) for address in ("/domains", "/domain?host=wells.test"))
    assert says(visitor.submit(listed, "In", 400, scope="in", reason=" "), "Give a reason")
    visitor.submit(own, "In", scope="in", reason="Water", by="The desk", subdomains="on")
    assert says(visitor.submit(listed, "Out", 409, scope="out", reason="Dry"), "so nothing was saved")
    (domain,) = read_appraisal(hub.folder).domains
    assert (domain.scope, domain.reason, domain.by, domain.subdomains) == ("in", "Water", "The desk", True)


@pytest.mark.parametrize("action", ["collect", "schedule"])
def test_an_old_page_cannot_collect_what_is_now_out_nor_another_host(hub, visitor, action):
    with scripted_site() as wells, scripted_site() as other:
        hub_run(hub, "domains", wells.url, "--mark", "in", "--reason", "Water")
        page = visitor.open(f"/domain?host={wells.url}")
        assert says(visitor.submit(page, "Collect now", 400, action=action, address=other.url), "not an address on")
        hub_run(hub, "domains", wells.url, "--mark", "out", "--reason", "Dry")
        assert says(visitor.submit(page, "Collect now", 400, action=action), "is out of scope")
        assert (wells.connections, other.connections, (hub.folder / "sites.toml").exists()) == (0, 0, False)


def test_hosts_are_paged_filtered_and_added_by_hand(hub, visitor):
    page = f"<title>{HOSTILE}</title>" + "".join(f"<a href=//h{number:02}.test>" for number in range(55))
    capture_site(hub, WATER, {"index.html": page.encode()})
    first = visitor.open("/domains")
    assert hosts(visitor.follow(first, "Next")) == [f"h{number}.test" for number in range(50, 55)]
    assert hosts(visitor.open("/domains?q=H07")) == ["h07.test"]
    added = visitor.submit(first, "Add", host="https://www.Bücher.test/a", scope="out", reason=HOSTILE)
    assert words(added, "//h1") == ["xn--bcher-kva.test"] and says(added, HOSTILE)
    assert says(visitor.submit(first, "Add", 409, host="bücher.test"), "There is already")
    assert hosts(visitor.follow(visitor.open("/domains"), "Out 1")) == ["xn--bcher-kva.test"]
    for address in ("/domains?scope=out", "/domain?host=h07.test", "/activity"):
        assert says(visitor.open(address), HOSTILE) and "<script>" not in visitor.get(address).text


def test_a_mistake_in_the_settings_is_shown_and_spares_the_home_page(hub, visitor):
    rebuilt_site(hub)
    (hub.folder / "sites.toml").write_text("[[site]]\nuri = 1\n")
    assert says(visitor.open("/domains"), "The schedule cannot be read")
    (hub.folder / "appraisal.toml").write_text("[[domain]]\nhots = 1\n")
    assert says(visitor.open("/domains", 500), "hots") and says(visitor.open("/alerts"), "hots")
    assert says(visitor.open("/"), "Not everything could be checked")


def test_the_home_page_only_counts_new_folders_and_hosts(hub, visitor):
    assert not visitor.open("/").xpath("//form[@action='/search']")
    rebuilt_site(hub)
    page = visitor.open("/")
    assert page.xpath("//form[@action='/search']//input/@name") == ["q"]
    assert words(page, "//*[@id='packages']//code") == ["water.test"]
    assert words(page, "//*[@id='news']") == ["New folders in 1 package. New hosts in 1 package. See the alerts"]
    assert len(page.xpath("//*[@id='alerts']//li")) == 1
    assert hosts(visitor.follow(visitor.open("/alerts"), "Decide on them")) == ["wells.test"]
    assert says(visitor.submit(visitor.open("/alerts"), "Acknowledge these 3", alert="water.test change 1"), "f0")
    assert not visitor.open("/packages/water.test/").xpath("//ul[@class='notices']")
    assert says(visitor.submit(page, "Acknowledge", 400, alert="water.test host 7"), "no snapshot 7")


def test_the_home_page_does_not_wait_for_a_large_package(hub, visitor, monkeypatch):
    rebuilt_site(hub)
    may_finish = threading.Event()
    real = outline.Outline.catch_up
    monkeypatch.setattr(outline.Outline, "catch_up", lambda self: (may_finish.wait(60), real(self)))
    monkeypatch.setattr(home, "ALERT_WAIT_SECONDS", 0.01)
    monkeypatch.setattr(context, "BUILD_WAIT_SECONDS", 0.01)
    page = visitor.open("/")
    assert says(page, "Still looking") and says(page, "Large change")
    assert visitor.client.get("/alerts").status_code == 202
    monkeypatch.setattr(context, "BUILD_WAIT_SECONDS", 60)
    may_finish.set()
    assert says(visitor.open("/alerts"), "wells.test")


def test_activity_is_paged(hub, visitor):
    for number in range(52):
        note_activity(hub.folder, "domain", f"Entry {number}.")
    first = visitor.open("/activity")
    assert says(first, "1–50 of more than 50") and words(first, "//td[4]")[0] == "Entry 51."
    assert words(visitor.follow(first, "Next"), "//td[4]") == ["Entry 1.", "Entry 0."]


def test_decisions_are_downloaded_and_uploaded(hub, visitor):
    page = visitor.open("/domains")
    sheet = io.BytesIO("Domain;Scope;Reason\r\nwww.ads.test;out;Publicité\r\n".encode("cp1252"))
    visitor.submit(page, "Import CSV", file=(sheet, "domains.csv"))
    assert hosts(visitor.open("/domains?scope=out")) == ["ads.test"]
    assert '"ads.test","out","Publicité"' in visitor.get(link(page, "Download CSV")).text


def test_a_hub_that_is_yet_to_be_made_has_empty_pages(tmp_path):
    visitor = Visitor(Hub(tmp_path / "hub"))
    for address in ("/domains", "/alerts", "/activity"):
        assert len(visitor.open(address).xpath("//*[@class='empty']")) == 1
    assert not (tmp_path / "hub").exists()
