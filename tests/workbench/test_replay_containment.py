"""A snapshot on its own origin, in Chromium: what its scripts can reach, and what is left of them afterwards."""

import time
from contextlib import suppress

import pytest
from playwright.sync_api import expect

from crate_server.crate import BytesContent, Crate, Expression, Resource
from crate_server.hub import Hub
from crate_server.workbench.access import PASSWORD_VARIABLE
from tests.support.hubs import SITE, capture
from tests.support.servers import serve_wsgi
from tests.support.workbench import Witness, chromium, launch_options, workbench_serve

PASSWORD = "neap tide"
SECRET = "quagga-at-dawn"
OWN_ORIGIN = "The snapshot runs on an origin of its own."
FILES = {
    "index.html": b"<!DOCTYPE html><h1>Front</h1><img src=lost.png>",
    # The replay's own script does not enter an SVG document, so there only the browser stands in the way.
    "bare.svg": b'<svg xmlns="http://www.w3.org/2000/svg"><text y="20">Bare</text></svg>',
    "secret.txt": SECRET.encode(),
    "worker.js": b"""const answer = (port) => port.onmessage = ({ data }) => WorkerGlobalScope.prototype
        .fetch.call(self, data, { mode: "no-cors" }).then(() => true, () => false).then((ok) => port.postMessage(ok));
        answer(self); onconnect = ({ ports }) => answer(ports[0]);""",
    "sw.js": b"""oninstall = (event) => event.waitUntil(caches.open("kept").then((cache) => cache.add("secret.txt")));
        onactivate = (event) => event.waitUntil(clients.claim());
        onfetch = (event) => event.respondWith(caches.match(event.request));""",
}
ATTEMPTS = """async (target) => {
  const element = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/1999/xhtml", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return document.documentElement.appendChild(node);
  };
  const loaded = (node) => new Promise((onload, onerror) => Object.assign(node, { onload, onerror }));
  const asked = (port) => new Promise((yes, no) => {
    port.onmessage = ({ data }) => (data ? yes() : no());
    port.postMessage(target);
  });
  const from = async (src) => {
    const frame = element("iframe", { src });
    await loaded(frame);
    await frame.contentWindow.fetch(target, { mode: "no-cors", signal: AbortSignal.timeout(20_000) });
  };
  const attempts = {
    fetch: () => fetch(target, { mode: "no-cors", credentials: "include" }),
    worker: () => asked(new Worker("/worker.js")),
    shared: () => asked(new SharedWorker("/worker.js").port),
    blob: async () => asked(new Worker(URL.createObjectURL(await (await fetch("/worker.js")).blob()))),
    blank: () => from("/secret.txt"),
    notice: () => from("/lost.html"),
    refusal: () => from("/" + "x".repeat(9000)),
    popup: () => open(target).close(),
  };
  element("img", { src: target });
  element("iframe", { src: target });
  for (const rel of ["prefetch", "preconnect"]) element("link", { rel, href: target });
  const results = await Promise.allSettled(Object.values(attempts).map(async (attempt) => attempt()));
  return Object.keys(attempts).filter((_, n) => results[n].status === "fulfilled");
}"""
FILL_STORAGE = """async () => {
  const secret = await (await fetch("/secret.txt")).text();
  localStorage.kept = sessionStorage.kept = secret;
  document.cookie = `kept=${secret}; domain=site.example; max-age=999`;
  await (await caches.open("kept")).add("/secret.txt");
  await new Promise((onsuccess) => Object.assign(indexedDB.open(secret), { onsuccess }));
}"""
READ_STORAGE = """async () => [
  localStorage.kept, sessionStorage.kept, document.cookie.slice(5), await (await caches.match("/secret.txt"))?.text(),
  (await indexedDB.databases())[0]?.name,
].filter(Boolean)"""
# The browser's own method, since the replay's script hides the refusal from the page.
REGISTER = """ServiceWorkerContainer.prototype.register.call(navigator.serviceWorker, "/sw.js").then(
  () => new Promise((done) => navigator.serviceWorker.oncontrollerchange = () => done("installed")), () => "refused")"""


@pytest.fixture(scope="module")
def browser():
    with chromium(partitions_storage=True) as browser:
        yield browser


@pytest.fixture(scope="module")
def shared_hub(tmp_path_factory):
    hub = Hub(tmp_path_factory.mktemp("hub"))
    for name in ("site", "other", "withdrawing"):
        capture(hub, FILES, name)
    with hub.update("withdrawing", SITE) as update:
        widget = Expression("text/html", BytesContent(b"<h1>Widget</h1>"))
        update.add(Crate("widget", (), Resource((widget,), "//cdn.example/widget.html")))
        update.commit()
    return hub


@pytest.fixture(scope="module")
def workbench(shared_hub):
    with workbench_serve(shared_hub.folder, {PASSWORD_VARIABLE: PASSWORD}) as url:
        yield url


@pytest.fixture
def page(browser):
    with browser.new_context(http_credentials={"username": "", "password": PASSWORD}) as context:
        yield context.new_page()


def step_in(page, workbench, name="site", path=""):
    page.goto(f"{workbench}/packages/{name}/replay?path={path}")
    return frame_of(page)


def frame_of(page):
    expect(page.locator("#mode")).to_have_text(OWN_ORIGIN, use_inner_text=True)
    frame = page.wait_for_selector("#replayed").content_frame()
    frame.wait_for_selector("h1, text")
    return frame


def live_site(files):
    def app(environ, start_response):
        name = environ["PATH_INFO"][1:] or "index.html"
        kinds = {"html": "text/html", "svg": "image/svg+xml", "js": "text/javascript"}
        start_response("200 OK", [("Content-Type", kinds.get(name.rpartition(".")[2], "text/plain"))])
        return [files.get(name, b"gone")]

    return serve_wsgi(app)


def test_every_attempt_works_outside_the_replay(page):
    """Without this, their failure in the replay would prove nothing."""
    files = dict(FILES)
    with live_site(files) as url, live_site({}) as elsewhere:
        page.goto(f"{url}/bare.svg")
        assert len(page.evaluate(ATTEMPTS, elsewhere)) == 8
        assert page.evaluate(REGISTER) == "installed"
        del files["secret.txt"]
        assert page.evaluate("fetch('/secret.txt').then((answer) => answer.text())") == SECRET


def test_a_script_reaches_neither_the_live_web_nor_the_workbench_nor_another_snapshot(page, workbench):
    other = step_in(page, workbench, "other").url
    frame = step_in(page, workbench, path="bare.svg")
    assert frame.evaluate("origin") not in ("null", other.rstrip("/"))
    with Witness() as live:
        for target in (f"{live.url}/x", f"{workbench}/static/icon.svg", f"{other}secret.txt"):
            assert frame.evaluate(ATTEMPTS, target) == [], target
        assert live.contacts(wait=0.2) == []
        page.locator("#missing-files summary").click()
        expect(page.locator("#missing")).to_contain_text(f"{live.url}/x Blocked")


def test_a_script_steers_no_window_out_of_the_snapshot(page, workbench):
    other = step_in(page, workbench, "other").url
    with Witness() as live:
        for target in (live.url, other):
            frame = step_in(page, workbench, path="bare.svg")
            assert frame.evaluate("url => { try { top.location = url } catch { return 'no' } }", target) == "no"
            with page.expect_event("framenavigated", lambda moved: "/@crate/" not in moved.url) as navigation:
                frame.evaluate("url => { setTimeout(() => location = url) }", target)
            assert navigation.value.url.startswith("chrome-error:")
        assert live.contacts() == []


def test_outside_the_frame_an_address_leads_back_into_it_and_no_other_page_reads_it(page, workbench):
    origin = step_in(page, workbench).evaluate("origin")
    page.goto(f"{origin}/bare.svg")
    assert page.url.startswith(f"{workbench}/packages/site/replay?")
    assert frame_of(page).url == f"{origin}/bare.svg"
    with live_site(FILES) as neighbour:
        page.goto(neighbour)
        read = """(url) => Promise.allSettled([
          fetch(url), fetch(url, { mode: "no-cors" }), Object.assign(new Image(), { src: url }).decode(),
        ]).then((results) => results.map(({ status }) => status))"""
        assert page.evaluate(read, f"{origin}/bare.svg") == ["rejected"] * 3
        with page.expect_event("framenavigated") as navigation:
            page.evaluate("src => document.body.append(Object.assign(document.createElement('iframe'), {src}))", origin)
        assert navigation.value.url.startswith("chrome-error:")


def test_no_cookie_passes_through_localhost(page, workbench):
    workbench = workbench.replace("127.0.0.1", "localhost")
    page.context.add_cookies([{"name": "neighbour", "value": "1", "url": workbench}])
    frame = step_in(page, workbench, path="bare.svg")
    frame.evaluate("""() => {
      for (const rest of ["", "; SameSite=None; Secure"]) document.cookie = `tossed=1; domain=localhost${rest}`;
    }""")
    assert frame.evaluate("document.cookie") == ""
    assert [cookie["name"] for cookie in page.context.cookies()] == ["neighbour"]


@pytest.mark.slow
def test_storage_lasts_while_the_replay_is_open_and_no_longer(page, workbench):
    frame = step_in(page, workbench)
    frame.evaluate(FILL_STORAGE)
    address = frame.url
    frame.goto(f"{address}bare.svg")
    assert frame.evaluate(READ_STORAGE) == [SECRET] * 5
    frame = step_in(page, workbench)
    assert (frame.url, frame.evaluate(READ_STORAGE)) == (address, [])


@pytest.fixture
def page_on_disk(browser, tmp_path):
    """In a profile that is kept in `tmp_path`, as a user's is."""
    options = launch_options(partitions_storage=True) | {"http_credentials": {"username": "", "password": PASSWORD}}
    with browser.browser_type.launch_persistent_context(tmp_path, **options) as context:
        yield context.pages[0]


def copies_in(profile):
    """How many files of the browser's caches have the secret."""
    count = 0
    with suppress(FileNotFoundError):
        for path in profile.glob("**/CacheStorage/*/*_0"):
            count += SECRET.encode() in path.read_bytes()
    return count


def wait_until(page, is_done):
    deadline = time.monotonic() + 60
    while not is_done():
        assert time.monotonic() < deadline
        page.wait_for_timeout(50)


def test_neither_a_service_worker_nor_storage_outlives_a_withdrawal(page_on_disk, tmp_path, workbench, shared_hub):
    page = page_on_disk
    frame = step_in(page, workbench, "withdrawing")
    before = frame.url
    assert frame.evaluate(REGISTER) == "refused"
    frame.evaluate(FILL_STORAGE)
    page.get_by_text("2 not loaded").click()
    expect(page.locator("#missing li")).to_have_text(
        [
            "http://site.example/sw.js Refused: a replay installs no service worker.",
            "http://site.example/lost.png Not in this snapshot.",
        ]
    )
    with page.expect_event("framenavigated", lambda other: "cdn.example" in other.url and "/@crate/" in other.url):
        frame.evaluate("document.body.innerHTML = '<iframe src=//cdn.example/widget.html></iframe>'")
    frame.child_frames[0].evaluate(
        "text => caches.open('x').then((cache) => cache.put('/', new Response(text)))", SECRET
    )
    wait_until(page, lambda: copies_in(tmp_path) == 2)
    with page.expect_navigation():
        shared_hub.withdraw("withdrawing", "secret.txt", "Private.")
    frame = frame_of(page)
    assert frame.url != before
    wait_until(page, lambda: copies_in(tmp_path) == 0)
    assert frame.evaluate(READ_STORAGE) == []
    assert frame.evaluate("navigator.serviceWorker.getRegistrations()") == page.context.service_workers == []
    assert frame.evaluate("fetch('/secret.txt').then((answer) => answer.status)") == 404
    assert page.goto(f"{before}secret.txt").status == 410


@pytest.mark.slow
def test_a_browser_that_would_keep_storage_or_lacks_the_name_gets_the_sandbox(browser, page, workbench):
    page.add_init_script("delete HTMLIFrameElement.prototype.credentialless")
    unresolving = browser.browser_type.launch(**launch_options(resolves_localhost=False))
    with unresolving, unresolving.new_context(http_credentials={"username": "", "password": PASSWORD}) as context:
        for tab, reason in ((page, "would keep what the site stores"), (context.new_page(), "does not reach names")):
            tab.goto(f"{workbench}/packages/site/replay")
            expect(tab.locator("#mode")).to_contain_text(
                f"Sandboxed, because this browser {reason}", use_inner_text=True
            )
            expect(tab.frame_locator("#replayed").locator("h1")).to_have_text("Front")
            assert tab.frames[1].evaluate("origin") == "null"
