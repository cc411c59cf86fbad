"""Answering a page's requests from the crawl's files, after having the crawl fetch those that it has not met."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from crate_server.harvesting.crawler.addresses import Scope
from crate_server.harvesting.crawler.browser.cache_busting import plain_address
from crate_server.harvesting.crawler.browser.messages import LEAVING, BrowserAnswer, BrowserRequest
from crate_server.harvesting.crawler.frontier import Frontier
from crate_server.harvesting.crawler.links import LinkFollower
from crate_server.hub import StoredFile, Update
from crate_server.webcontent.paths import INDEX_NAMES
from crate_server.webcontent.urls import Address, address_of_path, parse_address

MAX_BODY = 32 * 2**20
"""A larger file is stored, but not given to the browser, which would need it in memory several times over."""
_REPORTS = ("Ping", "CSPViolationReport")
_NO_CONTENT = BrowserAnswer(204)


@dataclass(frozen=True)
class CrawlAccess:
    """The crawl as the browser uses it. `fetch_waiting` fetches and stores all that was offered to `links`."""

    scope: Scope
    update: Update
    frontier: Frontier
    links: LinkFollower
    fetch_waiting: Callable[[], None]

    def file(self, path: str) -> StoredFile | None:
        """A folder's page may be kept as its index.html."""
        names = INDEX_NAMES if path[-1:] in ("", "/") else ()
        return next(filter(None, map(self.update.file, (path, *(path + name for name in names)))), None)


@dataclass
class PageAnswers:
    """The answers to one page, which is `depth` links from the seed."""

    crawl: CrawlAccess
    depth: int
    opened: float = field(default_factory=time.time)
    served: set[str] = field(default_factory=set)
    """The paths of the files that the page was given."""
    refused: dict[tuple[str, Address], None] = field(default_factory=dict)
    """What an archive cannot ask for or hand over, with the method or another word for why."""
    is_whole: bool = True
    """False if the page went without something that a later attempt might get."""
    _offered: set[Address] = field(default_factory=set)

    def fetch(self, requests: Sequence[BrowserRequest]) -> Iterator[BrowserAnswer | None]:
        """The fetching is done when this returns. The files are read one at a time as the result is iterated."""
        addresses = [self._offer(request) for request in requests]
        paths = (self.crawl.links.identity(address) for address in addresses if address)
        if any(self.crawl.frontier.outcome(path)[0] == "waiting" for path in paths):
            self.crawl.fetch_waiting()
        return map(self._answer, requests, addresses)

    def _offer(self, request: BrowserRequest) -> Address | None:
        """The address whose file is the answer, if there is to be one."""
        address = parse_address(request.url)
        if address is None or request.kind in _REPORTS or request.method == "OPTIONS":
            return None
        if not self.crawl.frontier.outcome(self.crawl.links.identity(address))[0]:
            address = plain_address(request.url, self.opened) or address
        if request.method not in ("GET", "HEAD") or request.kind == "EventSource":
            self.refused["EventSource" if request.method == "GET" else request.method, address] = None
        elif request.kind == LEAVING:
            self.crawl.links.offer(address, "link", self.depth + 1)
        else:
            if address not in self._offered:
                self._offered.add(address)
                self.crawl.links.offer(address, "requisite", self.depth, 1)
            return address
        return None

    def _answer(self, request: BrowserRequest, address: Address | None) -> BrowserAnswer | None:
        if request.kind == LEAVING:
            return _NO_CONTENT  # On which a browser stays where it is.
        answer = _NO_CONTENT if request.method == "OPTIONS" else address and self._stored(request, address)
        # Servers grant this only when they are sent an Origin. Frames of other sites are not let in on it.
        origin = parse_address(request.origin)
        if answer and origin and self.crawl.scope.is_on_site(origin):
            granted = (("Access-Control-Allow-Origin", request.origin), ("Access-Control-Allow-Credentials", "true"))
            return answer._replace(headers=(*answer.headers, *granted, ("Access-Control-Allow-Headers", "*")))
        return answer

    def _stored(self, request: BrowserRequest, address: Address) -> BrowserAnswer | None:
        path = self.crawl.links.identity(address)
        outcome, detail = self.crawl.frontier.outcome(path)
        if outcome == "missing":
            return BrowserAnswer(404)
        if outcome == "redirect":
            target = address_of_path(json.loads(detail)["to"], str(self.crawl.scope.root))
            return BrowserAnswer(302, (("Location", str(target)),)) if target else None
        file = self.crawl.file(path) if outcome in ("fetched", "unchanged", "kept", "failed") else None
        if outcome not in ("fetched", "unchanged", "kept", ""):
            self.is_whole = False
        if file is None or not (content := self.crawl.update.locate(file)).is_file():
            return None
        if file.size > MAX_BODY:
            if request.kind != "Media":
                self.refused["too large", address] = None
            return None
        self.served.add(file.path)
        stated = file.content_type or ""
        media_type = stated if stated.isascii() and stated.isprintable() and "charset" in stated else file.media_type
        return BrowserAnswer(200, (("Content-Type", media_type),), content.read_bytes())
