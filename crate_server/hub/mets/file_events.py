"""The PREMIS events about one file. They follow from the snapshot's other facts, identifiers included."""

from uuid import NAMESPACE_URL, uuid5

from crate_server.hub.model import Change, Event, Link, StoredFile, Summary
from crate_server.webcontent.paths import display_path

_TYPES = {
    "added": "INGESTION",
    "changed": "MODIFICATION",
    "moved": "FILENAME_CHANGE",
    "removed": "DELETION",
    "redescribed": "METADATA_MODIFICATION",
}
CHANGE_OF_EVENT = {event_type: kind for kind, event_type in _TYPES.items()}


def change_event(change: Change, made_by: Summary | Event) -> Event:
    time, cause = (made_by.time, made_by.identifier) if isinstance(made_by, Event) else (made_by.created, made_by.event)
    detail = f"{change.kind} {display_path(change.path)}"
    if change.kind == "moved" and change.old:
        detail += f" from {display_path(change.old.path)}"
    links = tuple(
        link
        for file, role in ((change.old, "source"), (change.new, "outcome"))
        if file
        for link in (Link("URN", file.identifier, role), Link("PATH", file.path, role))
    )
    return Event(_TYPES[change.kind], detail, links=links, time=time, identifier=_derived(cause, change.path))


def disagreement_event(file: StoredFile) -> Event | None:
    if not file.findings.disagreement:
        return None
    return Event(
        "VALIDATION",
        "The stated type, the tools and the bytes do not all agree on the format.",
        outcome="warning",
        notes=file.findings.disagreement,
        links=(Link("URN", file.identifier), Link("PATH", file.path)),
        time=file.captured,
        identifier=_derived(file.identifier, "views"),
    )


def _derived(cause: str, subject: str) -> str:
    return uuid5(NAMESPACE_URL, f"{cause}#{subject}").urn
