"""Replay addresses: /replay/TICKET/PACKAGE/SNAPSHOT/MODE/HOST/PATH.

The sandbox sends no password, so the ticket stands in for it. It opens one snapshot, for reading only.
"""

import time
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import quote, unquote, urljoin, urlsplit

from crate_server.hub import Snapshot
from crate_server.webcontent.paths import authority, canonical_path, escaped_query, path_of_url
from crate_server.workbench.access import Guard, same_secret

PREFIX = "/replay/"
RUNNING, STILL = "scripts", "still"
_NO_SITE = "http://package.invalid/"
_DAY = 24 * 3600


@dataclass(frozen=True)
class ReplayedSite:
    """Translates between the identities of a snapshot's files, the site's own URLs and their replay addresses."""

    prefix: str
    site_url: str
    encoding: str = "utf-8"
    """That of the page whose references are resolved."""

    @cached_property
    def scheme(self) -> str:
        return urlsplit(self.site_url).scheme

    def url_of(self, path: str) -> str:
        if not path.startswith("//"):
            return self.site_url + path
        host, _, rest = path[2:].partition("/")
        return f"{self.scheme}://{unquote(host)}/{rest}"

    def path_at(self, rest: str) -> str | None:
        """The identity that is meant by what follows the prefix."""
        return path_of_url(f"{self.scheme}://{rest}", self.site_url)

    def address_of(self, path: str) -> str:
        return self.resolve(self.url_of(path), self.site_url) or self.prefix

    def resolve(self, reference: str, base: str) -> str | None:
        """The replay address of a reference in a page, or None if it is no web address."""
        try:
            url = joined(base, reference)
            parts, host = urlsplit(url), quote(authority(url), safe=":[]")
            query = canonical_path(f"?{escaped_query(parts.query, self.encoding)}") if parts.query else ""
        except ValueError:
            return None
        if parts.scheme not in ("http", "https") or not host.strip("."):
            return None
        # Joining again drops the dot segments of an absolute URL, which would climb out of the prefix.
        path = urlsplit(urljoin("http://host/", "/." + canonical_path(parts.path or "/"))).path
        return f"{self.prefix}{host}{path}{query}{'#' * bool(parts.fragment)}{parts.fragment}"


def joined(base: str, reference: str) -> str:
    """As browsers do it, for whom a backslash is a slash."""
    path, mark, query = reference.strip().partition("?")
    return urljoin(base, path.replace("\\", "/") + mark + query)


def replayed_site(guard: Guard, snapshot: Snapshot, mode: str) -> ReplayedSite:
    scope = f"{snapshot.package.name}/{snapshot.number}/{mode}"
    return ReplayedSite(f"{PREFIX}{_ticket(guard, scope, 0)}/{scope}/", snapshot.head.site_url or _NO_SITE)


def is_valid(guard: Guard, ticket: str, scope: str) -> bool:
    """A ticket is good for the day that it was made and the next."""
    return any(same_secret(ticket, _ticket(guard, scope, age)) for age in (0, 1))


def _ticket(guard: Guard, scope: str, age: int) -> str:
    return guard.sign(f"replay {int(time.time() // _DAY) - age} {scope}")
