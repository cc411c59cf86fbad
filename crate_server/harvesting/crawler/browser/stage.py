"""The last stage of a crawl with a browser: each page that was fetched is opened, and so is each that this finds."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING

from crate_server.harvesting.crawler.browser.answers import CrawlAccess, PageAnswers
from crate_server.harvesting.crawler.browser.cache_busting import plain_address
from crate_server.harvesting.crawler.browser.messages import BrowserAnswer, BrowserRequest, Rendering
from crate_server.harvesting.crawler.browser.page_list import PageList
from crate_server.harvesting.crawler.browser.screenshot import keep_screenshot
from crate_server.harvesting.crawler.frontier import Frontier
from crate_server.harvesting.crawler.links import LinkFollower
from crate_server.harvesting.crawler.politeness import RateLimiter
from crate_server.harvesting.crawler.start import CrawlStart
from crate_server.hub import Omission, StoredFile, Update
from crate_server.webcontent.pages import HTML_TYPES, bare_type
from crate_server.webcontent.paths import INDEX_NAMES
from crate_server.webcontent.urls import Address, parse_address

if TYPE_CHECKING:
    from crate_server.harvesting.crawler.browser.chromium import Chromium

_LOGGED_REQUESTS = 20

log = logging.getLogger(__name__)


class BrowserStage:
    """The opening of a crawl's pages in the Chromium at `program`."""

    def __init__(
        self, program: str, start: CrawlStart, update: Update, frontier: Frontier, limiter: RateLimiter
    ) -> None:
        self._program = program
        self._scope = start.scope
        self._front = start.front
        self._update = update
        self._frontier = frontier
        self._limiter = limiter
        self._keep_screenshot: Callable[[], None] | None = None
        with closing(PageList(update)) as pages:
            pages.begin(frontier.resumed)

    def run(self, links: LinkFollower, fetch_waiting: Callable[[], None]) -> None:
        from crate_server.harvesting.crawler.browser.chromium import Chromium

        crawl = CrawlAccess(self._scope, self._update, self._frontier, links, fetch_waiting)
        fetch_waiting()
        with closing(PageList(self._update)) as pages, closing(Chromium(self._program)) as chromium:
            pages.add(self._fetched_pages())
            # The front page is opened on resuming too, since its picture is kept only at the end.
            front = crawl.file(links.identity(self._front))
            if front and front.path in pages:
                self._open(chromium, crawl, pages, front, self._front)
            while pages.next() is not None or pages.add(self._fetched_pages()):
                path = pages.next()
                assert path is not None
                if (file := self._update.file(path)) and (address := self._address_of(file)):
                    self._open(chromium, crawl, pages, file, address)
                else:
                    pages.settle(path, is_whole=True)

    def finish(self, *, review: bool = False) -> list[Omission]:
        """Keep the screenshot, and say what is missing. Call it when all else is in the update.

        A `review` may leave out files that the picture shows, so then there is none.
        """
        if self._keep_screenshot and not review:
            self._keep_screenshot()
        with closing(PageList(self._update)) as pages:
            pages.add(self._fetched_pages())
            return list(pages.omissions())

    def _fetched_pages(self) -> Iterator[str]:
        for outcome in ("fetched", "unchanged"):
            for path, _ in self._frontier.with_outcome(outcome):
                file = self._update.file(path)
                address = file and bare_type(file.media_type) in HTML_TYPES and self._address_of(file)
                if address and self._scope.follows(address):
                    yield path

    def _address_of(self, file: StoredFile) -> Address | None:
        """An application's router knows the folder's address, and not that of the index.html that it is kept as."""
        name = file.path.rpartition("/")[2]
        folder = file.path.removesuffix(name)
        if name in INDEX_NAMES and self._frontier.outcome(folder)[0] == "unchanged" and not self._update.file(folder):
            return self._scope.address_of(folder)
        return self._scope.address_of(file.path, file.url)

    def _open(
        self, chromium: "Chromium", crawl: CrawlAccess, pages: PageList, file: StoredFile, address: Address
    ) -> None:
        answers = PageAnswers(crawl, self._frontier.last_depth(file.path))

        def answer(requests: Sequence[BrowserRequest]) -> Iterator[BrowserAnswer | None]:
            self._limiter.check()
            return answers.fetch(requests)

        rendering = chromium.render(str(address), answer, screenshot=address == self._front)
        if rendering.screenshot:
            shown = answers.served - {file.path}
            picture = rendering.screenshot
            self._keep_screenshot = partial(keep_screenshot, self._update, file, picture, shown, chromium.version)
        for link in filter(None, map(parse_address, rendering.links)):
            # Links to other hosts were counted when the page was fetched.
            if self._scope.is_on_site(link):
                crawl.links.offer(plain_address(str(link), answers.opened) or link, "link", answers.depth + 1)
        refused = self._note_refusals(file, answers, rendering)
        if rendering.fault:
            log.warning("The browser gave up on %s, because %s.", address, rendering.fault)
            self._update.log.write("note", path=file.path, reason=f"the browser gave up, because {rendering.fault}")
        # This also saves the frontier, which must hold what the page found before the page counts as opened.
        crawl.fetch_waiting()
        pages.settle(
            file.path, is_whole=answers.is_whole and not rendering.fault, fault=rendering.fault, refused=refused
        )

    def _note_refusals(self, file: StoredFile, answers: PageAnswers, rendering: Rendering) -> str | None:
        """The first that leaves the page incomplete. What a page would tell other hosts is no part of the site."""
        sockets = (parse_address(url.replace("ws", "http", 1)) for url in rendering.sockets)
        refused = [*answers.refused, *(("WebSocket", address) for address in dict.fromkeys(sockets) if address)]
        if refused:
            requests = [f"{why}: {address.at(address.path)}"[:300] for why, address in refused[:_LOGGED_REQUESTS]]
            self._update.log.write("note", path=file.path, reason="the browser was refused", requests=requests)
        own = (f"{why}: {address.path}"[:200] for why, address in refused if self._scope.is_on_site(address))
        return min(own, default=None)
