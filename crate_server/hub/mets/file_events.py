"""The PREMIS events about one file. They follow from the snapshot's other facts, identifiers included."""

from collections.abc import Sequence
from uuid import NAMESPACE_URL, uuid5

from crate_server.hub.mets.event_files import WITHDRAWAL
from crate_server.hub.model import OUR_AGENT, Agent, Change, Event, Link, StoredFile
from crate_server.webcontent.paths import display_path

_TYPES = {
    "added": "INGESTION",
    "changed": "MODIFICATION",
    "moved": "FILENAME_CHANGE",
    "removed": "DELETION",
    "redescribed": "METADATA_MODIFICATION",
}
UNCHECKED = "The result was not checked against the original."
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


def migration_event(file: StoredFile) -> Event | None:
    """It keeps its identifier when the derivative is described anew or follows its original to another path."""
    source = file.derived_from
    if source is None or (made := source.migration) is None:
        return None
    software = ", ".join(f"{name} {version}" for name, version in made.software)
    settings = "; ".join(f"{name} = {value}" for name, value in made.settings)
    detail = f"Migrated {display_path(source.path)} to {file.media_type} by the rule {made.rule}"
    agency = [Agent(made.agency, None, "ORGANIZATION", "EXECUTOR")] if made.agency else []
    return Event(
        "MIGRATION",
        f"{detail}{software and ', with ' + software}.{settings and ' Settings: ' + settings}",
        outcome="success" if made.checks else "warning",
        notes=(*(made.checks or [UNCHECKED]), *made.notes),
        links=(Link("URN", source.identifier, "source"), Link("PATH", source.path, "source"), *_links(file, "outcome")),
        agents=tuple(dict.fromkeys((OUR_AGENT, *(Agent(name, version) for name, version in made.software), *agency))),
        time=made.time,
        identifier=_stable_urn(source.identifier, f"{made.rule} {made.time} {file.sha256}"),
    )


def dropped_paths(links: Sequence[Link]) -> list[str]:
    """The paths that are gone after the event with these links."""
    kept = {link.value for link in links if (link.type, link.role) == ("PATH", "outcome")}
    return [link.value for link in links if (link.type, link.role) == ("PATH", "source") and link.value not in kept]


def _links(file: StoredFile | None, role: str | None = None) -> tuple[Link, ...]:
    return (Link("URN", file.identifier, role), Link("PATH", file.path, role)) if file else ()


def _stable_urn(cause: str, subject: str) -> str:
    return uuid5(NAMESPACE_URL, f"{cause}#{subject}").urn
