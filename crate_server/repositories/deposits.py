"""Which item of a repository is a package's. PREMIS events in the package say so, so no other state can be lost."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from uuid import NAMESPACE_URL, uuid5

from crate_server.crate import FileContent
from crate_server.hub import Event, Link, Package, Snapshot
from crate_server.repositories.interface import Repository
from crate_server.spokes import IncomingFile
from crate_server.spokes.sources import digests_of

EVENT_TYPE = "REPLICATION"
SERIES = "series"
OBJECT = "object"
"""The role of the link to an object of a series."""
_BEGUN = "pending"
_PULL_TYPE = "INGESTION"
_OBJECT_REPOSITORY = "repository of an object"


@dataclass(frozen=True)
class Deposit:
    """A package's item. It `is_finished` once the repository has confirmed that it holds the package."""

    identifier: str
    is_finished: bool


class DepositLog:
    """The events about the deposits of a package, or of the object `objid` of one of its series, in one repository."""

    def __init__(self, package: Package, repository: Repository, events: list[Event], objid: str | None = None) -> None:
        self.package = package
        self.events = events
        self._repository = repository
        self._objid = objid

    @property
    def last(self) -> Deposit | None:
        return Deposit(item_of(self.events[-1]), self.events[-1].outcome != _BEGUN) if self.events else None

    def finished(self, identifier: str) -> Event | None:
        """The last time that this item took it."""
        events = (event for event in reversed(self.events) if event.outcome != _BEGUN)
        return next((event for event in events if item_of(event) == identifier), None)

    def since_finished(self, identifier: str) -> list[Event]:
        """That event, and those of the pushes to the item that were begun after it."""
        events = [event for event in self.events if item_of(event) == identifier]
        finished = self.finished(identifier)
        return events[events.index(finished) :] if finished else events

    def next_key(self) -> str:
        """The same until a reservation is recorded, so one whose answer was lost is asked for again, not made twice."""
        begun = sum(event.outcome == _BEGUN for event in self.events)
        subject = self._objid or self.package.master.snapshots[0].event
        return str(uuid5(NAMESPACE_URL, f"{subject} {_urn(self._repository)} {begun}"))

    def record_begun(self, identifier: str, subject: str, links: Sequence[Link] = ()) -> None:
        detail = f"The item {identifier} of the repository {self._repository.name} is to hold {subject}."
        self._record(Event(EVENT_TYPE, detail, _BEGUN, links=(*self._links(identifier), *links)))

    def record_finished(self, identifier: str, subject: str, links: Sequence[Link], warnings: Sequence[str]) -> None:
        detail = f"The repository {self._repository.name} took {subject} as the item {identifier}."
        self._record(Event(EVENT_TYPE, detail, notes=tuple(warnings), links=(*self._links(identifier), *links)))

    def _record(self, event: Event) -> None:
        self.package.record(event)
        self.events.append(event)

    def _links(self, identifier: str) -> tuple[Link, ...]:
        item = Link("LOCAL", identifier, "item")
        if self._objid is None:
            return Link("URN", _urn(self._repository), "repository"), item
        return _object_repository(self._repository), item, Link("URN", self._objid, OBJECT)


def package_log(package: Package, repository: Repository) -> DepositLog:
    urn = _urn(repository)
    events = [event for event in package.events(EVENT_TYPE) if urn in event.linked("URN") and event.linked("LOCAL")]
    return DepositLog(package, repository, events)


def object_logs(package: Package, repository: Repository) -> dict[str, DepositLog]:
    """For each object of a series that was sent to the repository, by its OBJID."""
    link = _object_repository(repository)
    events: dict[str, list[Event]] = defaultdict(list)
    for event in package.events(EVENT_TYPE):
        if link in event.links:
            events[linked_as(event, OBJECT)[0]].append(event)
    return {objid: DepositLog(package, repository, own, objid) for objid, own in events.items()}


def linked_as(event: Event, role: str) -> list[str]:
    return [link.value for link in event.links if link.role == role]


def item_of(event: Event) -> str:
    return event.linked("LOCAL")[0]


def source_link(snapshot: Snapshot) -> Link:
    return Link("URN", snapshot.summary.event, "source")


def snapshot_of(package: Package, deposit: Event) -> Snapshot | None:
    """None for a deposit by a release that did not link it."""
    return next((snapshot for snapshot in package.snapshots if snapshot.summary.event in deposit.linked("URN")), None)


def is_deposited(package: Package) -> bool:
    """Whether a repository has it, or one of its series."""
    return any(event.outcome != _BEGUN and linked_as(event, "item") for event in package.events(EVENT_TYPE))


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


def _object_repository(repository: Repository) -> Link:
    """Another URN than that for whole packages, so that no release takes an object's item for the package's."""
    return Link("URN", uuid5(NAMESPACE_URL, f"{_urn(repository)} objects").urn, _OBJECT_REPOSITORY)


def _urn(repository: Repository) -> str:
    """Stands for the address, which may be a path or a command line of this machine."""
    return uuid5(NAMESPACE_URL, ascii(repository.settings.address)).urn
