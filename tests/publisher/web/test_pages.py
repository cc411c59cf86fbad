from urllib.parse import quote

from lxml import html
from playwright.sync_api import sync_playwright

from crate_server.publisher.web import pages
from tests.support.commands import need_program
from tests.support.servers import serve_wsgi

MARKUP = "<img src=x onerror=alert(1)>"


def test_a_webmaster_goes_from_the_mount_to_a_crate_and_others_text_stays_text(publish, monkeypatch):
    monkeypatch.setattr(pages, "FILES_A_PAGE", 2)
    tools = [{"label": "cat", "exec": "cat %s"}, {"label": "absent", "exec": "no-such-program %s"}]
    site = publish({"1.gif": "", "2.txt": "", f"{MARKUP} 100%41.txt": MARKUP}, plugin=tools)
    program = need_program("chromium", "chromium")
    with serve_wsgi(site.app) as url, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page(viewport={"width": 390, "height": 800})
        page.goto(f"{url}/modoai")
        assert page.locator(".command").inner_text() == f"crate harvest {url}/modoai --hub archive"
        assert page.locator(".counts dd").all_inner_texts() == ["3", f"{len(MARKUP)} B", "0", "1 of 2"]
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.get_by_role("link", name="Files").click()
        page.get_by_role("link", name="Next page").click()
        page.get_by_role("link", name=MARKUP).click()
        assert page.locator("h1").inner_text() == f"{MARKUP} 100%41.txt"
        assert page.locator("section", has_text="cat %s").locator("pre").inner_text() == MARKUP
        assert page.locator("img").count() == 0


def test_the_file_list_narrows_to_a_set_and_survives_nonsense(publish):
    site = publish({"a.gif": "", "b.txt": ""})
    images = site.get("/modoai/files?set=image").text
    assert "a.gif" in images
    assert "b.txt" not in images
    assert site.get(f"/modoai/files?set=%ff%00&after={'9' * 30}").status_code == 200


def overview(site, xpath, address="/modoai", **headers):
    page = html.fromstring(site.get(address, headers={"Accept": "text/html", **headers}).text)
    return [" ".join(node.text_content().split()) for node in page.xpath(xpath)]


def test_files_are_searched_by_any_part_of_their_path_in_any_case(publish):
    site = publish(dict.fromkeys(["Caf\u00e9/menu.html", "cafe.html", "100%_sure.txt", "caf\u00e9.sql"], "text"))
    assert overview(site, "//form[@role='search']/button") == ["Search"]
    for typed, found in {"CAF\u00c9": ["Caf\u00e9/menu.html"], "%_": ["100%_sure.txt"], "<b>'": []}.items():
        assert overview(site, "//td[@class='name']", f"/modoai/files?q={quote(typed)}") == found
    assert overview(site, "//p[@class='lead']/code", "/modoai/files?q=%3Cb%3E") == ["<b>"]


def test_the_overview_says_who_can_see_it(publish):
    assert overview(publish(), "//*[@id='audience']")[0].startswith("Anyone can open this page")
    [limited] = overview(publish(tokens=["sesame"]), "//*[@id='audience']", Authorization="Bearer sesame")
    assert limited.startswith("Only clients with a token")
    assert "Every public file is listed" in limited


def test_only_a_whole_list_of_crates_counts_as_a_whole_harvest(publish):
    site = publish({"a.txt": "a", "b.txt": "b"}, page_size=1)
    site.listed()
    site.harvest(from_="2001-01-01")
    site.harvest(set="text")
    site.ask(verb="ListRecords", metadataPrefix="oduCrate")
    assert overview(site, "//*[@id='harvested']") == ["No whole harvest has been recorded yet."]
    site.harvest()
    assert overview(site, "//*[@id='harvested']")[0].startswith("The site was last harvested whole on 20")
