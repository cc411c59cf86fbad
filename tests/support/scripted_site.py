"""A web server whose every answer a test decides, also the wrong ones, and a hub to crawl it into."""

import hashlib
import json
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from crate_server import Hub
from crate_server.harvesting.client import RetryPolicy
from crate_server.harvesting.crawler import crawl
from crate_server.webcontent.media_types import read_name

QUICK = RetryPolicy(attempts=2, first_wait=0.01)


class Seen(NamedTuple):
    target: str
    headers: object
    time: float


def links(*targets):
    return "".join(f'<a href="{target}">link</a>' for target in targets)


def reply(status=200, body=b"", **headers):
    """An answer. Underscores in a header's name stand for hyphens."""
    body = body.encode() if isinstance(body, str) else body

    def send(handler):
        handler.send_response(status)
        for name, value in {"Content_Length": len(body), **headers}.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()
        handler.wfile.write(body)

    return send


def redirect(location, status=301):
    return reply(status, Location=location)


def dripping_headers(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nX: ")
    _drip(handler, b"x")


def dripping_trailers(handler):
    handler.wfile.write(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nX: ")
    _drip(handler, b"x")


def endless_interim_responses(handler):
    _drip(handler, b"HTTP/1.1 100 Continue\r\n\r\n")


def _drip(handler, data):
    handler.close_connection = True
    for _ in range(3000):
        time.sleep(0.01)
        handler.wfile.write(data)


class ScriptedSite(dict):
    """Maps a request's target to text, bytes or a function of the handler. `fallback` answers for the rest."""

    def __init__(self, pages):
        super().__init__(pages)
        self.url = ""
        self.requests = []
        self.connections = 0
        self.fallback = reply(404)
        self.closing = threading.Event()

    def asked(self):
        return [request.target for request in self.requests]

    def answer(self, handler):
        self.requests.append(Seen(handler.path, handler.headers, time.monotonic()))
        page = self.get(handler.path, self.fallback)
        if callable(page):
            return page(handler)
        body = page.encode() if isinstance(page, str) else page
        etag = f'"{hashlib.sha256(body).hexdigest()}"'
        if handler.headers["If-None-Match"] == etag:
            return reply(304)(handler)
        media_type = read_name(handler.path.partition("?")[0]).media_type or "text/html"
        return reply(200, body, Content_Type=media_type, ETag=etag)(handler)


@contextmanager
def scripted_site(pages=(), wrap=lambda connection: connection):
    """Yields the site, whose `url` has no final slash. `wrap` may put TLS around a connection."""
    site = ScriptedSite(pages)

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self):
            site.answer(self)

        do_CONNECT = do_HEAD = do_POST = do_PUT = do_GET

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        def finish_request(self, request, address):
            site.connections += 1
            with suppress(OSError), wrap(request) as connection:
                Handler(connection, address, self)

    with Server(("127.0.0.1", 0), Handler) as server:
        site.url = f"http://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.005})
        thread.start()
        try:
            yield site
        finally:
            site.closing.set()
            server.shutdown()
            thread.join()


class Archive:
    """A hub with one package, `site`. By default no tool runs."""

    def __init__(self, folder, analysis="plugin = []"):
        folder.mkdir(exist_ok=True)
        (folder / "hub.toml").write_text(f"format = 1\n[analysis]\n{analysis}\n")
        self.folder = folder
        self.hub = Hub(folder)

    def crawl(self, url, **options):
        return crawl(url, self.hub, **{"package": "site", "patience": QUICK, **options})

    @property
    def package(self):
        return self.hub.package("site")

    def files(self):
        package = self.package
        return {file.path: b"".join(package.read(file)) for file in package.current.files()}

    def descriptions(self, path):
        package = self.package
        return {description.label: description for description in package.descriptions(package.current.file(path))}

    def redirects(self):
        package = self.package
        return json.loads(b"".join(package.read(package.current.attachment("redirects.json").stored)))


def host_of(site):
    return site.url.removeprefix("http://")


def path_on(site, name):
    """The identity of one of its files in another site's package."""
    return f"//{host_of(site).replace(':', '%3A')}/{name}"


def left_out(package):
    return {omission.reason: omission.paths for omission in package.current.head.omissions}
