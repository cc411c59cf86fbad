"""What appraisal.toml says: entities, series and decisions about hosts."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal
from unicodedata import normalize

from crate_server.hub import Metadata
from crate_server.webcontent.urls import parse_address

Scope = Literal["in", "out", "undecided"]
Objects = Literal["one", "each"]


def name_key(name: str) -> str:
    """Names are the same in any letter case, spacing or composition of accents."""
    return normalize("NFC", " ".join(name.split())).casefold()


def bare_host(text: str) -> str:
    """The host of an address, or a host itself, as browsers spell it but without `www.`. Empty if it is neither."""
    address = parse_address(text if "://" in text else f"http://{text}")
    if address is None:
        return ""
    host = address.host.removesuffix(".")
    return host.removeprefix("www.") if host.count(".") > 1 else host


def without_port(host: str) -> str:
    return host if host.endswith("]") else host.rpartition(":")[0] or host


@dataclass(frozen=True)
class Entity:
    """A body that creates content. `sites` are hosts, addresses or names of packages."""

    name: str
    parent: str | None = None
    contacts: tuple[str, ...] = ()
    sites: tuple[str, ...] = ()
    metadata: Metadata = field(default_factory=Metadata)
    threshold: float | None = None


@dataclass(frozen=True)
class Series:
    """A group of a package's files: those that match one of `paths`, one of `types`, and all of `query`."""

    name: str
    package: str
    parent: str | None = None
    paths: tuple[str, ...] = ()
    types: tuple[str, ...] = ()
    query: tuple[str, ...] = ()
    objects: Objects | None = None
    entity: str | None = None
    metadata: Metadata = field(default_factory=Metadata)


@dataclass(frozen=True)
class Domain:
    """A decision about a host and, with `subdomains`, all the hosts below it."""

    host: str
    scope: Scope = "undecided"
    reason: str | None = None
    by: str | None = None
    date: str | None = None
    subdomains: bool = False
    entity: str | None = None


@dataclass(frozen=True)
class Appraisal:
    """A checked appraisal.toml. `warnings` name what it says in vain."""

    entities: tuple[Entity, ...] = ()
    series: tuple[Series, ...] = ()
    domains: tuple[Domain, ...] = ()
    threshold: float | None = None
    warnings: tuple[str, ...] = ()

    def entity(self, name: str | None) -> Entity | None:
        return self._entities.get(name_key(name or ""))

    def ancestry(self, entity: Entity | None) -> list[Entity]:
        """The entity and those above it, the topmost first."""
        line: list[Entity] = []
        while entity:
            line.insert(0, entity)
            entity = self.entity(entity.parent)
        return line

    def entity_tree(self) -> list[tuple[int, Entity]]:
        """Each entity with its depth, in the order of names, and followed by those below it."""
        lines = sorted(map(self.ancestry, self.entities), key=lambda line: [name_key(one.name) for one in line])
        return [(len(line) - 1, line[-1]) for line in lines]

    def entity_of(self, package: str, site_url: str | None) -> Entity | None:
        """The one that names the package most exactly, or else that of the decision about its host."""
        if entity := next(filter(None, map(self._owners.get, site_keys(package, site_url))), None):
            return entity
        domain = self.domain_of(site_url) if site_url else None
        return self.entity(domain.entity) if domain else None

    def series_of(self, package: str, site_url: str | None) -> list[Series]:
        keys = set(site_keys(package, site_url))
        return [series for series in self.series if site_key(series.package) in keys]

    def domain_of(self, host: str) -> Domain | None:
        """The decision about this very host, or else the nearest that covers it."""
        host = bare_host(host)
        if domain := self._domains.get(host) or self._domains.get(without_port(host)):
            return domain
        labels = without_port(host).split(".")
        above = (self._domains.get(".".join(labels[start:])) for start in range(1, len(labels)))
        return next((domain for domain in above if domain and domain.subdomains), None)

    def threshold_for(self, package: str, site_url: str | None) -> float | None:
        """The percentage of changed files that raises an alert, if one is set."""
        stated = (entity.threshold for entity in reversed(self.ancestry(self.entity_of(package, site_url))))
        return next((threshold for threshold in stated if threshold is not None), self.threshold)

    @cached_property
    def _entities(self) -> dict[str, Entity]:
        return {name_key(entity.name): entity for entity in self.entities}

    @cached_property
    def _owners(self) -> dict[str, Entity]:
        return {site_key(site): entity for entity in self.entities for site in entity.sites}

    @cached_property
    def _domains(self) -> dict[str, Domain]:
        return {domain.host: domain for domain in self.domains}


def site_key(text: str) -> str:
    """One spelling for a package's name, a host, or the address of a site below a path."""
    address = parse_address(text if "://" in text else f"http://{text}")
    is_plain_name = text.isascii() and not set(text) & set(":/.")  # A browser would take `2024` for an IP address.
    if address is None or is_plain_name:
        return text.lower()
    return bare_host(text) + address.path.rstrip("/")


def site_keys(package: str, site_url: str | None) -> Iterator[str]:
    """The keys by which a package can be named, the most exact first."""
    yield site_key(package)
    if site_url:
        key = site_key(site_url)
        while "/" in key:
            yield key
            key = key.rpartition("/")[0]
        yield from (key, without_port(key))
