"""One page in the browser: it is loaded, left to settle, scrolled to its end, and asked for its links.

So is each of its routes that differs only in the fragment, which to the crawler is no other address.
"""

import asyncio
import time
from contextlib import suppress

from playwright.async_api import Browser, BrowserContext, Error, Page

from crate_server.harvesting.crawler.browser.messages import Rendering
from crate_server.harvesting.crawler.browser.screenshot import HEIGHT, WIDTH
from crate_server.harvesting.crawler.browser.scripts import IDLE_SERVICE_WORKER, SAME_RANDOM, page_script

QUIET_SECONDS = 0.5
"""A page has settled when it has asked for nothing new for this long."""
MAX_SCROLLS = 20
"""How often a page may grow when its end is reached."""
MAX_ROUTES = 1000
"""How many of a page's links such as `#/about` are followed."""
_MAX_SCREENS = 60
_MAX_LINK_TEXT = 2**23
_MAX_SOCKETS = 100


class Tab:
    """A page with storage of its own, so that what it shows does not depend on the crawl's order."""

    def __init__(self, url: str, wants_screenshot: bool) -> None:
        self.url = url
        self.opened = time.time()
        self.rendering = Rendering()
        self.frame_id: str | None = None
        """That of the top frame, once it has asked for the page."""
        self.asked: set[str] = set()
        self.unanswered = 0
        """Requests for new addresses. Those of a page that polls one address do not keep it open."""
        self.last_activity = time.monotonic()
        self.has_crashed = False
        self.routes_opened = 0
        self._routes: dict[str, bool] = {}
        """Whether each has been opened."""
        self._wants_screenshot = wants_screenshot
        self._context: BrowserContext | None = None

    async def run(self, browser: Browser) -> None:
        self._context = await browser.new_context(
            viewport={"width": WIDTH, "height": HEIGHT}, service_workers="block", accept_downloads=False
        )
        # The crawl's thread keeps the time, since waiting for a polite fetch must not count.
        self._context.set_default_timeout(0)
        for name in (SAME_RANDOM, IDLE_SERVICE_WORKER, "before_page.js"):
            await self._context.add_init_script(page_script(name))
        page = await self._context.new_page()
        page.on("crash", self._note_crash)
        page.on("websocket", lambda socket: self._note_socket(socket.url))
        await page.goto(self.url, wait_until="commit")
        await self._settle(page)
        if self._wants_screenshot:
            self.rendering.screenshot = await page.screenshot(animations="disabled")
        await self._scroll(page)
        while route := self._next_route():
            if self.routes_opened == MAX_ROUTES:
                self.rendering.fault = f"it has more than {MAX_ROUTES:,} routes"
                return
            self._routes[route] = True
            self.routes_opened += 1
            await page.evaluate(
                "(route) => { scrollTo({ top: 0, behavior: 'instant' }); location.hash = route }", route
            )
            await self._settle(page)
            await self._scroll(page)

    async def close(self) -> None:
        if self._context:
            await self._context.close()

    def _next_route(self) -> str | None:
        """Those with a query come last, since they are often mere places in another."""
        waiting = (route for route, is_opened in self._routes.items() if not is_opened)
        return min(waiting, key=lambda route: "?" in route, default=None)

    async def _scroll(self, page: Page) -> None:
        for _ in range(MAX_SCROLLS):
            # Some pages remove what has been scrolled past.
            await self._collect_links(page)
            if not await page.evaluate(page_script("scroll.js"), _MAX_SCREENS):
                return
            await self._settle(page)
        await self._collect_links(page)
        self.rendering.fault = f"it still grew after it was scrolled to its end {MAX_SCROLLS} times"

    async def _settle(self, page: Page) -> None:
        self.last_activity = time.monotonic()
        while self.unanswered or time.monotonic() - self.last_activity < QUIET_SECONDS:
            await asyncio.sleep(QUIET_SECONDS / 10)
            # A page that is slow to answer is busy, and may be about to ask for more.
            asked = time.monotonic()
            await page.evaluate("0")
            if time.monotonic() - asked > QUIET_SECONDS / 2:
                self.last_activity = time.monotonic()

    async def _collect_links(self, page: Page) -> None:
        texts = [await page.evaluate(page_script("links.js"), _MAX_LINK_TEXT)]
        # A frame that loads lazily has no document yet, and would never answer.
        for frame in (frame for frame in page.frames[1:] if frame.url):
            with suppress(Error):  # Frames come and go.
                texts.append(await frame.evaluate(page_script("links.js"), _MAX_LINK_TEXT))
        found = (link for text in texts if isinstance(text, str) for link in text.splitlines())
        self.rendering.links = list(dict.fromkeys((*self.rendering.links, *found)))
        for route in await page.evaluate(page_script("routes.js"), MAX_ROUTES + 1) or ():
            self._routes.setdefault(str(route), False)

    def _note_crash(self, _: Page) -> None:
        self.has_crashed = True

    def _note_socket(self, url: str) -> None:
        if len(self.rendering.sockets) < _MAX_SOCKETS:
            self.rendering.sockets.append(url)
