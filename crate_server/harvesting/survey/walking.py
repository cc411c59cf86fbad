"""Surveying a site by its links. Pages, style sheets and sitemaps are read; of other files, only the headers."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.harvesting.client import FetchError, Response, redirect_target
from crate_server.harvesting.crawler.addresses import looks_endless
from crate_server.harvesting.crawler.fetching import MAX_SELF_REDIRECTS
from crate_server.harvesting.crawler.frontier import FetchOutcome, Frontier, FrontierEntry
from crate_server.harvesting.crawler.limits import MAX_HOPS, CrawlLimits, Limit
from crate_server.harvesting.crawler.links import LinkFollower, may_be_sitemap
from crate_server.harvesting.crawler.politeness import CrawlStopped, PoliteClient
from crate_server.harvesting.crawler.sessions import SessionIds
from crate_server.harvesting.crawler.start import CrawlStart
from crate_server.harvesting.result import Failure
from crate_server.harvesting.survey.inventory import Inventory, SurveyedFile, stated_size
from crate_server.webcontent.media_types import UNKNOWN_TYPE, media_type_of
from crate_server.webcontent.pages import CSS_TYPE, HTML_TYPES, bare_type
from crate_server.webcontent.paths import INDEX_NAMES, name_segments
from crate_server.webcontent.sitemaps import looks_like_sitemap
from crate_server.webcontent.urls import Address

MAX_PAGE_BYTES = 100 * 10**6
_UNCOMPRESSED = {"Accept-Encoding": "identity"}
"""So that Content-Length is the file's own."""


@dataclass
class SurveyWalk:
    """One walk over a site, nearest pages first and a request at a time. `scratch` is a temporary folder."""

    client: PoliteClient
    start: CrawlStart
    inventory: Inventory
    limits: CrawlLimits
    scratch: Path

    def __post_init__(self) -> None:
        self._scope = self.start.scope
        self._frontier = Frontier(self.scratch, "survey", None, self.limits.frontier_capacity)
        # No requests are spent on telling, so an id that may name content counts as that.
        sessions = SessionIds(self._scope.root.host, self.client.cookies, probe=lambda address: None)
        self._links = LinkFollower(self._frontier, self._scope, sessions)

    def run(self, progress: Progress) -> None:
        with closing(self._frontier) as frontier:
            self.start.queue_seeds(self._links)
            limit: Limit = "max-pages"
            requests = 0
            try:
                while requests < self.limits.max_pages and (entry := frontier.take(self.limits.max_depth)):
                    progress(frontier.settled, frontier.length)
                    requests += self._visit(entry) and entry.role != "guess"
            except CrawlStopped:
                limit = "max-time"
            for entry in frontier.waiting_elsewhere():
                self._visit(entry)
            frontier.give_up(limit, self.limits.max_depth)
            self._conclude()

    def _visit(self, entry: FrontierEntry) -> bool:
        """True if it took a request."""
        if entry.is_elsewhere:
            self._frontier.settle(entry.path, "requisites")
            return False
        address = self._scope.root.at(entry.target)
        if entry.hops > MAX_HOPS or looks_endless(address):
            self._frontier.settle(entry.path, "trap")
            return False
        if not self.client.allows(str(address)):
            self._frontier.settle(entry.path, "ignored" if entry.role == "guess" else "disallowed")
            return False
        try:
            self._frontier.settle(entry.path, self._fetch(entry, str(address)))
        except FetchError as error:
            self._frontier.settle(entry.path, "ignored" if entry.role == "guess" else "failed", error.reason)
        return True

    def _fetch(self, entry: FrontierEntry, url: str, hops: int = 0) -> FetchOutcome:
        def receive(response: Response) -> FetchOutcome | Address:
            if response.status == 200:
                return self._measure(entry, response)
            if response.status in (404, 410):
                return "missing"
            if target := redirect_target(response):
                return target
            raise response.refusal()

        result = self.client.fetch(url, receive, headers=_UNCOMPRESSED, follow_redirects=False)
        if not isinstance(result, Address):
            return result
        if self._links.identity(result) != entry.path:
            self._links.follow_redirect(entry, result)
            return "redirect"
        if hops == MAX_SELF_REDIRECTS:
            raise FetchError(url, "it redirects to itself")
        return self._fetch(entry, str(result), hops + 1)

    def _measure(self, entry: FrontierEntry, response: Response) -> FetchOutcome:
        stated = response.headers.get("content-type", "")
        name = name_segments(entry.path)[-1]
        media_type = media_type_of(stated, name, b"\0")
        is_plain = response.headers.get("content-encoding", "identity").lower() == "identity"
        size = stated_size(response.headers.get("content-length")) if is_plain else None
        is_untyped = bare_type(media_type) == UNKNOWN_TYPE and not stated
        if is_untyped or bare_type(media_type) in (*HTML_TYPES, CSS_TYPE) or may_be_sitemap(entry):
            page = self.scratch / "page"
            size = self._save(response, page)
            if entry.role == "guess" and not looks_like_sitemap(page):
                return "ignored"
            media_type = media_type_of(stated, name, page)
            self._links.follow_content(entry, page, media_type)
        if entry.role in ("link", "requisite") or self._scope.follows(self._scope.root.at(entry.target)):
            self.inventory.files[entry.path] = SurveyedFile(bare_type(media_type), size)
        return "fetched"

    def _save(self, response: Response, page: Path) -> int:
        with page.open("wb") as file:
            for chunk in response.chunks():
                self.client.limiter.check()
                file.write(chunk)
                if file.tell() > MAX_PAGE_BYTES:
                    raise FetchError(response.url, f"it is a page of more than {MAX_PAGE_BYTES:,} bytes")
            return file.tell()

    def _conclude(self) -> None:
        inventory = self.inventory
        inventory.limits_hit = self._frontier.limits_hit()
        inventory.disallowed = self._frontier.counts().get("disallowed", 0)
        inventory.failures = [Failure(path, reason) for path, reason in self._frontier.with_outcome("failed")]
        files = inventory.files
        # A crawl stores a folder's page once, under the name of its index file.
        for path in [path for path in files if path[-1:] in ("", "/")]:
            if any(files.get(path + name) == files[path] for name in INDEX_NAMES):
                del files[path]
