"""Turning what is staged into a snapshot. Replacing the master is the one step that makes it count."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.index.changes import changes_between
from crate_server.hub.index.database import Index, IndexDamagedError
from crate_server.hub.mets.event_files import latest_digest
from crate_server.hub.mets.file_events import change_event, withdrawn_event
from crate_server.hub.mets.master import master_of, summary_of
from crate_server.hub.mets.snapshot_file import write_snapshot
from crate_server.hub.model import Commit, Event, Head, Master, Metadata, StoredFile, Summary
from crate_server.hub.package import Snapshot
from crate_server.hub.validation.read_back import read_back
from crate_server.hub.writing import commit_point
from crate_server.hub.writing.head_draft import HeadDraft, former_ids
from crate_server.hub.writing.workspace import Workspace
from crate_server.storage import durable
from crate_server.storage.threads import in_background
from crate_server.webcontent.pages import read_page
from crate_server.webcontent.paths import candidate_paths

log = logging.getLogger(__name__)


class NextSnapshot:
    """The steps of a commit, in order: `prepare` the METS, then `publish` it."""

    def __init__(self, workspace: Workspace, index: Index, parent: Snapshot | None, package_folder: Path) -> None:
        self._workspace = workspace
        self._index = index
        self._parent = parent
        self._parent_number = parent.number if parent else None
        self._old_master = parent.package.master if parent else None
        self._package_folder = package_folder
        self._number = workspace.number
        self._withdrawn = parent.package.withdrawn.paths if parent else frozenset()
        held = (parent.index.file(parent.number, path) for path in sorted(self._withdrawn)) if parent else ()
        self._dropped = list(filter(None, held))
        self._changes: Counter[tuple[str, bool]] = Counter()

    def prepare(self, draft: HeadDraft, made_by: Event, make_current: bool) -> tuple[Head, Summary]:
        try:
            return self._checked(*self._write(draft, made_by, make_current))
        except IndexDamagedError:
            self._index.renew()
            return self._checked(*self._write(draft, made_by, make_current))

    def _write(self, draft: HeadDraft, made_by: Event, make_current: bool) -> tuple[Head, Summary]:
        workspace = self._workspace
        index = self._index
        self._changes.clear()
        is_incremental = self._prepare_parent()
        entries = chain(workspace.staging.changes(), ((file.path, None) for file in self._dropped))
        index.draft(self._number, self._parent_number, entries, is_incremental=is_incremental)
        tally = index.tally(self._number)
        pages = (self._front_page(self._parent_number), self._front_page(self._number))
        head = draft.finished(made_by, self._package_folder.name, tally.media_types, *pages)
        head = self._placed(head, made_by, make_current, is_incremental)
        location = layout.mets_name(self._number)
        workspace.check_held()
        commit_point.write_commit_marker(workspace.folder)
        # Links depend on all the files, so only a whole snapshot lists them.
        links_of = (lambda path: None) if is_incremental else partial(index.page, self._number)
        files = index.listed_files(self._number)
        write_snapshot(workspace.folder / location, head, files, self._file_events(made_by), links_of)
        mets = layout.measure(workspace.folder, location)
        summary = summary_of(self._number, mets, head, made_by, tally.totals, self._changes)
        growth = summary.changes.get("added", 0) - summary.changes.get("removed", 0) - len(self._dropped)
        if self._parent and summary.files != self._parent.summary.files + growth:
            raise index.damaged()
        return head, summary

    def _checked(self, head: Head, summary: Summary) -> tuple[Head, Summary]:
        """Read the METS back while the disk takes the files. A committed snapshot can never be corrected."""
        folder = self._workspace.folder
        flushed = in_background(partial(durable.flush_trees, folder, layout.snapshot_names(self._number)))
        problems = read_back(folder, summary.mets.location, head, self._index.listed_files(self._number))
        flushed.result()
        if problems:
            raise CrateServerError(
                f"The snapshot would make {self._package_folder.name} invalid, so nothing is committed: {problems[0]}"
            )
        self._index.confirm(summary)
        return head, summary

    def publish(self, head: Head, summary: Summary) -> None:
        assert head.commit is not None
        workspace = self._workspace
        old = self._old_master
        identity: Head | Master = old if old and head.commit.current != summary.number else head
        master = master_of((*(old.snapshots if old else ()), summary), head.commit.current, identity, head.software)
        workspace.check_held()
        commit_point.replace_master(workspace.folder, master)
        if workspace.folder != self._package_folder:
            durable.move(workspace.folder, self._package_folder)

    def _prepare_parent(self) -> bool:
        """Whether the snapshot is to be incremental."""
        if (parent := self._parent) is None:
            return False
        parent.check_mets()
        parent.load()
        chain = [snapshot.summary for snapshot in parent.chain()]
        if is_increment_enough(chain, self._workspace.staging.count() + len(self._dropped)):
            damaged = next(
                (link.mets for link in chain[:-1] if not layout.is_intact(parent.package.folder, link.mets)), None
            )
            if damaged is None:
                return True
            log.warning("%s is missing or damaged, so this snapshot is written whole; restore it.", damaged.location)
        parent.read_pages()
        return False

    def _placed(self, head: Head, made_by: Event, make_current: bool, is_incremental: bool) -> Head:
        old = self._old_master
        commit = Commit(
            made_by.identifier,
            current=old.current if old and not make_current else self._number,
            is_incremental=is_incremental,
            parent_sha256=self._parent.summary.mets.sha256 if self._parent else None,
            latest_event=latest_digest(self._workspace.folder),
        )
        if self._parent and make_current and (current := self._parent.package.current) is not self._parent:
            head = replace(head, former_ids=former_ids(current.head, head.objid, head.former_ids))
        return replace(head, parent=self._parent_number, commit=commit)

    def _file_events(self, made_by: Event) -> Iterator[Event]:
        if self._parent is None:
            return  # The files of a first snapshot share the one event that brought them all.
        for change in changes_between(self._index, self._parent_number, self._number, self._withdrawn):
            self._changes[change.kind, change.file.is_derivative] += 1
            yield change_event(change, made_by.time, made_by.identifier)
        yield from (withdrawn_event(file, made_by.time, made_by.identifier) for file in self._dropped)

    def _front_page(self, number: int | None) -> Metadata:
        return front_page_metadata(self._workspace.folder, partial(self._index.file, number))


def front_page_metadata(folder: Path, file_at: Callable[[str], StoredFile | None]) -> Metadata:
    file = next(filter(None, map(file_at, candidate_paths(""))), None)
    if file is None or not layout.is_intact(folder, file.content):
        return Metadata()
    with layout.resolve(folder, file.content.location).open("rb") as stream:
        page = read_page(stream, file.media_type, references=False)
    return Metadata(title=page.title, description=page.description, language=page.language) if page else Metadata()


def is_increment_enough(chain: list[Summary], changed_files: int) -> bool:
    """Whether the increments since the last whole snapshot, with one for this many files, still weigh less than it."""
    whole, *increments = chain
    expected = whole.mets.size * changed_files / max(whole.files, 1)
    return sum(increment.mets.size for increment in increments) + expected < whole.mets.size
