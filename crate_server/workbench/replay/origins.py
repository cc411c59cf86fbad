"""A snapshot's own origin: http://TICKET.localhost:PORT/PATH, and HOST.pPORT.TICKET.localhost for each other host.

Browsers resolve every name below `localhost` to this machine. Paths are the site's own, so only hosts are rewritten.
"""

import re
from dataclasses import dataclass
from functools import cached_property
from urllib.parse import urlsplit

from crate_server.webcontent.paths import path_of_url
from crate_server.webcontent.urls import parse_address
from crate_server.workbench.replay.addresses import ReplayedSite

RESERVED = "/@crate/"
"""The only paths on the origin that are not the site's."""
DOWNLOAD = f"{RESERVED}download"
_HOST = re.compile(r"(?:([a-z0-9._-]+)\.([pv])([0-9]{0,5})\.)?(([0-9a-f]{32})\.localhost(?::[0-9]{1,5})?)")
# Names below `localhost` lead to these alone, and a policy cannot name [::1] as the frame's parent.
_WORKBENCH_HOST = re.compile(r"(?:localhost|127\.0\.0\.1)(:[0-9]{1,5})?")
_NAMES_HOST = re.compile(r"[\x00- ]*(?:[a-z][a-z0-9+.-]*:|[/\\]{2})", re.I)


@dataclass(frozen=True)
class ReplayHost:
    """A Host header that names a snapshot. `archived` is the host that it stands for, or None for the site's own."""

    ticket: str
    domain: str
    archived: str | None


def replay_host(header: str) -> ReplayHost | None:
    if not (match := _HOST.fullmatch(header.lower())):
        return None
    name, kind, port, domain, ticket = match.groups()
    if kind == "v":
        name = f"[{name[1:-1].replace('-', ':')}]"
    return ReplayHost(ticket, domain, f"{name}:{port}" if port else name)


def domain_for(ticket: str, workbench_host: str) -> str | None:
    """With its port. None if the browser would not find the workbench there."""
    match = _WORKBENCH_HOST.fullmatch(workbench_host.lower())
    return f"{ticket}.localhost{match[1] or ''}" if match else None


@dataclass(frozen=True)
class SiteAtOrigin(ReplayedSite):
    """The mapping for a snapshot that has an origin of its own, which is the `prefix`."""

    @property
    def domain(self) -> str:
        return self.prefix.removeprefix("http://")

    @cached_property
    def own_host(self) -> str:
        address = parse_address(self.site_url)
        return address.host if address else ""

    def origin_of(self, host: str) -> str:
        """own_origin.js does the same, for the addresses that scripts make."""
        if host == self.own_host:
            return self.prefix
        if host.startswith("["):
            name, _, port = host[1:].partition("]")
            return f"http://x{name.replace(':', '-')}x.v{port[1:]}.{self.domain}"
        name, _, port = host.partition(":")
        return f"http://{name}.p{port}.{self.domain}"

    def archived_url(self, host: ReplayHost, target: str) -> str:
        return f"{urlsplit(self.site_url).scheme}://{host.archived or self.own_host}{target}"

    def path_on(self, host: ReplayHost, target: str) -> str | None:
        return path_of_url(self.archived_url(host, target), self.site_url)

    def download_address(self, path: str) -> str:
        address = parse_address(self.url_of(path))
        return f"{self.origin_of(address.host)}{DOWNLOAD}{address.target}" if address else self.prefix

    def resolve(self, reference: str, base: str) -> str | None:
        """None also for a reference that works as it is written."""
        # The page is sent in UTF-8, so the browser would no longer encode a query as the site did.
        if reference.isascii() and not _NAMES_HOST.match(reference):
            return None
        page = parse_address(base)
        if not (address := page and page.join(reference, self.encoding)):
            return None
        _, mark, fragment = reference.strip().partition("#")
        return f"{self.origin_of(address.host)}{address.target}{mark}{fragment}"
