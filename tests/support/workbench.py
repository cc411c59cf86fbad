"""Driving the workbench: in process, as the real command, and in Debian's Chromium."""

import select
import socket
import time
from contextlib import contextmanager

from lxml import html
from werkzeug.test import Client

from crate_server.workbench.app import Workbench
from tests.support.commands import CRATE, need_program
from tests.support.servers import free_port, serve_process

_QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)
# Playwright's own list also turns off the partitioning of storage, which leaves a frame of another site with none.
_PARTITIONING = (
    "--disable-features=AimEnabled,AutofillServerCommunication,HttpsUpgrades,MediaRouter,NetworkTimeServiceQuerying,"
    "OptimizationHints,PaintHolding,PreconnectToSearch,Translate"
)
_LOOPBACK_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


class Visitor:
    """Uses the pages as a browser without JavaScript would."""

    def __init__(self, hub, **options):
        self.client = Client(Workbench(hub.folder, **options))

    def get(self, address, **options):
        deadline = time.monotonic() + 120
        while (response := self.client.get(address, buffered=True, **options)).status_code == 202:
            assert time.monotonic() < deadline
        return response

    def open(self, address, status=200):
        return self._page(self.get(address), status)

    def follow(self, page, text):
        return self.open(link(page, text))

    def submit(self, page, button, status=200, **typed):
        (form,) = page.xpath("//form[.//button[normalize-space() = $text]]", text=button)
        response = self.client.post(form.action, data=dict(form.form_values()) | typed)
        if response.status_code != 303:
            return self._page(response, status)
        deadline = time.monotonic() + 120
        while (page := self.open(response.location, status)).xpath("//*[@id='progress']"):
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return page

    @staticmethod
    def _page(response, status):
        assert response.status_code == status, response.text
        return html.fromstring(response.text)


def link(page, text):
    return page.xpath("//a[normalize-space() = $text]/@href", text=text)[0]


def words(node, xpath="//main"):
    """The text of each match, with its spaces tidied."""
    return [" ".join(match.text_content().split()) for match in node.xpath(xpath)]


def says(page, text):
    return text in words(page)[0]


@contextmanager
def workbench_serve(hub_dir, env=None):
    port = free_port()
    with serve_process([CRATE, "hub", "serve", "--hub", hub_dir, "--bind", f"127.0.0.1:{port}"], port, env):
        yield f"http://127.0.0.1:{port}"


def launch_options(*, resolves_localhost=True, partitions_storage=False):
    """For a Chromium that resolves no name, except `localhost` and those below it, which never leave the machine."""
    rules = f"{_LOOPBACK_ONLY}, EXCLUDE localhost, EXCLUDE *.localhost" if resolves_localhost else _LOOPBACK_ONLY
    arguments = [*_QUIET, rules, *([_PARTITIONING] if partitions_storage else [])]
    return {"executable_path": need_program("chromium", "chromium"), "args": arguments}


@contextmanager
def chromium(**choices):
    from playwright.sync_api import expect, sync_playwright

    options = launch_options(**choices)
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(**options)
        yield browser
        browser.close()


class Witness:
    """Stands for the live web. It answers nothing, and notices any TCP connection or UDP packet."""

    def __enter__(self):
        self._tcp = socket.create_server(("127.0.0.1", 0), backlog=128)
        self._udp = socket.socket(type=socket.SOCK_DGRAM)
        self._udp.bind(("127.0.0.1", 0))
        self.host, self.udp_host = (f"127.0.0.1:{listener.getsockname()[1]}" for listener in (self._tcp, self._udp))
        self.url = f"http://{self.host}"
        return self

    def __exit__(self, *_):
        self._tcp.close()
        self._udp.close()

    def contacts(self, wait=0.0):
        """What has arrived since the last call. A connection that sent nothing counts too."""
        seen = []
        while ready := select.select([self._tcp, self._udp], [], [], 0 if seen else wait)[0]:
            if self._udp in ready:
                seen.append(b"UDP " + self._udp.recv(2048)[:20])
            if self._tcp in ready:
                with self._tcp.accept()[0] as connection:
                    seen.append(connection.recv(60) if select.select([connection], [], [], 0.1)[0] else b"connection")
        return seen
