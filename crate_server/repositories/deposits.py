"""Which item of a repository is a package's. PREMIS events in the package say so, so no other state can be lost."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from uuid import NAMESPACE_URL, uuid5

from crate_server.crate import FileContent
from crate_server.hub import Event, Link, Package, Snapshot
from crate_server.repositories.interface import Repository
from crate_server.spokes import IncomingFile
from crate_server.spokes.sources import digests_of

EVENT_TYPE = "REPLICATION"
_BEGUN = "pending"
_PULL_TYPE = "INGESTION"


@dataclass(frozen=True)
class Deposit:
    """A package's item. It `is_finished` once the repository has confirmed that it holds the package."""

    identifier: str
    is_finished: bool


def last_deposit(package: Package, repository: Repository) -> Deposit | None:
    events = _events(package, repository)
    return Deposit(events[-1].linked("LOCAL")[0], events[-1].outcome != _BEGUN) if events else None


def finished_deposit(package: Package, repository: Repository, identifier: str) -> Event | None:
    """The last time that this item took the package."""
    events = reversed(_events(package, repository))
    return next((event for event in events if event.outcome != _BEGUN and identifier in event.linked("LOCAL")), None)


def snapshot_of(package: Package, deposit: Event) -> Snapshot | None:
    """None for a deposit by a release that did not link it."""
    return next((snapshot for snapshot in package.snapshots if snapshot.summary.event in deposit.linked("URN")), None)


def is_deposited(package: Package) -> bool:
    events = package.events(EVENT_TYPE)
    return any(event.outcome != _BEGUN and any(link.role == "item" for link in event.links) for event in events)


def next_key(package: Package, repository: Repository) -> str:
    """The same until a reservation is recorded, so one whose answer was lost is asked for again and not made twice."""
    begun = sum(event.outcome == _BEGUN for event in _events(package, repository))
    return str(uuid5(NAMESPACE_URL, f"{package.master.snapshots[0].event} {_urn(repository)} {begun}"))


def record_begun(package: Package, repository: Repository, identifier: str) -> None:
    detail = f"The item {identifier} of the repository {repository.name} is to hold the package."
    package.record(Event(EVENT_TYPE, detail, _BEGUN, links=_links(repository, identifier)))


def record_finished(snapshot: Snapshot, repository: Repository, identifier: str, warnings: Sequence[str]) -> None:
    detail = f"The repository {repository.name} took snapshot {snapshot.number} as the item {identifier}."
    links = (*_links(repository, identifier), Link("URN", snapshot.summary.event, "source"))
    snapshot.package.record(Event(EVENT_TYPE, detail, notes=tuple(warnings), links=links))


def record_pulled(package: Package, deposit: Event, altered: Iterable[IncomingFile]) -> None:
    """Note the altered files that a pull has reported. EPrints shows only their MD5 to a push."""
    links = [Link("URN", deposit.identifier, "deposit")]
    for file in altered:
        md5 = digests_of(FileContent(file.file).chunks(), ["md5"])["md5"]
        links += (Link("SHA-256", file.sha256, "altered file"), Link("MD5", md5, "altered file"))
    package.record(Event(_PULL_TYPE, "A pull found files of a deposit altered.", "warning", links=tuple(links)))


def pulled_digests(package: Package, deposit: Event) -> set[str]:
    """Those of the altered files that pulls have reported since this deposit."""
    pulls = (event for event in package.events(_PULL_TYPE) if deposit.identifier in event.linked("URN"))
    return {digest for event in pulls for digest in (*event.linked("SHA-256"), *event.linked("MD5"))}


def _links(repository: Repository, identifier: str) -> tuple[Link, ...]:
    return Link("URN", _urn(repository), "repository"), Link("LOCAL", identifier, "item")


def _events(package: Package, repository: Repository) -> list[Event]:
    urn = _urn(repository)
    return [event for event in package.events(EVENT_TYPE) if urn in event.linked("URN") and event.linked("LOCAL")]


def _urn(repository: Repository) -> str:
    """Stands for the address, which may be a path or a command line of this machine."""
    return uuid5(NAMESPACE_URL, ascii(repository.settings.address)).urn
