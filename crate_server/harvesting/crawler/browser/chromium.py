"""Chromium without a network. It runs in a thread of its own, and the caller's thread answers its every request.

Requests are intercepted for the whole browser, which unlike Playwright's routes also covers redirects and workers.
Whatever is no request (a socket, a preconnect, a DNS query) meets a proxy and a resolver that lead nowhere.
"""

import asyncio
import base64
import os
import queue
import threading
import time
from collections.abc import Callable, Coroutine, Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from playwright.async_api import Browser, CDPSession, Error, Playwright, async_playwright

from crate_server.errors import CrateServerError
from crate_server.harvesting.crawler.browser.cache_busting import plain_address
from crate_server.harvesting.crawler.browser.messages import LEAVING, BrowserAnswer, BrowserRequest, Rendering
from crate_server.harvesting.crawler.browser.tab import Tab

PAGE_SECONDS = 60.0
"""For one page or each of its routes, without the time that it waits for the fetcher."""
MAX_REQUESTS = 5000
"""Different addresses for one page."""
_START_SECONDS = 60
_CLOSE_SECONDS = 10
_TICK = 0.05
_FLAGS = (
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--proxy-server=http://nowhere.invalid",
    "--proxy-bypass-list=<-loopback>",
    "--webrtc-ip-handling-policy=disable_non_proxied_udp",
    "--force-webrtc-ip-handling-policy=disable_non_proxied_udp",
    "--disable-quic",
    "--disable-gpu",
    "--js-flags=--max-old-space-size=1024",
)

Answerer = Callable[[Sequence[BrowserRequest]], Iterable[BrowserAnswer | None]]
"""Gives an answer to each request, or None to make it fail. It is also called without any while the page works."""


class _PausedRequest(NamedTuple):
    identifier: str
    request: BrowserRequest
    is_new: bool


class Chromium:
    """A browser that opens one page at a time. It is started again if a page takes it down."""

    def __init__(self, program: str) -> None:
        self.version = ""
        self._program = program
        self._playwright: Playwright | None = None
        self._browser: Browser | None = None
        self._interception: CDPSession | None = None
        self._tab: Tab | None = None
        self._paused: queue.SimpleQueue[_PausedRequest] = queue.SimpleQueue()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def start(self) -> None:
        try:
            self._submit(self._launch()).result()
        except (Error, OSError) as error:
            is_sandbox = "sandbox" in str(error).lower().replace("--no-sandbox", "")
            cause = "its sandbox does not work here" if is_sandbox else _cause(error)
            raise CrateServerError(f"The browser {self._program} does not start: {cause}.") from None

    def render(self, url: str, answer: Answerer, *, screenshot: bool = False) -> Rendering:
        if not (self._browser and self._browser.is_connected()):
            self.start()
        assert self._browser is not None
        self._paused = queue.SimpleQueue()
        tab = self._tab = Tab(url, screenshot)
        work = self._submit(tab.run(self._browser))
        try:
            if fault := self._serve(tab, work, answer):
                tab.rendering.fault = fault
        finally:
            self._tab = None
            work.cancel()
            self._submit(self._close_tab(tab)).result()
        return tab.rendering

    def close(self) -> None:
        self._submit(self._shut_down()).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _serve(self, tab: Tab, work: Future[None], answer: Answerer) -> str | None:
        """Answer the page until it is done, or else say why it was given up."""
        seconds_left = PAGE_SECONDS
        routes_opened = 0
        while not work.done() and not tab.has_crashed:
            if routes_opened < tab.routes_opened:
                routes_opened = tab.routes_opened
                seconds_left = PAGE_SECONDS
            if seconds_left < 0:
                return f"it was still busy after {PAGE_SECONDS:g} seconds"
            if len(tab.asked) > MAX_REQUESTS:
                return f"it asked for more than {MAX_REQUESTS:,} addresses"
            started = time.monotonic()
            batch = []
            with suppress(queue.Empty):
                batch.append(self._paused.get(timeout=_TICK))
                batch += [self._paused.get() for _ in range(self._paused.qsize())]
            seconds_left -= time.monotonic() - started
            answers = answer([paused.request for paused in batch])
            started = time.monotonic()
            for paused, response in zip(batch, answers, strict=True):
                with suppress(TimeoutError):
                    self._submit(self._reply(tab, paused, response)).result(_CLOSE_SECONDS)
            seconds_left -= time.monotonic() - started
        if tab.has_crashed:
            return "it crashed the browser's tab"
        try:
            work.result()
        except Error as error:
            return f"the browser failed on it ({_cause(error)})"
        return None

    def _submit(self, work: Coroutine[Any, Any, None]) -> Future[None]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    async def _launch(self) -> None:
        self._playwright = self._playwright or await async_playwright().start()
        self._browser = await self._playwright.chromium.launch(
            executable_path=self._program,
            args=_FLAGS,
            chromium_sandbox=os.geteuid() != 0,  # Chromium refuses to run its sandbox as root.
            handle_sigint=False,
            timeout=_START_SECONDS * 1000,
        )
        self.version = self._browser.version
        self._interception = await self._browser.new_browser_cdp_session()
        self._interception.on("Fetch.requestPaused", self._intercept)
        await self._interception.send("Fetch.enable", {"patterns": [{"urlPattern": "*"}]})

    async def _intercept(self, event: dict[str, Any]) -> None:
        sent = event["request"]
        origin = next((value for name, value in sent["headers"].items() if name.lower() == "origin"), "")
        request = BrowserRequest(sent["url"], sent["method"], event["resourceType"], origin)
        tab = self._tab
        # The icon is the browser's own guess, which it makes at no certain moment.
        if tab is None or (request.kind == "Other" and request.url.endswith("/favicon.ico")):
            await self._send(event["requestId"], None)
            return
        if request.kind == "Document" and tab.frame_id is None:
            tab.frame_id = event["frameId"]
        elif request.kind == "Document" and tab.frame_id == event["frameId"]:
            request = request._replace(kind=LEAVING)
        key = str(plain_address(request.url, tab.opened))
        is_new = key not in tab.asked
        tab.asked.add(key)
        tab.unanswered += is_new
        self._paused.put(_PausedRequest(event["requestId"], request, is_new))

    async def _reply(self, tab: Tab, paused: _PausedRequest, answer: BrowserAnswer | None) -> None:
        await self._send(paused.identifier, answer)
        if paused.is_new:
            tab.unanswered -= 1
            tab.last_activity = time.monotonic()

    async def _send(self, identifier: str, answer: BrowserAnswer | None) -> None:
        assert self._interception is not None
        with suppress(Error):  # The page may have lost interest.
            if answer is None:
                await self._interception.send("Fetch.failRequest", {"requestId": identifier, "errorReason": "Failed"})
                return
            response = {
                "requestId": identifier,
                "responseCode": answer.status,
                "responseHeaders": [{"name": name, "value": value} for name, value in answer.headers],
                "body": base64.b64encode(answer.body).decode(),
            }
            await self._interception.send("Fetch.fulfillRequest", response)

    async def _close_tab(self, tab: Tab) -> None:
        try:
            await asyncio.wait_for(tab.close(), _CLOSE_SECONDS)
        except (Error, TimeoutError):
            await self._close_browser()

    async def _close_browser(self) -> None:
        """Playwright kills one that does not end by itself."""
        browser, self._browser = self._browser, None
        if browser:
            with suppress(Error, TimeoutError):
                await asyncio.wait_for(browser.close(), _START_SECONDS)

    async def _shut_down(self) -> None:
        await self._close_browser()
        if self._playwright:
            await self._playwright.stop()


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0].split(": ", 1)[-1][:200].rstrip(".")
