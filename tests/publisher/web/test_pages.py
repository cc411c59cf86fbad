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
