"""A site on disk with its publisher in this process, and reading what the endpoint answers."""

import base64
import os
from contextlib import ExitStack

import pytest
from lxml import etree
from werkzeug.test import Client

from crate_server import CrateMiddleware, create_app

BASE = "http://localhost/"
NAMESPACES = {
    "o": "http://www.openarchives.org/OAI/2.0/",
    "c": "urn:crate-server:crate:1",
    "dc": "http://purl.org/dc/elements/1.1/",
    "h": "urn:crate-server:http-header:1",
    "didl": "urn:mpeg:mpeg21:2002:02-DIDL-NS",
}
FORMATS = ("oduCrate", "oai_dc", "http_header", "oai_didl")


def write_files(root, files):
    """Names and contents may be text or bytes."""
    root.mkdir(exist_ok=True)
    for name, content in files.items():
        path = root / os.fsdecode(name if isinstance(name, bytes) else name.encode())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())


def find(node, path):
    return node.xpath(path, namespaces=NAMESPACES, smart_strings=False)


def text(node, path):
    return find(node, f"string({path})")


def error_code(response):
    return text(response, "o:error/@code")


def content_of(record):
    return b"".join(base64.b64decode(chunk) for chunk in find(record, ".//c:content/c:chunk/text()"))


def list_pages(ask, verb="ListRecords", prefix="oduCrate", **arguments):
    """Each response of a list. `ask` takes arguments and returns the parsed response."""
    response = ask(verb=verb, metadataPrefix=prefix, **{name.rstrip("_"): value for name, value in arguments.items()})
    yield response
    while token := text(response, "*/o:resumptionToken"):
        response = ask(verb=verb, resumptionToken=token)
        yield response


def records_in(page, base=BASE):
    """Content by path; None for a deleted record."""
    assert error_code(page) in ("", "noRecordsMatch")
    return {
        text(record, "o:header/o:identifier").removeprefix(base): (
            None if find(record, "o:header/@status") else content_of(record)
        )
        for record in find(page, "*/o:record")
    }


def harvested(ask, base=BASE, **arguments):
    return {path: data for page in list_pages(ask, **arguments) for path, data in records_in(page, base).items()}


def ask_over(client, endpoint):
    """An `ask` that uses an httpx client."""
    return lambda **arguments: etree.fromstring(client.get(endpoint, params=arguments).raise_for_status().content)


class PublishedSite:
    def __init__(self, root, app):
        self.root = root
        self.app = app
        self.client = Client(app, use_cookies=False)

    def write(self, files):
        write_files(self.root, files)

    def get(self, *arguments, **keywords):
        return self.client.open(*arguments, buffered=True, **keywords)

    def ask(self, **arguments):
        response = self.get("/modoai", query_string=arguments)
        assert response.status_code == 200, response.text
        return etree.fromstring(response.data)

    def record(self, path, prefix="oduCrate"):
        return self.ask(verb="GetRecord", metadataPrefix=prefix, identifier=BASE + path)

    def harvest(self, **arguments):
        return harvested(self.ask, **arguments)

    def listed(self, **arguments):
        """The paths of the live records."""
        pages = list_pages(self.ask, "ListIdentifiers", **arguments)
        found = (url for page in pages for url in find(page, "*/o:header[not(@status)]/o:identifier/text()"))
        return {url.removeprefix(BASE) for url in found}

    def date(self):
        """The date from which a harvester that has just finished would go on."""
        return text(self.ask(verb="ListIdentifiers", metadataPrefix="oai_dc"), "o:responseDate")


@pytest.fixture(name="publish")
def publish_fixture(tmp_path, monkeypatch):
    """Publishes tmp_path/site, with these files added. No tool runs unless `plugin` says so."""
    # However loaded the machine, these small sites are scanned for every list.
    monkeypatch.setattr("crate_server.publisher.site.scanning.CHEAP_SECONDS", 3600)
    with ExitStack() as apps:

        def publish(files=None, wrap=None, **settings):
            write_files(tmp_path / "site", files or {})
            settings = {"root": tmp_path / "site", "state_dir": tmp_path / "state", "plugin": [], **settings}
            app = CrateMiddleware(wrap, **settings) if wrap else create_app(**settings)
            apps.callback(app.close)
            return PublishedSite(tmp_path / "site", app)

        yield publish
