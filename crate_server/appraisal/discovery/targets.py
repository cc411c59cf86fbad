"""Where a host is to be collected from. Whatever collects or schedules a discovered host asks here first."""

from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from urllib.parse import urlsplit

from crate_server.appraisal.discovery.hosts import DiscoveredHost, citing_pages
from crate_server.appraisal.model import bare_host
from crate_server.errors import UsageError
from crate_server.hub import Hub, Package
from crate_server.webcontent.pages import read_page
from crate_server.webcontent.urls import NO_SITE, Address, address_of_path, resolve_page

_SAMPLED_PAGES = 10


@dataclass(frozen=True)
class Target:
    """The address to collect. If a `package` was collected from the host, this and the `method` are that one's."""

    url: str
    package: str | None = None
    method: str | None = None


def target_of(hub: Hub, found: DiscoveredHost, address: str = "", method: str | None = None) -> Target:
    """Raises UsageError unless the host is in scope. An `address` on the host is taken in place of the cited one."""
    if found.scope != "in":
        state = "out of scope" if found.scope == "out" else "undecided"
        raise UsageError(f"{found.host} is {state}, so it is not contacted; mark it in first.")
    if address and bare_host(address) != found.host:
        raise UsageError(f"{address!r:.200} is not an address on {found.host}.")
    for name in found.held_in:
        snapshot = hub.package(name).current
        capture = snapshot.capturing_snapshot.head.capture
        # A site may have been contacted under another name, which nobody has put in scope.
        if capture and capture.method != "import" and bare_host(capture.address) == found.host:
            is_whole_site = urlsplit(snapshot.head.site_url or "").path == "/"
            if address == capture.address or (is_whole_site and not address):
                if method not in (None, capture.method):
                    raise UsageError(f"{name} holds {found.host} by {capture.method}, so {method} is not used for it.")
                return Target(capture.address, name, capture.method)
    return Target(address or cited_origin(hub, found), method=method)


def cited_origin(hub: Hub, found: DiscoveredHost) -> str:
    """With or without `www.` as most links have it, and by https if any link has that. An uncited host gets https."""
    origins: Counter[Address] = Counter()
    for page in list(citing_pages(hub, found, 0, _SAMPLED_PAGES)):
        package = hub.package(page.package)
        with closing(package):
            cited = {address.at("/") for address in _addresses_in(package, page.path)}
        origins.update(origin for origin in sorted(cited) if bare_host(origin.host) == found.host)
    if not origins:
        return f"https://{found.host}/"
    ((origin, _),) = origins.most_common(1)
    secure = origin._replace(scheme="https")
    return str(secure if secure in origins else origin)


def _addresses_in(package: Package, path: str) -> Iterator[Address]:
    """The index has a link's host and port but not its scheme, so the page is read again."""
    file = package.current.file(path)
    address = address_of_path(path, package.current.head.site_url or NO_SITE)
    if file and address:
        with package.open(file) as stream:
            page = read_page(stream, file.media_type)
        for addresses in resolve_page(page, address) if page else ():
            yield from addresses
