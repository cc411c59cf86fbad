"""The PREMIS events about one file. They follow from the snapshot's other facts, identifiers included."""

from collections.abc import Sequence
from uuid import NAMESPACE_URL, uuid5

from crate_server.hub.mets.event_files import WITHDRAWAL
from crate_server.hub.model import Change, Event, Link, StoredFile
from crate_server.webcontent.paths import display_path

_TYPES = {
    "added": "INGESTION",
    "changed": "MODIFICATION",
    "moved": "FILENAME_CHANGE",
    "removed": "DELETION",
    "redescribed": "METADATA_MODIFICATION",
}
CHANGE_OF_EVENT = {event_type: kind for kind, event_type in _TYPES.items()}


def change_event(change: Change, time: str, cause: str) -> Event:
    """`time` and `cause` are the time and the identifier of the event that made the snapshot."""
    detail = f"{change.kind} {display_path(change.path)}"
    if change.kind == "moved" and change.old:
        detail += f" from {display_path(change.old.path)}"
    links = _links(change.old, "source") + _links(change.new, "outcome")
    return Event(_TYPES[change.kind], detail, links=links, time=time, identifier=_stable_urn(cause, change.path))


def withdrawn_event(file: StoredFile, time: str, cause: str) -> Event:
    """For the first snapshot after a withdrawal, which drops the file without counting that as a change."""
    detail = f"dropped {display_path(file.path)}, which was withdrawn"
    return Event(WITHDRAWAL, detail, links=_links(file, "source"), time=time, identifier=_stable_urn(cause, file.path))


def disagreement_event(file: StoredFile) -> Event | None:
    if not file.findings.disagreement:
        return None
    return Event(
        "VALIDATION",
        "The stated type, the tools and the bytes do not all agree on the format.",
        outcome="warning",
        notes=file.findings.disagreement,
        links=_links(file),
        time=file.ingested or file.captured,
        identifier=_stable_urn(file.identifier, "views"),
    )


def dropped_paths(links: Sequence[Link]) -> list[str]:
    """The paths that are gone after the event with these links."""
    kept = {link.value for link in links if (link.type, link.role) == ("PATH", "outcome")}
    return [link.value for link in links if (link.type, link.role) == ("PATH", "source") and link.value not in kept]


def _links(file: StoredFile | None, role: str | None = None) -> tuple[Link, ...]:
    return (Link("URN", file.identifier, role), Link("PATH", file.path, role)) if file else ()


def _stable_urn(cause: str, subject: str) -> str:
    return uuid5(NAMESPACE_URL, f"{cause}#{subject}").urn
