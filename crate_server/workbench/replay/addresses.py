"""Replay addresses: /replay/TICKET/PACKAGE/SNAPSHOT/MODE/HOST/PATH.

The sandbox sends no password, so the ticket stands in for it. It opens one snapshot, for reading only.
"""

import time
from dataclasses import dataclass
from urllib.parse import urlsplit

from crate_server.hub import Snapshot
from crate_server.webcontent.paths import canonical_path, path_of_url
from crate_server.webcontent.urls import NO_SITE, address_of_path, parse_address
from crate_server.workbench.access import AccessControl, same_secret

PREFIX = "/replay/"
SCRIPTS = "scripts"
NO_SCRIPTS = "still"
DOWNLOAD_PATH = "@download/"
"""No host has such a name, so it hides no file of the site."""
_DAY = 24 * 3600


@dataclass(frozen=True)
class ReplayedSite:
    """A mapping between the identities of a snapshot's files, the site's own URLs and their replay addresses."""

    prefix: str
    site_url: str
    encoding: str = "utf-8"
    """The encoding of the page whose references are resolved."""

    def url_of(self, path: str) -> str:
        return str(address_of_path(path, self.site_url) or path)

    def path_at(self, rest: str) -> str | None:
        """The identity that is meant by what follows the prefix."""
        return path_of_url(f"{urlsplit(self.site_url).scheme}://{rest}", self.site_url)

    def address_of(self, path: str) -> str:
        return self.resolve(self.url_of(path), self.site_url) or self.prefix

    def download_address(self, path: str) -> str:
        return self.address_of(path).replace(self.prefix, self.prefix + DOWNLOAD_PATH, 1)

    def resolve(self, reference: str, base: str) -> str | None:
        """The replay address of a reference in a page, or None if it is no web address."""
        page = parse_address(base)
        address = page and page.join(reference, self.encoding)
        # A host of dots would climb out of the prefix.
        if not (address and address.host.strip(".")):
            return None
        fragment = reference.strip().partition("#")[2]
        return f"{self.prefix}{address.host}{canonical_path(address.target)}{f'#{fragment}' if fragment else ''}"


def replayed_site(access: AccessControl, snapshot: Snapshot, mode: str) -> ReplayedSite:
    scope = f"{snapshot.package.name}/{snapshot.number}/{mode}"
    return ReplayedSite(f"{PREFIX}{new_ticket(access, scope)}/{scope}/", snapshot.head.site_url or NO_SITE)


def new_ticket(access: AccessControl, scope: str) -> str:
    return _ticket(access, scope, 0)


def is_valid(access: AccessControl, ticket: str, scope: str) -> bool:
    """A ticket is good for the day that it was made and the next."""
    return any(same_secret(ticket, _ticket(access, scope, age)) for age in (0, 1))


def _ticket(access: AccessControl, scope: str, age: int) -> str:
    return access.sign(f"replay {int(time.time() // _DAY) - age} {scope}")
