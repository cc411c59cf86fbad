"""The real command, in Debian's Chromium."""

import random
import re
import shutil
import zipfile

import bagit
import pytest
from PIL import Image, ImageOps
from playwright.sync_api import Error, expect

from crate_server.hub import Hub, Source
from crate_server.workbench.access import PASSWORD_VARIABLE
from tests.support.hubs import capture
from tests.support.reference import SAMPLE_SITE
from tests.support.servers import crate_serve, serve_wsgi
from tests.support.warcs import response, write_warc
from tests.support.workbench import Witness, chromium, workbench_serve

PASSWORD = "spring tide"
TITLE = """"><img src=x onerror="document.title='owned'"><script>document.title='owned'</script>"""
PICTURE = (SAMPLE_SITE / "images" / "tide.jpg").read_bytes()
HOSTILE = """<!DOCTYPE html><title>TITLE</title>
<link rel="preconnect" href="LIVE"><link rel="stylesheet" href="LIVE/a.css"><script src="LIVE/a.js"></script>
<img src="LIVE/a.png"><iframe src="LIVE/a.html"></iframe><video src="LIVE/a.mp4"></video><object data="LIVE/o"></object>
<form id="form" method="post"><input name="url" value="LIVE/"></form>
<script>
const attempts = {
  parent: () => parent.document.title = "owned",
  top: () => top.location = "LIVE/top",
  popup: () => open("LIVE/popup").name,
  socket: () => new Promise((open, fail) => Object.assign(new WebSocket("ws://HOST/"), {onopen: open, onerror: fail})),
  // A Request passes the replay's own rewriting, as setAttribute does below.
  live: () => fetch(new Request("LIVE/fetch", {mode: "no-cors"})),
  read: () => fetch(new Request(location.origin + "/", {mode: "no-cors", credentials: "include"})),
  post: () => fetch(new Request(location.origin + "/collect", {method: "POST", mode: "no-cors"})),
};
for (const [tag, name, rel] of [["img", "src"], ["script", "src"], ["iframe", "src"], ["embed", "src"],
    ...["stylesheet", "prefetch", "preconnect", "prerender"].map((rel) => ["link", "href", rel])]) {
  const node = Object.assign(document.createElement(tag), {rel});
  node.setAttribute(name, `LIVE/${tag}-${rel}`);
  document.body.append(node);
}
navigator.sendBeacon("LIVE/beacon");
new Worker(URL.createObjectURL(new Blob(['fetch("LIVE/worker")'])));
top.postMessage({replayed: location.href + '<img src=x onerror="document.title=`owned`">'}, "*");
Promise.allSettled(Object.values(attempts).map(async (attempt) => attempt())).then((results) => {
  const worked = Object.keys(attempts).filter((_, n) => results[n].status === "fulfilled");
  document.body.insertAdjacentHTML("afterbegin", `<h1>origin ${origin}; worked: ${worked.join() || "nothing"}</h1>`);
});
</script>"""
# In an SVG document, which the replay's own script does not enter, only the browser can stop this.
CALLING = """<svg xmlns="http://www.w3.org/2000/svg"><script>
const peer = new RTCPeerConnection({iceServers: [{urls: "stun:UDP"}]});
peer.createDataChannel("out");
peer.setLocalDescription();
</script></svg>"""
LINKED = {
    "index.html": """<link rel=stylesheet href=/docs/site.css integrity=sha256-x><h1>Front</h1>
        <img id=root src=/docs/a.jpg><img id=absolute src='SITE/a.jpg'><img id=set srcset="/docs/a.jpg?v=2 1x">
        <script>localStorage.setItem("a", 1); document.cookie; document.body.append(
          Object.assign(new Image, {id: "scripted", src: "/docs/a.jpg"}))</script>
        <a href="/docs/deep/page.html" target=_blank>Root-relative</a> <a href="a.pdf">Document</a>""",
    "site.css": '@import "/docs/more.css"; h1 { background: url(SITE/back.jpg) }',
    "more.css": "h1 { color: rgb(1, 2, 3) }",
    "deep/page.html": '<h1>Deep</h1><a href="SITE/frames.html">Absolute</a>',
    "frames.html": '<frameset cols="50%,*"><frame src=menu.html name=menu><frame src=/docs/ name=main></frameset>',
    "menu.html": '<base target=main><a href="LIVE/elsewhere">Elsewhere</a>',
    "a.pdf": "%PDF-1.4",
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def live():
    with Witness() as witness:
        yield witness


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, live):
    """A workbench with a password, whose sites were once at the witness's address."""
    hub = Hub(tmp_path_factory.mktemp("hub"))
    files = {name: _filled(text, live) for name, text in LINKED.items()} | {"a.jpg": PICTURE, "back.jpg": PICTURE}
    capture(hub, files, "linked", Source("Captured.", "CAPTURE", f"{live.url}/docs/"))
    hostile = {"index.html": _filled(HOSTILE, live), "x.svg": _filled(CALLING, live)}
    capture(hub, hostile, "hostile", Source("Captured.", "CAPTURE", "http://site.example/"))
    with workbench_serve(hub.folder, {PASSWORD_VARIABLE: PASSWORD}) as url:
        yield url


@pytest.fixture
def page(browser):
    with browser.new_context(http_credentials={"username": "", "password": PASSWORD}) as context:
        context.set_default_timeout(90_000)
        yield context.new_page()


def _filled(text, live):
    names = {"TITLE": TITLE, "SITE": f"{live.url}/docs", "LIVE": live.url, "HOST": live.host, "UDP": live.udp_host}
    for name, value in names.items():
        text = text.replace(name, value)
    return text.encode()


def _expect_picture(locator):
    expect(locator).to_have_js_property("naturalWidth", 480)


@pytest.mark.slow
def test_from_an_empty_hub_to_a_bag(page, tmp_path):
    site = shutil.copytree(SAMPLE_SITE, tmp_path / "site")
    (tmp_path / "crate.toml").write_text('[[plugin]]\nuse = "md5sum"\n')
    with crate_serve(site, "--config", tmp_path / "crate.toml") as site_url, workbench_serve(tmp_path / "hub") as url:
        page.goto(url)
        expect(page.get_by_text("This hub is empty")).to_be_visible()
        for key in ("Tab", "Enter", "Tab"):  # By the skip link, to the one field.
            page.keyboard.press(key)
        page.keyboard.type(site_url + "\n")
        expect(page.get_by_text("Snapshot 0 is stored")).to_be_visible()
        page.get_by_role("link", name="Open the package").click()
        expect(page.locator("h1")).to_have_text("Tide Notes")

        (site / "index.html").write_text((site / "index.html").read_text().replace("about twice", "roughly twice"))
        ImageOps.flip(Image.open(SAMPLE_SITE / "images" / "tide.jpg")).save(site / "images" / "tide.jpg")
        (site / "Foo.pdf").unlink()
        page.get_by_role("button", name="Harvest again").click()
        expect(page.get_by_text("2 changed, 1 removed")).to_be_visible()
        page.get_by_role("link", name="See what changed").click()
        expect(page.locator("del mark")).to_have_text("about")
        expect(page.locator("ins mark")).to_have_text("roughly")
        for side in ("Before", "After"):
            _expect_picture(page.get_by_alt_text(side))

        page.get_by_role("link", name="Step into the site").click()
        frame = page.frame_locator("#replayed")
        expect(frame.locator("body")).to_contain_text("roughly twice")
        expect(frame.locator("h1")).to_have_css("border-bottom-color", "rgb(42, 127, 168)")
        _expect_picture(frame.locator("img"))
        page.locator("select[name=snapshot]").select_option("0")
        page.get_by_role("button", name="Show").click()
        expect(frame.locator("body")).to_contain_text("about twice")
        frame.get_by_role("link", name="Crossing the bar").click()
        expect(page.get_by_label("Address")).to_have_value(f"{site_url}/barr.html")
        page.get_by_role("link", name="About this file").click()
        expect(page.locator(".outputs")).to_contain_text("md5sum")

        page.get_by_role("link", name="go to the current one").click()
        page.get_by_role("button", name="Export").click()
        with page.expect_download() as download:
            page.get_by_role("link", name="Download").click()
        with zipfile.ZipFile(download.value.path()) as archive:
            archive.extractall(tmp_path / "bag")
    (bag,) = (path.parent for path in (tmp_path / "bag").rglob("bagit.txt"))
    assert bagit.Bag(str(bag)).validate()
    assert (site / "index.html").read_bytes() in [path.read_bytes() for path in bag.rglob("index*.html")]


@pytest.mark.slow
@pytest.mark.parametrize("scripts", ["on", "sandboxed"])
def test_the_replay_follows_every_kind_of_link_behind_a_password(page, guarded, live, scripts):
    replay = f"{guarded}/packages/linked/replay?scripts={scripts}"
    with page.expect_response(lambda response: response.url.endswith("/back.jpg") and response.ok):
        page.goto(replay)
    frame = page.frame_locator("#replayed")
    expect(frame.locator("h1")).to_have_css("color", "rgb(1, 2, 3)")
    for name in ("root", "absolute", "set", "scripted"):
        _expect_picture(frame.locator(f"#{name}"))
    frame.get_by_role("link", name="Document").click()
    with page.expect_download() as download:
        frame.get_by_role("link", name="Download").click()
    assert download.value.path().read_bytes() == b"%PDF-1.4"
    expect(page.get_by_label("Address")).to_have_value(f"{live.url}/docs/a.pdf")
    page.goto(replay)
    frame.get_by_role("link", name="Root-relative").click()
    frame.get_by_role("link", name="Absolute").click()
    main = frame.frame_locator("[name=main]")
    expect(main.locator("h1")).to_have_text("Front")
    frame.frame_locator("[name=menu]").get_by_role("link", name="Elsewhere").click()
    expect(main.locator("h1")).to_have_text("Not in this snapshot")
    assert live.contacts() == []


def test_the_hostile_page_does_reach_the_witness_outside_the_replay(page):
    """Without this, the witness's silence would prove nothing."""
    with Witness() as witness:
        source = _filled(HOSTILE[HOSTILE.index("<script>") :].replace('top.location = "LIVE/top"', "0"), witness)

        def app(environ, start_response):
            start_response("200 OK", [("Content-Type", "text/html")])
            return [b"<body>", _filled(CALLING, witness), source]

        with serve_wsgi(app) as url:
            page.goto(url, wait_until="commit")
            kinds = set()
            while not {b"UDP ", b"GET "} <= kinds:
                contacts = witness.contacts(wait=60)
                assert contacts
                kinds |= {contact[:4] for contact in contacts}
            page.context.close()


def test_a_sandboxed_page_reaches_neither_the_workbench_nor_the_live_web(page, guarded, live):
    for address in (
        "/",
        *(f"/packages/hostile/{view}" for view in ("", "files", "description", "file?path=index.html")),
    ):
        page.goto(guarded + address)
        expect(page.locator("body")).to_contain_text(TITLE)
        assert page.locator("img[src=x], body script").count() == 0
    replay = f"{guarded}/packages/hostile/replay?scripts=sandboxed"
    page.goto(replay)
    expect(page.frame_locator("#replayed").locator("h1").first).to_have_text("origin null; worked: nothing")
    own_address = page.frames[1].url
    expect(page.locator("#missing")).to_contain_text(f"{live.url}/fetch Blocked")
    assert live.contacts(wait=0.5) == []
    for escape in (
        f"location = '{live.url}/navigate'",
        f"form.action = '{live.url}/form'; form.submit(); location = location.origin",
    ):
        page.goto(replay)
        page.frames[1].evaluate(f"setTimeout(() => {{ {escape} }})")
        page.wait_for_timeout(300)
    assert page.url == replay
    assert page.title() != "owned"
    assert page.locator("img").count() == 0
    page.goto(own_address)  # As with "Open link in new tab".
    assert page.url.startswith(f"{guarded}/packages/hostile/replay?")
    page.goto(guarded)
    assert page.locator("#jobs").count() == 0
    assert live.contacts() == []


@pytest.mark.slow
@pytest.mark.parametrize("scripts", ["on", "sandboxed"])
def test_webrtc_gets_no_packet_out(page, guarded, live, scripts):
    try:
        with page.expect_response(lambda response: response.url.endswith("/x.svg")):
            page.goto(f"{guarded}/packages/hostile/replay?path=x.svg&scripts={scripts}")
    except Error as error:  # Chromium may refuse by ending the frame's process.
        assert "crashed" in error.message
    assert live.contacts(wait=1.5) == []


@pytest.mark.slow
def test_pages_fit_a_phone_in_the_dark_without_javascript(browser, guarded):
    options = {"viewport": {"width": 360, "height": 640}, "color_scheme": "dark", "java_script_enabled": False}
    with browser.new_context(http_credentials={"username": "", "password": PASSWORD}, **options) as context:
        page = context.new_page()
        views = (
            "",
            "files",
            "search?q=x",
            "findings",
            "history",
            "description",
            "changes",
            "file?path=x.svg",
            "replay",
        )
        for address in ("/", *(f"/packages/hostile/{view}" for view in views)):
            assert page.goto(guarded + address).ok
            assert page.evaluate("document.documentElement.scrollWidth") == 360, address
        expect(page.locator("body")).to_have_css("background-color", "rgb(19, 24, 26)")
        page.goto(f"{guarded}/packages/linked/replay")
        page.frame_locator("#replayed").get_by_role("link", name="Root-relative").click()
        expect(page.frame_locator("#replayed").locator("h1")).to_have_text("Deep")


@pytest.mark.slow
def test_an_upload_shows_its_progress_and_its_result(page, hub, tmp_path):
    noise = random.Random(1).randbytes(2**20)
    warc = write_warc(tmp_path / "old.warc", response("", 2014, b"<title>Old</title>"), response("big", 2014, noise))
    with workbench_serve(hub.folder) as url:
        page.goto(url)
        page.get_by_label("Import a web archive").set_input_files(warc)
        page.locator("#upload").evaluate("form => form.dataset.limit = 9")
        page.get_by_role("button", name="Import", exact=True).click()
        expect(page.get_by_role("alert")).to_contain_text("over the limit")
        page.reload()
        network = page.context.new_cdp_session(page)
        slow = {"offline": False, "latency": 0, "downloadThroughput": -1, "uploadThroughput": 2**20}
        network.send("Network.emulateNetworkConditions", slow)
        page.get_by_label("Import a web archive").set_input_files(warc)
        page.get_by_role("button", name="Import", exact=True).click()
        expect(page.locator("#upload-progress")).to_have_attribute("value", re.compile(r"^0\.\d"))
        expect(page.get_by_text("captured on 1 Jun 2014")).to_be_visible(timeout=60_000)
