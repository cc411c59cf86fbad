"""Walking a site, nearest pages first, and deciding what each answer means for the package."""

import json
import time
from collections import deque
from concurrent.futures import Future, wait

from crate_server.harvesting.client import FetchError, TransientError
from crate_server.harvesting.crawler.addresses import looks_endless
from crate_server.harvesting.crawler.fetching import (
    Download,
    Fetcher,
    FetchRequest,
    FetchResult,
    Gone,
    NotModified,
    Redirect,
    TooLarge,
)
from crate_server.harvesting.crawler.frontier import Frontier, FrontierEntry, Validators
from crate_server.harvesting.crawler.limits import MAX_HOPS, CrawlLimits, Limit
from crate_server.harvesting.crawler.links import LinkFollower
from crate_server.harvesting.crawler.politeness import CrawlStopped, Outage, PoliteClient
from crate_server.harvesting.crawler.sitemaps import looks_like_sitemap
from crate_server.harvesting.crawler.start import ROBOTS, CrawlStart, check_front
from crate_server.harvesting.crawler.store import CrawlStore
from crate_server.harvesting.result import Progress
from crate_server.hub import Update
from crate_server.webcontent.paths import INDEX_NAMES

_CHECKPOINT_SECONDS = 1
_CHECKPOINT_FILES = 128
_TICK = 0.2
_ORDERS_PER_SLOT = 4
_INDEX_MISSES = 8


class _Full(Exception):
    """The crawl has reached its limit of size."""


class CrawlLoop:
    """Answers are settled in the order of asking, so the same site and limits give the same files every time."""

    def __init__(
        self,
        client: PoliteClient,
        opening: CrawlStart,
        update: Update,
        frontier: Frontier,
        holdings: CrawlStore,
        limits: CrawlLimits,
        concurrency: int,
    ) -> None:
        self._client, self._opening, self._scope, self._limits = client, opening, opening.scope, limits
        self._update, self._frontier, self._holdings = update, frontier, holdings
        self._fetcher = Fetcher(client, self._scope, update.spool_dir, concurrency)
        self._links = LinkFollower(frontier, self._scope)
        self._window = concurrency * _ORDERS_PER_SLOT
        self._asked: deque[tuple[FetchRequest, Future[FetchResult]]] = deque()
        self._pages = frontier.settled
        self._checkpoints: int = update.resumed_state or 0
        self._checkpoint_due = time.monotonic() + _CHECKPOINT_SECONDS
        self._index_credit = _INDEX_MISSES

    def run(self, progress: Progress) -> None:
        """Go on until every address has an outcome, if only that a limit left it out."""
        if not self._frontier.resumed:
            self._plant_seeds()
        limit: Limit = "max-pages"
        try:
            self._drain(progress)
            if self._pages < self._limits.max_pages:
                for visit in self._holdings.visits(self._scope):
                    self._frontier.add(visit)
                self._drain(progress)
        except CrawlStopped:
            limit = "max-time"
        except _Full:
            limit = "max-size"
        except Outage:
            self._checkpoint()
            raise
        self._checkpoint()
        self._frontier.give_up(limit, self._limits.max_depth)
        progress(self._frontier.length, self._frontier.length)

    def close(self) -> None:
        self._fetcher.close()

    def _plant_seeds(self) -> None:
        opening, scope = self._opening, self._scope
        self._links.offer(scope.seed, "link")
        self._links.offer(opening.front, "link")
        if opening.has_robots:
            self._links.offer(scope.root.at(ROBOTS), "link")
        for sitemap in opening.sitemaps:
            self._links.offer(sitemap, "sitemap")
        for folder in ("/", scope.prefix):
            self._links.offer(scope.root.at(f"{folder}sitemap.xml"), "guess")

    def _drain(self, progress: Progress) -> None:
        while self._ask_ahead():
            progress(self._frontier.settled, self._frontier.length)
            order, future = self._asked[0]
            if wait([future], _TICK).done:
                self._asked.popleft()
                self._settle(order, future.result())
            else:
                self._client.pace.check()
            if time.monotonic() > self._checkpoint_due or len(self._holdings.unstored) >= _CHECKPOINT_FILES:
                self._checkpoint()

    def _ask_ahead(self) -> bool:
        """False if no answer is awaited and there is nothing left to ask."""
        while len(self._asked) < self._window and self._pages < self._limits.max_pages:
            if (visit := self._frontier.take(self._limits.max_depth)) is None:
                break
            address = self._scope.root.at(visit.target)
            if visit.hops > MAX_HOPS or looks_endless(address):
                self._frontier.settle(visit.path, "trap")
            elif not self._client.allows(str(address)):
                self._frontier.settle(visit.path, "ignored" if visit.role == "guess" else "disallowed")
            else:
                self._pages += visit.role != "guess"
                order = self._order(visit)
                self._asked.append((order, self._fetcher.submit(order)))
        return bool(self._asked)

    def _order(self, visit: FrontierEntry) -> FetchRequest:
        index = self._index_of(visit)
        max_size = min(self._limits.max_file_size, self._limits.max_size - self._frontier.size)
        return FetchRequest(visit, self._holdings.validators((index or visit).path), max_size, index)

    def _index_of(self, visit: FrontierEntry) -> FrontierEntry | None:
        """The file that a folder's page may be. A site that turns out to have none such is soon spared the question."""
        if "?" in visit.target or not visit.target.endswith("/") or self._update.file(visit.path):
            return None
        indexes = [visit._replace(path=visit.path + name, target=visit.target + name) for name in INDEX_NAMES]
        if any(self._update.file(each.path) and self._frontier.is_missing(each.path) for each in indexes):
            return None
        known = (each for each in indexes if self._update.file(each.path) or self._holdings.is_withdrawn(each.path))
        return next(known, indexes[0] if self._index_credit > 0 else None)

    def _settle(self, order: FetchRequest, answer: FetchResult) -> None:
        visit = order.visit
        if self._frontier.is_settled(visit.path):
            if isinstance(answer, Download):
                answer.discard()
        elif visit.role == "guess" and not self._update.file(visit.path) and not _is_sitemap(answer):
            self._ignore(visit, answer)
        elif isinstance(answer, Download):
            self._downloaded(order, answer)
        elif isinstance(answer, NotModified):
            self._unchanged(order)
        elif isinstance(answer, Redirect):
            detail = json.dumps({"status": answer.status, "to": self._scope.identity(answer.target)})
            self._frontier.settle(visit.path, "redirect", detail)
            self._frontier.remember(visit, "", Validators())
            self._links.follow_redirect(visit, answer.target)
        elif isinstance(answer, Gone):
            self._gone(visit)
        elif isinstance(answer, TooLarge):
            if order.max_size < self._limits.max_file_size:
                raise _Full
            self._frontier.settle(visit.path, "max-file-size")
        else:
            self._failed(visit, answer)

    def _ignore(self, visit: FrontierEntry, answer: FetchResult) -> None:
        self._frontier.settle(visit.path, "ignored")
        if isinstance(answer, Download):
            answer.discard()
        elif isinstance(answer, Redirect):
            self._links.follow_redirect(visit, answer.target)

    def _downloaded(self, order: FetchRequest, download: Download) -> None:
        visit = download.visit
        if order.index:
            self._index_credit += _INDEX_MISSES if visit == order.index else -1
        if visit == order.index:
            self._frontier.settle(order.visit.path, "unchanged")
            self._frontier.add(visit)
            if self._frontier.is_settled(visit.path):
                download.discard()
                return
        self._make_room(download.size)
        self._frontier.settle(visit.path, "fetched", size=download.size)
        self._frontier.remember(visit, download.sha256, download.validators)
        self._links.follow_content(visit, download.spooled, download.media_type)
        if visit.role in ("link", "requisite") or self._scope.follows(self._scope.root.at(visit.target)):
            self._holdings.take(download)
        else:
            download.discard()

    def _unchanged(self, order: FetchRequest) -> None:
        """The links come from the stored copy: what they lead to may have changed, or have been missing before."""
        visit = order.visit
        if order.index:
            self._frontier.settle(visit.path, "unchanged")
            self._frontier.add(order.index)
            if self._frontier.is_missing(order.index.path):
                self._frontier.ask_again(visit.path)
        elif file := self._update.file(visit.path):
            self._make_room(file.size)
            self._frontier.settle(visit.path, "unchanged", size=file.size)
            self._frontier.remember(visit, file.sha256, order.validators)
            self._links.follow_content(visit, self._update.locate(file), file.media_type)

    def _gone(self, visit: FrontierEntry) -> None:
        if self._update.file(visit.path):
            # A server that has lost its document root answers 404 too.
            self._check_site()
            self._update.remove(visit.path)
            # The folder's page may live on without the name under which it was kept.
            name = visit.path.rpartition("/")[2]
            if name in INDEX_NAMES and not self._update.file(folder := visit.path.removesuffix(name)):
                self._frontier.ask_again(folder)
        self._frontier.settle(visit.path, "missing")

    def _failed(self, visit: FrontierEntry, error: FetchError) -> None:
        self._frontier.settle(visit.path, "failed", error.reason)
        # What lies behind a page that failed is still to be reached at its own depth.
        if (file := self._update.file(visit.path)) and (copy := self._update.locate(file)).is_file():
            self._links.follow_content(visit, copy, file.media_type)
        if isinstance(error, TransientError):
            self._check_site()

    def _make_room(self, size: int) -> None:
        if self._frontier.size + size > self._limits.max_size:
            raise _Full

    def _check_site(self) -> None:
        self._fetcher.in_turn(lambda: check_front(self._client, self._opening.front)).result()

    def _checkpoint(self) -> None:
        self._holdings.store()
        self._checkpoints += 1
        self._update.checkpoint(self._checkpoints)
        self._frontier.save(self._checkpoints)
        self._checkpoint_due = time.monotonic() + _CHECKPOINT_SECONDS


def _is_sitemap(answer: FetchResult) -> bool:
    return isinstance(answer, Download) and looks_like_sitemap(answer.spooled)
