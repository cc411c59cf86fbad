import time

import pytest

from crate_server.harvesting.crawler import CrawlLimits, crawl
from crate_server.hub import last_collection
from crate_server.workbench.jobs import JobQueue
from tests.support.scripted_site import links, reply, scripted_site
from tests.support.workbench import chromium, says, words, workbench_serve

SECRET = "f00dfacade"
COOKIES = f"# Netscape HTTP Cookie File\r\n127.0.0.1\tFALSE\t/\tFALSE\t0\tlogin\t{SECRET}\r\n"


@pytest.fixture
def two_hosts():
    with scripted_site({"/s.css": "h1 { color: teal }"}) as cdn, scripted_site() as site:
        site["/"] = f'<title>Tides</title><link rel=stylesheet href="{cdn.url}/s.css"><h1>Tides'
        yield site, cdn


@pytest.fixture
def members():
    def page(handler):
        is_member = SECRET in (handler.headers["Cookie"] or "")
        reply(200, "for members" if is_member else "log in", Content_Type="text/html")(handler)

    with scripted_site({"/": page}) as site:
        yield site


def collect(visitor, site, button="Harvest", status=200, **typed):
    return visitor.submit(visitor.open("/"), button, status, url=site.url, **typed)


def front_page(hub):
    package = hub.package(*hub.names())
    return b"".join(package.read(package.current.linked_file("")))


def test_a_bare_page_is_no_success_and_one_click_mends_it(visitor, two_hosts):
    site, cdn = two_hosts
    job = collect(visitor, site)
    assert not job.find_class("good")
    assert says(job, "but it is incomplete")
    assert not cdn.requests
    overview = visitor.follow(job, "Open the package")
    for page in (visitor.open("/"), overview, *(visitor.follow(overview, tab) for tab in ("History", "Report"))):
        assert says(page, "The pages lack 1 requisite")
    job = visitor.submit(overview, "Fetch the missing requisites")
    assert words(job, "//p[@class='notice good']/strong") == ["Snapshot 1 is stored."]
    assert not says(visitor.open("/"), "ncomplete")
    job = visitor.submit(visitor.follow(job, "Open the package"), "Crawl again")
    assert words(job, "//p[@class='notice good']/strong") == ["Nothing has changed."]


def test_a_private_host_that_a_page_names_is_not_ticked(visitor):
    with scripted_site({"/": '<img src="http://10.1.2.3/a.png"><img src="http://cdn.test/a.png">'}) as site:
        (box,) = collect(visitor, site).xpath("//*[@id='missing']//input[@name='allow_hosts']")
    assert (box.get("value"), box.checked) == ("10.1.2.3", False)


def test_an_acknowledged_package_still_says_what_it_lacks(visitor, two_hosts):
    collect(visitor, two_hosts[0])
    home = visitor.submit(visitor.open("/"), "Acknowledge", alert=visitor.open("/").xpath("//button/@value")[0])
    assert not home.xpath("//*[@id='alerts']")
    assert says(visitor.follow(home, "incomplete"), "The pages lack 1 requisite")


def test_again_repeats_the_options_and_limits(visitor, hub):
    with scripted_site({"/": links("a"), "/a": links("b"), "/robots.txt": "User-agent: *\nDisallow: /"}) as site:
        options = {"user_agent": "Our archive", "ignore_robots": True, "delay": 0.001}
        crawl(site.url, hub, package="site", limits=CrawlLimits(max_depth=1), **options)
        site.requests.clear()
        overview = visitor.open("/packages/site/")
        assert says(overview, "--max-depth 1")
        assert says(visitor.submit(overview, "Crawl again"), "Nothing has changed, and the capture is incomplete.")
    assert {request.headers["User-Agent"] for request in site.requests} == {"Our archive"}
    assert "/a" in site.asked()
    assert not hub.package("site").events()


def test_cookies_are_for_one_run_and_are_asked_for_again(visitor, hub, members):
    overview = visitor.follow(collect(visitor, members, cookies=COOKIES), "Open the package")
    assert front_page(hub) == b"for members"
    members.requests.clear()
    asking = visitor.submit(overview, "Crawl again")
    assert not members.requests
    assert says(visitor.submit(asking, "Crawl with these cookies", cookies=COOKIES), "Nothing has changed.")
    assert not [path for path in hub.folder.rglob("*") if path.is_file() and SECRET.encode() in path.read_bytes()]
    assert says(visitor.submit(asking, "Crawl logged out", without_cookies="yes"), "The last run had --cookies")
    assert front_page(hub) == b"log in"


def test_cookies_for_another_site_are_not_taken_for_a_login(visitor, members):
    assert says(collect(visitor, members, cookies=COOKIES.replace("127.0.0.1", "other.test")), "not logged in")


def test_a_typed_path_is_not_opened(visitor, members, tmp_path):
    (tmp_path / "cookies.txt").write_text(COOKIES)
    assert says(collect(visitor, members, cookies=str(tmp_path / "cookies.txt")), "It failed.")
    assert not members.requests


@pytest.mark.parametrize("typed", [{"allow_hosts": "a:b"}, {"user_agent": "a\nb"}, {"requisites": "all"}])
def test_a_wrong_option_is_shown_without_the_cookies(visitor, members, typed):
    page = collect(visitor, members, status=400, cookies=COOKIES, **typed)
    assert page.xpath("//details[@open]//textarea[@name='cookies']")
    assert SECRET not in page.text_content()
    assert not members.requests


def test_a_survey_passes_the_options_on(visitor, hub, members):
    typed = {"url": members.url, "cookies": COOKIES, "user_agent": "Our archive"}
    job = visitor.client.post("/survey", data=dict(visitor.open("/").forms[0].form_values()) | typed).location
    deadline = time.monotonic() + 120
    while (response := visitor.get(job)).status_code == 200:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    survey = visitor.open(response.location)
    assert SECRET not in "".join(survey.xpath("//@value"))
    (button,) = words(survey, "//form[@class='columns']//button")
    visitor.submit(visitor.submit(survey, button), "Crawl with these cookies", cookies=COOKIES)
    assert front_page(hub) == b"for members"
    assert ("user-agent", "Our archive") in last_collection(hub.package(*hub.names())).options


def test_the_probe_for_an_endpoint_obeys_robots_txt(visitor):
    with scripted_site({"/": "front", "/robots.txt": "User-agent: *\nDisallow: /modoai\nDisallow: /*?"}) as site:
        assert says(collect(visitor, site), "Snapshot 0 is stored")
    assert not [target for target in site.asked() if "verb=" in target]


@pytest.mark.slow
def test_in_chromium_from_a_bare_page_to_its_screenshot(hub, two_hosts):
    from playwright.sync_api import expect

    with workbench_serve(hub.folder) as address, chromium() as browser:
        page = browser.new_page()
        page.goto(address)
        page.get_by_label("Collect a site").fill(two_hosts[0].url)
        page.get_by_text("Other hosts, scripts and logins").click()
        page.get_by_label("Open each page in a browser").check()
        page.get_by_role("button", name="Harvest").click()
        page.get_by_role("button", name="Fetch the missing requisites").click(timeout=90_000)
        expect(page.locator(".notice.good")).to_contain_text("Snapshot 1 is stored.")
        page.get_by_role("link", name="Open the package").click()
        expect(page.locator(".screenshot img")).to_have_js_property("naturalWidth", 1280)
        page.goto(address)
        expect(page.locator("img.thumbnail")).to_have_js_property("naturalWidth", 1280)


def test_a_job_that_ends_while_its_page_is_made_is_shown_as_of_one_moment(visitor, two_hosts, monkeypatch):
    started = []
    start = JobQueue.start
    monkeypatch.setattr(JobQueue, "start", lambda queue, job, work: started.append(job) or start(queue, job, work))
    collect(visitor, two_hosts[0])
    (job,) = started
    at_the_end = dict(vars(job))

    class EndsOnceItsPackageIsRead(type(job)):
        def __getattribute__(self, name):
            value = super().__getattribute__(name)
            if name == "package" and self is job:
                vars(self).update(at_the_end)
            return value

    vars(job).update(state="running", package=None, result=None)
    job.__class__ = EndsOnceItsPackageIsRead
    page = visitor.open(f"/jobs/{job.id}")
    assert page.xpath("//*[@id='progress']") or says(page, "Fetch the missing requisites")
