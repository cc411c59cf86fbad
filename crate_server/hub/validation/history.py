"""The rules for how each snapshot follows from its parent, and what the master must therefore say of it."""

from contextlib import suppress
from dataclasses import dataclass, replace

from crate_server.config.sizes import counted
from crate_server.errors import CrateServerError
from crate_server.hub.layout import mets_name
from crate_server.hub.mets.master import summary_of
from crate_server.hub.mets.snapshot_file import read_head
from crate_server.hub.model import Head, Summary
from crate_server.hub.validation.document import UNREADABLE
from crate_server.hub.validation.event_rules import EventFiles
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.replay import Files, count_stale, replay, totals_of
from crate_server.hub.validation.sections import UNKNOWN_EVENT, EarlierType
from crate_server.hub.validation.snapshot_rules import SnapshotContents


@dataclass(frozen=True)
class SnapshotFacts:
    """What is kept of a snapshot that could be read. Its `summary` has no true totals if its chain could not be."""

    head: Head
    summary: Summary
    has_totals: bool
    records: list[bytes]


class History:
    """The snapshots that have been read. Add them in order."""

    def __init__(self, package_files: PackageFiles, events: EventFiles, numbers: list[int]) -> None:
        self._package_files = package_files
        self._event_files = events
        self.snapshots: dict[int, SnapshotFacts] = {}
        self._parents = {number: self._parent_of(number) for number in numbers}
        self._last_children = {parent: number for number, parent in self._parents.items()}
        self._files: dict[int | None, Files] = {}
        """Of each snapshot that a later one is made from."""
        self._originals: dict[int, int] = {}
        self._lineages: dict[int | None, int] = {None: 0}
        """A bit for the snapshot and each ancestor whose events it does not repeat, if all of them could be read."""
        self._events: dict[str, tuple[int, str]] = {}
        """For each event, a bit for each snapshot that holds it, and its type."""

    def earlier_type(self, number: int) -> EarlierType:
        lineage = self._lineages.get(self._parents[number])

        def type_of(identifier: str) -> str | None:
            holders, kind = self._events.get(identifier, (0, ""))
            return UNKNOWN_EVENT if lineage is None else kind if holders & lineage else None

        return type_of

    def add(self, number: int, contents: SnapshotContents) -> None:
        head = contents.head
        name = mets_name(number)
        if (head.parent is None) != (number == 0) or (head.parent or 0) >= max(number, 1):
            self._fault("preceding-capture", number, "it does not cite an earlier snapshot as its source")
        elif head.parent is not None and (parent := self.snapshots.get(head.parent)):
            self._check_against(parent, number, contents)
        if head.commit and head.commit.latest_event:
            self._event_files.check_named(head.commit.latest_event, name)
        if head.commit and head.parent is None and (head.commit.is_incremental or head.commit.parent_sha256):
            self._fault("parent-digest", number, "it is incremental or has a parent's digest, but names no parent")
        self._add_events(number, head)
        files = self._files_of(number, contents)
        if files is not None and number in self._last_children:
            self._files[number] = files
        self._originals |= contents.originals
        if stale := count_stale(files or {}, self._originals):
            self._fault("file-provenance", number, f"it lacks the original of {counted(stale, 'derivative')}")
        totals = totals_of(files or {})
        summary = summary_of(
            number, self._package_files.measure(name), head, contents.made_by, totals, contents.changes
        )
        kept = replace(head, events=(), superseded=(), attachments=(), omissions=None)
        self.snapshots[number] = SnapshotFacts(kept, summary, files is not None, contents.records)

    def _check_against(self, parent: SnapshotFacts, number: int, contents: SnapshotContents) -> None:
        head = contents.head
        cited = parent.summary.mets
        if lost := sorted({parent.head.objid, *parent.head.former_ids} - {head.objid, *head.former_ids}):
            self._fault("former-identifiers", number, f"it has lost the identifier {lost[0]!r} of {cited.location}")
        if head.commit is None:
            is_kept = set(parent.records) <= set(contents.records)
        else:
            is_new = any(event.identifier == head.mods.event for event in head.events)
            is_kept = is_new or parent.records[:1] == contents.records[:1]
        if not is_kept:
            self._fault("records-kept", number, f"it has altered or lost a descriptive record of {cited.location}")
        if head.commit and head.commit.parent_sha256 != cited.sha256:
            self._fault("parent-digest", number, f"it was made from another {cited.location} than the one that is here")

    def _add_events(self, number: int, head: Head) -> None:
        lineage = self._lineages.get(self._parents[number]) if head.commit else 0
        for event in head.events:
            holders, _ = self._events.get(event.identifier, (0, ""))
            if holders & (lineage or 0):
                self._fault("event-once", number, f"it repeats the event {event.identifier}")
            self._events[event.identifier] = (holders | 1 << number, event.type)
        if lineage is not None:
            self._lineages[number] = lineage | 1 << number

    def _files_of(self, number: int, contents: SnapshotContents) -> Files | None:
        """None for an incremental snapshot whose parent's files are not known."""
        parent = self._parents[number]
        commit = contents.head.commit
        files = self._files.pop(parent, None)
        if files is not None and self._last_children[parent] != number:
            self._files[parent] = dict(files)
        if commit is None or files is None:
            return None if commit and commit.is_incremental else contents.listed
        for fault in replay(files, contents.file_events, contents.listed, is_incremental=commit.is_incremental):
            self._fault("file-changes", number, fault)
        return files

    def _parent_of(self, number: int) -> int | None:
        if mets_name(number) in self._package_files:
            with suppress(CrateServerError, OSError, *UNREADABLE):
                return read_head(self._package_files.folder / mets_name(number), is_ours=False).parent
        return None

    def _fault(self, rule: str, number: int, message: str) -> None:
        self._package_files.problems.add(rule, mets_name(number), message)
