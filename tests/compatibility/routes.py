"""Describing how the publisher, the workbench and the LRCRUD service answer at each of their addresses."""

import base64
import hashlib
import io
import time
import zipfile
from contextlib import contextmanager

import httpx
from lxml import etree, html

from tests.compatibility.sample import SAMPLE_SITE, published
from tests.support.commands import CRATE
from tests.support.exports import quiet_hub
from tests.support.publishing import FORMATS, error_code
from tests.support.repositories import TOKEN
from tests.support.servers import crate_serve, free_port, serve_process
from tests.support.workbench import workbench_serve

PUBLISHER_PAGES = (
    "/",
    "/barr.html",
    "/?crate=Foo.pdf",
    "/images/?crate=tide.jpg",
    "/modoai?crate=Foo.pdf",
    "/modoai/files",
    "/modoai/files?set=image&after=1",
    "/modoai/view?path=Foo.pdf",
    "/modoai/content?path=Foo.pdf&sha256={digest}",
    "/modoai/content?path=barr.html&sha256={digest}",
    "/modoai/schemas/crate.xsd",
    "/modoai/schemas/http_header.xsd",
    "/modoai/no-such-page",
)
OAI_QUERIES = (
    "verb=Identify",
    "verb=ListMetadataFormats",
    "verb=ListSets",
    "verb=ListIdentifiers&metadataPrefix=oai_dc&set=image:jpeg&from=2000-01-01&until=2999-01-01",
    *(f"verb=ListRecords&metadataPrefix={prefix}" for prefix in FORMATS),
    "verb=GetRecord&metadataPrefix=oduCrate&identifier={site}/barr.html",
)
# A request that is refused shows that its parameter is still read.
PACKAGE_PAGES = (
    "",
    "?snapshot=0",
    "?snapshot=9",
    "history",
    "history?page=x",
    "history?events=x",
    "findings",
    "findings?section=broken_links",
    "findings?section=none",
    "failures",
    "fixity",
    "description",
    "files",
    "files?folder=images/",
    "files?folder=none/",
    "search?q=tide",
    "file?path=barr.html",
    "file?path=barr.html&versions=x",
    "content?path=Foo.pdf",
    "output?path=barr.html&tool=0",
    "output?path=barr.html&tool=99",
    "replay",
    "replay?path=barr.html&scripts=off",
    "changes",
    "changes?snapshot=1&since=0&kind=changed",
    "changes?since=9",
    "diff?path=barr.html&snapshot=1&since=0",
    "no-such-page",
)


class Recorder:
    """An HTTP client that keeps the status and media type of each answer, under the request's template."""

    def __init__(self, client):
        self.client = client
        self.answers = {}
        self.values = {}

    def ask(self, method, template, note="", **options):
        deadline = time.monotonic() + 120
        address = template.format(**self.values)
        while (response := self.client.request(method, address, **options)).status_code == 202:
            assert time.monotonic() < deadline
        answer = {"status": response.status_code}
        if response.status_code in (200, 206):
            answer["type"] = response.headers.get("Content-Type", "").partition(";")[0]
        self.answers[f"{method} {template} {note}".strip()] = answer
        return response

    def ask_oai(self, method, template, **options):
        response = self.ask(method, template, **options)
        if response.status_code == 200:
            self.answers[f"{method} {template}"]["error"] = error_code(etree.fromstring(response.content))


@contextmanager
def _recording(url, **options):
    with httpx.Client(base_url=url, trust_env=False, timeout=120, headers={"Connection": "close"}, **options) as client:
        yield Recorder(client)


def describe_publisher(folder):
    (folder / "crate.toml").write_text("negotiate = true\nplugin = []\n")
    arguments = (SAMPLE_SITE, "--config", folder / "crate.toml", "--state", folder / "state", "--workers", 1)
    with crate_serve(*arguments) as url, _recording(url) as recorder:
        recorder.values = {"site": url, "digest": hashlib.sha256((SAMPLE_SITE / "Foo.pdf").read_bytes()).hexdigest()}
        for template in PUBLISHER_PAGES:
            recorder.ask("GET", template)
            recorder.ask("HEAD", template)
        for mount in ("/modoai", "/modoai/"):
            recorder.ask("GET", mount, "from a browser", headers={"Accept": "text/html"})
            recorder.ask_oai("POST", mount, data={"verb": "Identify"})
            for query in OAI_QUERIES:
                recorder.ask_oai("GET", f"{mount}?{query}")
        recorder.ask("GET", "/Foo.pdf", "as a CRATE", headers={"Accept": "application/crate+xml"})
        recorder.ask("GET", "/modoai/content?path=Foo.pdf&sha256={digest}", "in part", headers={"Range": "bytes=1-2"})
    return recorder.answers


def describe_workbench(folder):
    hub = quiet_hub(folder / "hub")
    with (
        published(folder) as site_url,
        workbench_serve(hub.folder, {"CRATE_WORKBENCH_PASSWORD": TOKEN}) as url,
        _recording(url, auth=("anyone", TOKEN)) as recorder,
    ):
        recorder.ask("GET", "/", "without the password", auth=None)
        form = {"token": html.fromstring(recorder.ask("GET", "/").text).xpath("string(//input[@name='token']/@value)")}
        for name in ("icon.svg", "workbench.css", "workbench.js"):
            recorder.ask("GET", f"/static/{name}")
            # The type comes from the machine's mime.types.
            recorder.answers[f"GET /static/{name}"].pop("type", None)
        _run_job(recorder, "/collect", form | {"url": site_url})
        [name] = hub.names()
        recorder.values["package"] = name
        with hub.update(name) as update:
            update.add_file("barr.html", b"<title>Changed</title>", descriptions=_descriptions(hub, name))
            update.commit()
        for page in PACKAGE_PAGES:
            recorder.ask("GET", "/packages/{package}/" + page)
        replay = html.fromstring(recorder.ask("GET", "/packages/{package}/replay").text)
        _, prefix, ticket, _ = replay.xpath("string(//iframe/@src)").split("/", 3)
        recorder.values |= {"ticket": ticket if prefix == "replay" else "", "host": site_url.removeprefix("http://")}
        recorder.ask("GET", "/replay/{ticket}/{package}/1/scripts/{host}/images/tide.jpg", auth=None)
        recorder.ask("POST", "/packages/{package}/description", data=form | {"title": "Edited"})
        _run_job(recorder, "/packages/{package}/validate", form)
        _run_job(recorder, "/packages/{package}/export", form | {"format": "bagit"})
        recorder.ask("GET", "/jobs/{job}/download")
        recorder.ask("POST", "/jobs/{job}/stop", data=form)
    return recorder.answers


def describe_lrcrud(folder):
    with zipfile.ZipFile(item := io.BytesIO(), "w") as archive:
        archive.writestr("hello.txt", "Hello")
    checksum = {"Content-MD5": base64.b64encode(hashlib.md5(item.getvalue()).digest()).decode()}
    port = free_port()
    command = [CRATE, "lrcrud", folder / "store", "--bind", f"127.0.0.1:{port}"]
    with (
        serve_process(command, port, {"CRATE_LRCRUD_TOKEN": TOKEN}),
        _recording(f"http://127.0.0.1:{port}") as recorder,
    ):
        recorder.ask("POST", "/", "without the token")
        recorder.client.headers["Authorization"] = f"Bearer {TOKEN}"
        recorder.ask("POST", "/collection")
        first, again = (recorder.ask("POST", "/", headers={"Idempotency-Key": "k"}).headers for _ in range(2))
        recorder.answers["POST /"]["is idempotent"] = first["Location"] == again["Location"]
        recorder.values["id"] = first["Location"].rpartition("/")[2]
        recorder.ask("PUT", "/{id}", content=item.getvalue(), headers=checksum)
        for method in ("GET", "HEAD"):
            headers = recorder.ask(method, "/{id}").headers
            recorder.answers[method + " /{id}"]["has Content-MD5"] = "Content-MD5" in headers
        recorder.ask("DELETE", "/{id}")
        recorder.ask("GET", "/{id}", "once deleted")
    return recorder.answers


def _descriptions(hub, name):
    package = hub.package(name)
    return package.descriptions(package.current.file("barr.html"))


def _run_job(recorder, template, form):
    response = recorder.ask("POST", template, data=form)
    recorder.values["job"] = response.headers.get("Location", "").rpartition("/")[2]
    deadline = time.monotonic() + 120
    while html.fromstring(recorder.ask("GET", "/jobs/{job}").text).xpath("//*[@id='progress']"):
        assert time.monotonic() < deadline
        time.sleep(0.05)
