"""Any snapshot as one METS that needs no other: all its files and links, and all the events and records behind it."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

from crate_server.config.sizes import counted
from crate_server.hub.mets.file_events import change_event
from crate_server.hub.mets.snapshot_file import write_snapshot
from crate_server.hub.mets.structure import PageLookup
from crate_server.hub.model import Commit, Head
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
    for ancestor in snapshot.lineage():
        ancestor.check_mets()
    head = snapshot.whole_head
    if head.commit:
        return replace(head, commit=replace(head.commit, is_incremental=False))
    current = snapshot.package.master.current
    parent_sha256 = snapshot.parent.summary.mets.sha256 if snapshot.parent else None
    return replace(head, commit=Commit(snapshot.summary.event, min(current, snapshot.number), False, parent_sha256))


def checked_pages(snapshot: Snapshot) -> PageLookup:
    """A look-up of the links of every page, once it is certain that no file is missing from the index."""
    snapshot.index.check_count(snapshot.summary)
    snapshot.read_pages()
    index = snapshot.index
    if unread := [path for path in index.unread_pages(snapshot.number) if snapshot.file(path)]:
        pages = counted(len(unread), "page")
        log.warning("The METS lacks the links of %s that cannot be read, such as %s.", pages, display_path(unread[0]))
    return partial(index.page, snapshot.number)
