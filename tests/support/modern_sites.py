"""Three sites as they are built today, and a tour of each that works on a live page and in a replay's frame alike.

A tour yields a name at each state that is worth comparing.
"""

import json
import subprocess
import sys
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from playwright.sync_api import expect
from werkzeug.exceptions import NotFound
from werkzeug.utils import send_from_directory
from werkzeug.wrappers import Request, Response

from tests.support.commands import missing
from tests.support.reference import DOWNLOADS, SAMPLE_SITE
from tests.support.servers import serve_wsgi

FONT = Path("/usr/share/fonts/truetype/dejavu/DejaVuSerif-Bold.ttf")
_MKDOCS = {
    "mkdocs.yml": """
site_name: Harbour manual
site_url: SITE
theme: {name: material, font: false, features: [navigation.footer, content.code.copy]}
markdown_extensions: [admonition, pymdownx.superfences]
""",
    "docs/index.md": "# Welcome\n\n!!! note\n    Read about [mooring](mooring.md) first.\n",
    "docs/mooring.md": "# Mooring\n\n## Knots\n\nTie a bowline to the ring.\n\n```python\nprint('fast')\n```\n",
    "docs/tides.md": "# Tides\n\nThe barnacles show how high the water comes.\n",
}
_STATIONS = {"dover": {"name": "Dover", "height": 6.7}, "leith": {"name": "Leith", "height": 5.6}}
_SHELL = """<!DOCTYPE html><meta charset=utf-8><title>Tide tables</title><style>body { background: #def }</style>
<div id=root></div><script type=module src=/assets/main.js></script>"""
_SHOP = {
    "index.html": """<!DOCTYPE html><meta charset=utf-8><title>Chandlery</title>
<link rel=stylesheet href="CDN/css/site.css"><script type=importmap>{"imports": {"stock": "CDN/js/stock.js"}}</script>
<h1>Chandlery</h1><img src="//HOST/img/markup.jpg" width=90><div class=tile></div><div id=made></div><ul></ul>
<a href="SITE/about.html">About</a> <button onclick="location.href = 'SITE/about.html'">Go</button>
<script src="CDN/js/classic.js"></script><script type=module src=app.js></script>""",
    "about.html": '<!DOCTYPE html><link rel=stylesheet href="CDN/css/site.css"><h1>About us</h1><a href=./>Back</a>',
    "app.js": """import { stock } from "stock";
const cdn = ["http:", "", "HOST"].join("/");
const say = (text) => document.querySelector("ul").insertAdjacentHTML("beforeend", `<li>${text}`);
const made = document.getElementById("made");
made.innerHTML = `<img width=90 src="${cdn}/img/inner.jpg"><div class=tile></div>`;
made.lastChild.style.backgroundImage = `url(${cdn}/img/style.jpg)`;
made.append(Object.assign(new Image(90), { src: `${cdn}/img/property.jpg` }));
made.appendChild(new Image(90)).setAttribute("srcset", `${cdn}/img/attribute.jpg 1x`);
say(stock);
say((await import(`${cdn}/js/lazy.js`)).offer);
say((await (await fetch(new Request(`${cdn}/price.json`, { headers: { "X-Shop": "1" } }))).json()).price);
say(await new Promise((got) => (new Worker("worker.js").onmessage = ({ data }) => got(data))));
say(`Our images are at ${cdn}/img/`);""",
    "worker.js": """'use strict'; importScripts("CDN/js/sum.js");
postMessage(`${sum} in all, this is ${(function () { return this })()}`);""",
}
_CDN = {
    "css/site.css": """@import "CDN/css/more.css"; @font-face { font-family: Shop; src: url(/font.ttf) }
h1 { font-family: Shop } .tile { width: 90px; height: 60px; background: url(../img/sheet.jpg) 0 0 / cover }""",
    "css/more.css": "body { background: #fed }",
    "js/classic.js": "document.write('<img width=90 src=\"CDN/img/written.jpg\">');",
    "js/stock.js": 'export { stock } from "/js/count.js";',
    "js/count.js": 'export const stock = "12 anchors";',
    "js/lazy.js": 'export const offer = "Rope on offer";',
    "js/sum.js": "const sum = 42;",
    "price.json": '{"price": "9 crowns"}',
}


@dataclass(frozen=True)
class ModernSite:
    """A site that is being served, and the options that `crate crawl` needs for it."""

    url: str
    tour: Callable
    crawl_options: tuple[str, ...]


@contextmanager
def mkdocs_site(folder):
    """MkDocs-Material below a path. Its search runs in a worker, on an index that it fetches."""
    with serve_wsgi(_static(folder / "root")) as url:
        _write(folder, _MKDOCS, SITE=f"{url}/manual/")
        command = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", "root/manual"]
        subprocess.run(command, cwd=folder, check=True, timeout=120, capture_output=True)
        yield ModernSite(f"{url}/manual/", _tour_of_mkdocs, ("--browser",))


def _tour_of_mkdocs(frame):
    def expect_page(title):
        expect(frame.locator(".md-content h1")).to_have_text(title)
        expect(frame.locator(".md-search-result__meta")).to_have_text("Type to start searching")

    expect_page("Welcome")
    yield "front"
    frame.get_by_role("link", name="mooring", exact=True).click()
    expect_page("Mooring")
    expect(frame.get_by_title("Copy to clipboard")).to_be_attached()
    yield "page"
    frame.get_by_role("textbox", name="Search").click()
    frame.get_by_role("textbox", name="Search").fill("barna")
    frame.get_by_role("textbox", name="Search").press("c")
    expect(frame.locator(".md-search-result__list mark")).to_have_text(["barnacles"])
    yield "search"
    frame.locator(".md-search-result__link").click()
    expect_page("Tides")
    yield "found"


@contextmanager
def react_site(_folder):
    """React Router with lazy routes, whose loaders fetch JSON. As is usual, any other path gives the application."""
    built = DOWNLOADS / "spa" / "site"
    if not built.is_dir():
        missing("The React Router application", "run `make test-slow`")

    @Request.application
    def app(request):
        if request.path.startswith("/assets/"):
            return send_from_directory(built, request.path[1:], request.environ)
        if request.path == "/api/stations.json":
            return _json([{"id": key, "name": station["name"]} for key, station in _STATIONS.items()])
        if request.path == "/api/tides":
            return _json(_STATIONS[request.args["station"]])
        return NotFound() if "." in request.path else Response(_SHELL, mimetype="text/html")

    with serve_wsgi(app) as url:
        yield ModernSite(f"{url}/", _tour_of_react, ("--browser",))


def _tour_of_react(frame):
    expect(frame.locator("h1")).to_have_text("Tide tables")
    yield "front"
    for role, name, heading in (
        ("link", "Stations", "All stations"),
        ("link", "Leith", "Leith"),
        ("button", "Nearest station", "Dover"),
    ):
        frame.get_by_role(role, name=name).click()
        expect(frame.locator("h1")).to_have_text(heading)
        yield heading


@contextmanager
def two_host_site(folder):
    """A shop below a path, whose markup, styles, modules, scripts and worker all name a second host."""
    with serve_wsgi(_static(folder / "cdn")) as cdn, serve_wsgi(_static(folder / "root")) as url:
        names = {"CDN": cdn, "HOST": cdn.removeprefix("http://"), "SITE": f"{url}/shop"}
        _write(folder / "root/shop", _SHOP, **names)
        _write(folder / "cdn", _CDN, **names)
        font = FONT if FONT.exists() else missing("DejaVu", "apt-get install fonts-dejavu-core")
        (folder / "cdn/font.ttf").write_bytes(font.read_bytes())
        (folder / "cdn/img").mkdir()
        for name in ("markup", "sheet", "written", "inner", "style", "property", "attribute"):
            (folder / f"cdn/img/{name}.jpg").write_bytes((SAMPLE_SITE / "images/tide.jpg").read_bytes())
        # A loopback host has to be named; `--requisites any` admits only public ones.
        yield ModernSite(f"{url}/shop/", _tour_of_shop, ("--browser", "--allow-host", names["HOST"]))


def _tour_of_shop(frame):
    said = ["12 anchors", "Rope on offer", "9 crowns", "42 in all, this is undefined", "Our images"]
    for role, name in (("link", "About"), ("button", "Go")):
        expect(frame.locator("li")).to_contain_text(said)
        yield f"before {name}"
        frame.get_by_role(role, name=name).click()
        expect(frame.locator("h1")).to_have_text("About us")
        yield f"after {name}"
        frame.get_by_role("link", name="Back").click()


def _write(folder, files, **names):
    for name, text in files.items():
        for placeholder, value in names.items():
            text = text.replace(placeholder, value)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def _json(value):
    return Response(json.dumps(value), mimetype="application/json")


def _static(root):
    @Request.application
    def app(request):
        name = request.path[1:] + ("index.html" if request.path.endswith("/") else "")
        response = send_from_directory(root, name, request.environ)
        response.headers.update({"Access-Control-Allow-Origin": "*", "Access-Control-Allow-Headers": "*"})
        return response

    return app
