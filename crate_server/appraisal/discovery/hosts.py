"""The hosts that the hub's packages cite, ranked, with what people have decided about them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass

from crate_server.appraisal.discovery.outline import HostUse, own_host, read_outline
from crate_server.appraisal.model import Domain, bare_host
from crate_server.appraisal.package_memo import remembered
from crate_server.appraisal.settings import read_appraisal
from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import Access, AccessPolicy, Hub, Package


@dataclass(frozen=True)
class PackageHosts:
    """What one package cites. `site` is its own, and `created` has the time of each snapshot."""

    site: str
    current: int
    hosts: Mapping[str, HostUse]
    created: tuple[str, ...]
    unread_pages: int


@dataclass(frozen=True)
class DiscoveredHost:
    """A host that is cited, or that a person has listed. `decision` may be that of a domain above it.

    `citing` has the number of citing pages in each package. `held_in` are the packages that hold the host's own site.
    """

    host: str
    sites: int
    pages: int
    citing: Mapping[str, int]
    held_in: tuple[str, ...]
    decision: Domain | None

    @property
    def scope(self) -> str:
        return self.decision.scope if self.decision else "undecided"


@dataclass(frozen=True)
class Discovery:
    """The hosts, the most cited first. `warnings` say what could not be read."""

    hosts: list[DiscoveredHost]
    warnings: list[str]

    def find(self, text: str) -> DiscoveredHost:
        """The host that is named, or that of an address. Raises UsageError if it is neither cited nor listed."""
        host = checked_host(text)
        if found := next((found for found in self.hosts if found.host == host), None):
            return found
        raise UsageError(f"No page in the hub links to {host}, and nobody has listed it.")


@dataclass(frozen=True)
class CitingPage:
    """A page or style sheet of a package's current snapshot. `restriction` is None if it is open."""

    package: str
    path: str
    title: str | None
    restriction: Access | None


def checked_host(text: str) -> str:
    if not (host := bare_host(text.strip())):
        raise UsageError(f"{text!r:.80} is not a host; give one such as example.org.")
    return host


def discover(hub: Hub) -> Discovery:
    appraisal = read_appraisal(hub.folder)
    packages, warnings = hosts_by_package(hub)
    uses: dict[str, dict[str, HostUse]] = {domain.host: {} for domain in appraisal.domains}
    holders = defaultdict(list)
    for name, package in packages.items():
        holders[package.site].append(name)
        for host, use in package.hosts.items():
            if use.pages:
                uses.setdefault(host, {})[name] = use
    hosts = []
    for host, by_package in uses.items():
        # Two packages of one site mostly hold the same pages, so the site counts once, with the larger number.
        by_site: dict[str, int] = {}
        for name, use in by_package.items():
            site = packages[name].site or f"/{name}"
            by_site[site] = max(by_site.get(site, 0), use.pages)
        held_in = tuple(holders.get(host, ()))
        citing = {name: use.pages for name, use in by_package.items()}
        decision = appraisal.domain_of(host)
        hosts.append(DiscoveredHost(host, len(by_site), sum(by_site.values()), citing, held_in, decision))
    hosts.sort(key=lambda found: (-found.sites, -found.pages, found.host))
    return Discovery(hosts, [*appraisal.warnings, *warnings])


def hosts_by_package(hub: Hub) -> tuple[dict[str, PackageHosts], list[str]]:
    """Those of each package that can be read, and warnings about the rest."""
    packages = {}
    warnings = []
    for name in hub.names_if_any():
        try:
            packages[name] = remembered(hub, name, _package_hosts)
        except (CrateServerError, OSError) as error:
            warnings.append(f"The links of {name} are left out. {error}")
            continue
        if unread := packages[name].unread_pages:
            pages = counted(unread, "lost or damaged page")
            warnings.append(f"The links of {pages} of {name} are left out; run `crate hub repair`.")
    return packages, warnings


def citing_pages(hub: Hub, found: DiscoveredHost, start: int = 0, count: int = -1) -> Iterator[CitingPage]:
    """By package and path. With no `count`, all from `start` on."""
    for name, pages in found.citing.items():
        if count and start < pages:
            for page in _citing_pages(hub.package(name), found.host, start, count):
                count -= 1
                yield page
        start = max(0, start - pages)


def _citing_pages(package: Package, host: str, start: int, count: int) -> Iterator[CitingPage]:
    with closing(package):
        paths = read_outline(package, lambda outline: outline.citing_paths(host, start, count))
        policy = AccessPolicy(package)
        for file in filter(None, map(package.current.file, paths)):
            yield CitingPage(package.name, file.path, package.current.page(file).title, policy.of_file(file))


def _package_hosts(package: Package) -> PackageHosts:
    site = own_host(package)
    current = package.master.current
    created = tuple(summary.created for summary in package.master.snapshots)
    return read_outline(
        package, lambda outline: PackageHosts(site, current, outline.hosts(), created, outline.unread_count())
    )
