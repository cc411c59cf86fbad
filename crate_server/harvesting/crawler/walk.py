"""Walking a site, nearest pages first, and deciding what each result means for the package."""

import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from crate_server.config.progress import Progress
from crate_server.harvesting.client import FetchError, PrivateAddressError, TransientError
from crate_server.harvesting.crawler.addresses import Scope, looks_endless
from crate_server.harvesting.crawler.fetching import (
    Download,
    Fetcher,
    FetchRequest,
    FetchResult,
    NoBody,
    Redirect,
    RedirectLoopError,
)
from crate_server.harvesting.crawler.frontier import FetchOutcome, Frontier, FrontierEntry, Validators
from crate_server.harvesting.crawler.limits import MAX_HOPS, CrawlLimits, Limit
from crate_server.harvesting.crawler.links import LinkFollower
from crate_server.harvesting.crawler.logins import is_logout
from crate_server.harvesting.crawler.other_hosts import DisallowedError, OtherHostsClient, OutOfTimeError
from crate_server.harvesting.crawler.politeness import CrawlStopped, Outage, PoliteClient
from crate_server.harvesting.crawler.redirects import settle_redirects
from crate_server.harvesting.crawler.sessions import MAX_COMPARED, SessionIds
from crate_server.harvesting.crawler.start import check_front
from crate_server.harvesting.crawler.store import CrawlStore
from crate_server.harvesting.crawler.window import RequestWindow
from crate_server.harvesting.exclusions import Exclusions
from crate_server.hub import Update
from crate_server.webcontent.paths import INDEX_NAMES
from crate_server.webcontent.sitemaps import looks_like_sitemap
from crate_server.webcontent.urls import Address, address_of_path

_CHECKPOINT_SECONDS = 1
_CHECKPOINT_FILES = 128
_INDEX_MISSES = 8
_OUTCOMES: dict[type[FetchError], FetchOutcome] = {
    DisallowedError: "disallowed",
    OutOfTimeError: "max-time",
    RedirectLoopError: "redirect-loop",
}

log = logging.getLogger(__name__)

LastStage = Callable[[LinkFollower, Callable[[], None]], None]
"""Further work on the fetched files. It offers addresses, and calls the function to have them fetched and stored."""


class Seeds(Protocol):
    """Where a walk starts. As long as `front` answers, the site is up."""

    @property
    def scope(self) -> Scope: ...

    @property
    def front(self) -> Address: ...

    def queue_seeds(self, links: LinkFollower) -> None: ...


class _SizeLimitReached(Exception):
    """The crawl has reached its limit of size."""


@dataclass
class CrawlLoop:
    """The main loop. It settles the site's results in request order, so the same site and limits give the same files.

    `save_update` is given the number of each checkpoint.
    """

    client: PoliteClient
    others: OtherHostsClient
    start: Seeds
    update: Update
    frontier: Frontier
    store: CrawlStore
    limits: CrawlLimits
    concurrency: int
    exclusions: Exclusions
    save_update: Callable[[int], None]

    def __post_init__(self) -> None:
        self._scope = self.start.scope
        self._fetcher = Fetcher(self.client, self.others, self._scope, self.update.spool_dir, self.concurrency)
        self._sessions = SessionIds(self._scope.root.host, self.client.cookies, self._probe)
        self._links = LinkFollower(
            self.frontier, self._scope, self._sessions, lambda address: not self.others.refusal(address)
        )
        self._window = RequestWindow(self.concurrency)
        self._cookies_seen = self.client.cookies.added
        self._pages = self.frontier.settled
        self._checkpoints = self.frontier.checkpoint
        self._checkpoint_due = time.monotonic() + _CHECKPOINT_SECONDS
        self._index_credit = _INDEX_MISSES

    def run(self, progress: Progress, last_stage: LastStage | None = None) -> None:
        """Go on until every address has an outcome, if only that a limit left it out."""
        if not self.frontier.resumed:
            self.start.queue_seeds(self._links)
        else:
            self._reread_front()
        limit: Limit = "max-pages"
        try:
            self._drain(progress)
            if self._pages < self.limits.max_pages:
                for entry in self.store.held_entries(self._scope, self._sessions):
                    self.frontier.add(entry)
                self._drain(progress)
            self._settle_redirects(progress)
            if last_stage:
                last_stage(self._links, lambda: self._fetch_waiting(progress))
                self._settle_redirects(progress)
        except CrawlStopped:
            limit = "max-time"
        except _SizeLimitReached:
            limit = "max-size"
        except Outage:
            self._checkpoint()
            raise
        self._checkpoint()
        # No higher limit would bring these.
        for entry in self.frontier.waiting_elsewhere():
            if refusal := self.others.refusal(self._scope.address_at(entry.target)):
                self._not_contacted(entry, refusal, follow=False)
        if names := ", ".join(sorted(self._links.session_names)):
            log.warning("Session ids were dropped from the addresses, so that pages keep their names: %s.", names)
            self.update.log.write("note", reason=f"session ids were dropped from the addresses: {names}")
        self.frontier.give_up(limit, self.limits.max_depth)
        progress(self.frontier.length, self.frontier.length)

    def close(self) -> None:
        self._fetcher.close()

    def _reread_front(self) -> None:
        """For its import map, which the modules that are still waiting may need."""
        path = self._links.identity(self.start.front)
        file = next(filter(None, (self.update.file(path + name) for name in ("", *INDEX_NAMES))), None)
        is_read = file and self.frontier.is_settled(file.path) and self._scope.follows(self.start.front)
        if file and is_read and (copy := self.update.locate(file)).is_file():
            self._links.follow_content(FrontierEntry(path, self.start.front.target), copy, file.media_type)

    def _fetch_waiting(self, progress: Progress) -> None:
        self._drain(progress)
        self._checkpoint()
        progress(self.frontier.settled, self.frontier.length)

    def _settle_redirects(self, progress: Progress) -> None:
        has_new_cookies = self.client.cookies.added > self._cookies_seen and self._pages < self.limits.max_pages
        self._cookies_seen = self.client.cookies.added
        settle_redirects(self.frontier, lambda: self._drain(progress), has_new_cookies=has_new_cookies)

    def _drain(self, progress: Progress) -> None:
        while self._fill_window():
            progress(self.frontier.settled, self.frontier.length)
            if finished := self._window.take_finished():
                request, future = finished
                self._settle(request, future.result())
            else:
                self.client.limiter.check()
            if time.monotonic() > self._checkpoint_due or len(self.store.buffered) >= _CHECKPOINT_FILES:
                self._checkpoint()

    def _fill_window(self) -> bool:
        """False if no request is in flight and there is nothing left to fetch."""
        while self._window.has_room and self._pages < self.limits.max_pages:
            if (entry := self.frontier.take(self.limits.max_depth)) is None:
                break
            address = self._scope.address_at(entry.target)
            if self.exclusions and (excluded := self._excluded_name(entry)) is not None:
                self.frontier.settle(entry.path, "ignored" if entry.role == "guess" else "excluded", excluded)
            elif entry.is_elsewhere and (refusal := self.others.refusal(address)):
                self._not_contacted(entry, refusal)
            elif entry.hops > MAX_HOPS or looks_endless(address):
                self.frontier.settle(entry.path, "trap")
            elif self.client.cookies.given and is_logout(address):
                self.frontier.settle(entry.path, "logout")
            elif not entry.is_elsewhere and not self.client.allows(str(address)):
                self.frontier.settle(entry.path, "ignored" if entry.role == "guess" else "disallowed")
            else:
                if entry.role != "guess":
                    self._pages += 1
                request = self._request_for(entry)
                self._window.add(request, self._fetcher.submit(request))
        return bool(self._window)

    def _probe(self, address: Address) -> str | None:
        """An answer that is compared and not stored. The request counts, and obeys the same rules as any other."""
        entry = FrontierEntry(self._scope.identity(address), self._scope.target_of(address))
        is_barred = self._excluded_name(entry) is not None or (self.client.cookies.given and is_logout(address))
        is_foreign = entry.is_elsewhere or self._scope.is_harvested(address)
        if is_barred or is_foreign or not self.client.allows(str(address)) or self._pages >= self.limits.max_pages:
            return None
        self._pages += 1
        request = FetchRequest(entry, Validators(), min(MAX_COMPARED, self.limits.max_file_size))
        try:
            result = self._fetcher.submit(request).result()
        except (CrawlStopped, Outage):  # The next request meets these too, when no page is half settled.
            return None
        if isinstance(result, Download):
            body = result.read()
            result.discard()
            return body.decode("latin-1")
        if isinstance(result, Redirect):
            return f"{result.status} {result.target}"
        return result.name if result is NoBody.GONE else None

    def _not_contacted(self, entry: FrontierEntry, why: FetchOutcome, *, follow: bool = True) -> None:
        """What an earlier run fetched from the host is not missing, though what that in turn needs may be."""
        moved_to = self.store.held_redirect(entry.path)
        is_held = moved_to is not None or self.update.file(entry.path) or self.store.is_withdrawn(entry.path)
        self.frontier.settle(entry.path, "kept" if is_held else why)
        if follow and moved_to is not None and (target := address_of_path(moved_to, str(self._scope.root))):
            self._links.follow_redirect(entry, target)
        elif follow:
            self._follow_held(entry)

    def _excluded_name(self, entry: FrontierEntry) -> str | None:
        """A folder's page would bring the bytes of its index.html."""
        names = [entry.path]
        if "?" not in entry.target and entry.target.endswith("/"):
            index = self._index_of(entry)
            names.append(index.path if index else entry.path + INDEX_NAMES[0])
        return next(filter(self.exclusions.matches, names), None)

    def _request_for(self, entry: FrontierEntry) -> FetchRequest:
        index = self._index_of(entry)
        max_size = min(self.limits.max_file_size, self.limits.max_size - self.frontier.size)
        return FetchRequest(entry, self.store.validators((index or entry).path), max_size, index)

    def _index_of(self, entry: FrontierEntry) -> FrontierEntry | None:
        """The file that a folder's page may be. On a site that turns out to have none, the probing soon stops."""
        if "?" in entry.target or not entry.target.endswith("/") or entry.is_elsewhere or self.update.file(entry.path):
            return None
        indexes = [entry._replace(path=entry.path + name, target=entry.target + name) for name in INDEX_NAMES]
        if any(self.update.file(index.path) and self.frontier.is_missing(index.path) for index in indexes):
            return None
        known = (index for index in indexes if self.update.file(index.path) or self.store.is_withdrawn(index.path))
        return next(known, indexes[0] if self._index_credit > 0 else None)

    def _settle(self, request: FetchRequest, result: FetchResult) -> None:
        entry = request.entry
        if self.frontier.is_settled(entry.path):
            if isinstance(result, Download):
                result.discard()
        elif entry.role == "guess" and not self.update.file(entry.path) and not _is_sitemap(result):
            self._ignore(entry, result)
        elif isinstance(result, Download):
            self._downloaded(request, result)
        elif result is NoBody.NOT_MODIFIED:
            self._unchanged(request)
        elif isinstance(result, Redirect):
            detail = json.dumps({"status": result.status, "to": self._links.identity(result.target)})
            self.frontier.settle(entry.path, "redirect", detail)
            self.frontier.remember(entry, "", Validators())
            self._links.follow_redirect(entry._replace(role=self.frontier.role(entry.path)), result.target)
        elif result is NoBody.GONE:
            self._gone(entry)
        elif result is NoBody.TOO_LARGE:
            if request.max_size < self.limits.max_file_size:
                raise _SizeLimitReached
            self.frontier.settle(entry.path, "max-file-size")
        else:
            self._failed(entry, result)

    def _ignore(self, entry: FrontierEntry, result: FetchResult) -> None:
        self.frontier.settle(entry.path, "ignored")
        if isinstance(result, Download):
            result.discard()
        elif isinstance(result, Redirect):
            self._links.follow_redirect(entry, result.target)

    def _downloaded(self, request: FetchRequest, download: Download) -> None:
        entry = download.entry
        if request.index:
            self._index_credit += _INDEX_MISSES if entry == request.index else -1
        if entry == request.index:
            self.frontier.settle(request.entry.path, "unchanged")
            self.frontier.add(entry)
            if self.frontier.is_settled(entry.path):
                download.discard()
                return
        self._check_size(download.size)
        self.frontier.settle(entry.path, "fetched", size=download.size)
        self.frontier.remember(entry, download.sha256, download.validators)
        page = self._links.follow_content(entry, download.content, download.media_type)
        self._links.follow_refresh(entry, download.headers)
        if entry.role in ("link", "requisite") or self._scope.follows(self._scope.root.at(entry.target)):
            self.store.take(download, page, self._sessions)
        else:
            download.discard()

    def _unchanged(self, request: FetchRequest) -> None:
        """The links come from the stored copy: what they lead to may have changed, or have been missing before."""
        entry = request.entry
        if request.index:
            self.frontier.settle(entry.path, "unchanged")
            self.frontier.add(request.index)
            if self.frontier.is_missing(request.index.path):
                self.frontier.requeue(entry.path)
        elif file := self.update.file(entry.path):
            self._check_size(file.size)
            self.frontier.settle(entry.path, "unchanged", size=file.size)
            self.frontier.remember(entry, file.sha256, request.validators)
            self._links.follow_content(entry, self.update.locate(file), file.media_type)

    def _gone(self, entry: FrontierEntry) -> None:
        if self.update.file(entry.path):
            # A server that has lost its document root answers 404 too.
            if not entry.is_elsewhere:
                self._check_site()
            self.update.remove(entry.path)
            # The folder's page may live on without the name under which it was kept.
            name = entry.path.rpartition("/")[2]
            if name in INDEX_NAMES and not self.update.file(folder := entry.path.removesuffix(name)):
                self.frontier.requeue(folder)
        self.frontier.settle(entry.path, "missing")

    def _failed(self, entry: FrontierEntry, error: FetchError) -> None:
        if isinstance(error, PrivateAddressError):
            self._not_contacted(entry, "private-address")
            return
        self.frontier.settle(entry.path, _OUTCOMES.get(type(error), "failed"), error.reason)
        # What lies behind a page that failed is still to be reached at its own depth.
        self._follow_held(entry)
        if isinstance(error, TransientError) and not entry.is_elsewhere:
            self._check_site()

    def _follow_held(self, entry: FrontierEntry) -> None:
        if (file := self.update.file(entry.path)) and (copy := self.update.locate(file)).is_file():
            self._links.follow_content(entry, copy, file.media_type)

    def _check_size(self, size: int) -> None:
        if self.frontier.size + size > self.limits.max_size:
            raise _SizeLimitReached

    def _check_site(self) -> None:
        self._fetcher.schedule(lambda: check_front(self.client, self.start.front)).result()

    def _checkpoint(self) -> None:
        self.store.flush()
        self._checkpoints += 1
        self.save_update(self._checkpoints)
        self.frontier.save(self._checkpoints)
        self._checkpoint_due = time.monotonic() + _CHECKPOINT_SECONDS


def _is_sitemap(result: FetchResult) -> bool:
    return isinstance(result, Download) and isinstance(result.content, Path) and looks_like_sitemap(result.content)
