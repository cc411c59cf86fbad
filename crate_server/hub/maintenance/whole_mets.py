"""Any snapshot as one METS that needs no other: all its files and links, and all the events and records behind it."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from crate_server.config.sizes import counted
from crate_server.hub import layout
from crate_server.hub.mets.file_events import change_event
from crate_server.hub.mets.lineage import joined
from crate_server.hub.mets.snapshot_file import write_snapshot
from crate_server.hub.mets.structure import PageLookup
from crate_server.hub.model import Attachment, Commit, Event, Head, ModsRecord
from crate_server.hub.package import Snapshot
from crate_server.webcontent.paths import display_path

log = logging.getLogger(__name__)


def write_whole_mets(snapshot: Snapshot, path: Path) -> None:
    """Its references are relative to the package's folder. Withdrawn files are left out."""
    summary = snapshot.summary
    changes = snapshot.changes() if snapshot.parent else ()
    events = (change_event(change, summary.created, summary.event) for change in changes)
    write_snapshot(path, checked_whole_head(snapshot), snapshot.files(), events, checked_pages(snapshot))


def checked_whole_head(snapshot: Snapshot) -> Head:
    """The files must be certain, but a damaged METS before their chain costs only its part of the history."""
    for link in snapshot.chain():
        link.check_mets()
    lineage = snapshot.lineage()
    intact = [ancestor for ancestor in lineage if layout.is_intact(snapshot.package.folder, ancestor.summary.mets)]
    head = joined([ancestor.head for ancestor in intact])
    if damaged := [ancestor.summary.mets.location for ancestor in lineage if ancestor not in intact]:
        log.warning("%s is missing or damaged, so its events and records are left out.", " and ".join(damaged))
        head = replace(head, events=(*_stand_ins(snapshot, head), *head.events))
    if head.commit:
        return replace(head, commit=replace(head.commit, is_incremental=False))
    current = snapshot.package.master.current
    parent_sha256 = snapshot.parent.summary.mets.sha256 if snapshot.parent else None
    return replace(head, commit=Commit(snapshot.summary.event, min(current, snapshot.number), False, parent_sha256))


def _stand_ins(snapshot: Snapshot, head: Head) -> Iterator[Event]:
    """For each lost event that a file or a record may link to, one that says what is still known."""
    held = {event.identifier for event in head.events}
    notes = ("The METS that recorded this event was damaged, so its type and agents are not known.",)
    ancestor = snapshot.parent
    while ancestor:
        if (summary := ancestor.summary).event not in held:
            yield Event("INGESTION", summary.activity, "warning", notes, (), (), summary.created, summary.event)
        ancestor = ancestor.parent
    records: list[ModsRecord | Attachment] = [head.mods, *head.superseded, *head.attachments]
    for event, created in {record.event: record.created for record in records}.items():
        if event and event not in held:
            yield Event("METADATA_CREATION", "Made a descriptive record.", "warning", notes, (), (), created, event)


def checked_pages(snapshot: Snapshot) -> PageLookup:
    """A look-up of the links of every page, once it is certain that no file is missing from the index."""
    snapshot.index.check_count(snapshot.summary)
    snapshot.read_pages()
    index = snapshot.index
    if unread := [path for path in index.unread_pages(snapshot.number) if snapshot.file(path)]:
        pages = counted(len(unread), "page")
        log.warning("The METS lacks the links of %s that cannot be read, such as %s.", pages, display_path(unread[0]))
    return partial(index.page, snapshot.number)
