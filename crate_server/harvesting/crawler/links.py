"""Putting into the frontier what pages, style sheets, sitemaps and redirects lead to."""

import logging
import re
from collections.abc import Callable
from io import BytesIO
from pathlib import Path

from crate_server.crate import Description
from crate_server.harvesting.crawler.addresses import Scope
from crate_server.harvesting.crawler.frontier import Frontier, FrontierEntry, Role
from crate_server.harvesting.crawler.limits import MAX_ADDRESS
from crate_server.harvesting.crawler.sessions import SessionIds
from crate_server.webcontent.pages import WebPage, read_page, refresh_target
from crate_server.webcontent.paths import display_path
from crate_server.webcontent.session_ids import session_id_name
from crate_server.webcontent.sitemaps import SitemapError, looks_like_sitemap, read_sitemap
from crate_server.webcontent.urls import Address, ImportMaps, resolve_page

SITEMAP_NAME = re.compile(r"sitemap[^/]*\.xml(\.gz)?(\?|$)", re.IGNORECASE)
_MAX_RECENT = 2**13

log = logging.getLogger(__name__)


def may_be_sitemap(entry: FrontierEntry) -> bool:
    return entry.role in ("sitemap", "guess") or SITEMAP_NAME.search(entry.target) is not None


class LinkFollower:
    """Finds the addresses that a response leads to, and queues those within the crawl's scope."""

    def __init__(
        self,
        frontier: Frontier,
        scope: Scope,
        sessions: SessionIds,
        is_admitted: Callable[[Address], bool] = lambda address: False,
    ) -> None:
        self._sessions = sessions
        self._is_admitted = is_admitted
        self._frontier = frontier
        self._scope = scope
        self._recent: set[tuple[Address, Role, int]] = set()
        self._import_maps = ImportMaps()
        self.session_names: set[str] = set()
        """The kinds of session id that were dropped from addresses."""

    def identity(self, address: Address) -> str:
        """The path under which an address is queued."""
        return self._scope.identity(self._sessions.plain(address))

    def offer(self, address: Address, role: Role, depth: int = 0, hops: int = 0) -> None:
        """Queue an address if it belongs to the crawl, as any requisite may, and count the links to other hosts."""
        if not self._scope.is_on_site(address):
            if role != "requisite" or not self._is_admitted(address):
                self._frontier.count_link(address.host)
            if role != "requisite":
                return
        if len(address.target) > MAX_ADDRESS:
            address = address.at(address.target[: MAX_ADDRESS + 1])
        # A site's menus repeat on every page, and this cache saves the queries.
        if (address, role, depth) in self._recent:
            return
        if len(self._recent) > _MAX_RECENT:
            self._recent.clear()
        self._recent.add((address, role, depth))
        if (plain := self._sessions.plain(address, may_ask=role != "link" or self._scope.follows(address))) != address:
            self.session_names.add(session_id_name(address.target))
        if (role != "link" or self._scope.follows(plain)) and not self._scope.is_harvested(plain):
            target = self._scope.target_of(plain)
            self._frontier.add(FrontierEntry(self._scope.identity(plain), target, role, depth, hops))

    def follow_redirect(self, entry: FrontierEntry, target: Address) -> None:
        if entry.role != "guess" or SITEMAP_NAME.search(target.target):
            self.offer(target, entry.role, entry.depth, entry.hops + 1)

    def follow_refresh(self, entry: FrontierEntry, headers: Description) -> None:
        reference = refresh_target(headers.data) if isinstance(headers.data, bytes) else None
        if reference and (target := self._scope.address_at(entry.target).join(reference)):
            self.offer(target, "link", entry.depth + 1)

    def follow_content(self, entry: FrontierEntry, content: bytes | Path, media_type: str) -> WebPage | None:
        """What `may_be_sitemap` must be given as a file. Returns the page or style sheet, if it is one."""
        address = self._scope.address_at(entry.target)
        is_named = entry.role == "sitemap" or (not entry.is_elsewhere and SITEMAP_NAME.search(entry.target))
        if is_named and isinstance(content, Path) and looks_like_sitemap(content):
            self._follow_sitemap(entry, address, content)
            return None
        with content.open("rb") if isinstance(content, Path) else BytesIO(content) as stream:
            page = read_page(stream, media_type)
        if page:
            links, requisites = resolve_page(page, address, self._import_maps)
            for target in requisites:
                self.offer(target, "requisite", entry.depth, entry.hops + 1)
            # What another host's frame links to says nothing about the site.
            for target in () if entry.is_elsewhere else links:
                self.offer(target, "link", entry.depth + 1)
        elif entry.role == "sitemap" and isinstance(content, Path):
            self._follow_sitemap(entry, address, content)
        return page

    def _follow_sitemap(self, entry: FrontierEntry, address: Address, content: Path) -> None:
        try:
            for listed in read_sitemap(content):
                if (target := address.join(listed.url)) and listed.is_sitemap:
                    self.offer(target, "sitemap", entry.depth, entry.hops + 1)
                elif target:
                    self.offer(target, "link", entry.depth + 1)
        except SitemapError as error:
            self._frontier.note_unread(entry.path, str(error))
            log.warning("Pages in the sitemap %s may be missed, because %s.", display_path(entry.target), error)
