"""Changing a package: the one path by which harvests, crawls, imports and edits become snapshots."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from crate_server.crate import BytesContent, Crate, Description, Expression, FileContent, Resource
from crate_server.crate.times import timestamp
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import layout
from crate_server.hub.index.database import Index
from crate_server.hub.index.records import decode_page
from crate_server.hub.mets.inherited import SourcedValue
from crate_server.hub.mets.profile import EVENT_TYPES
from crate_server.hub.model import (
    MAX_OMITTED_PATHS,
    OUR_AGENT,
    Access,
    Agent,
    Attachment,
    Capture,
    Curation,
    Derivation,
    Event,
    Metadata,
    Migration,
    Omission,
    PageLinks,
    Provenance,
    Source,
    StoredFile,
    derivative_path,
    is_derivative_path,
)
from crate_server.hub.package import Package, Snapshot
from crate_server.hub.writing.commit import NextSnapshot, front_page_metadata
from crate_server.hub.writing.curation import Curator, checked_access
from crate_server.hub.writing.derivatives import DerivativeKeeper
from crate_server.hub.writing.head_draft import HeadDraft
from crate_server.hub.writing.intake import Intake
from crate_server.hub.writing.review import write_review
from crate_server.hub.writing.run_log import RunLog
from crate_server.hub.writing.staging import delete_staging
from crate_server.hub.writing.workspace import Workspace
from crate_server.webcontent.media_types import HEAD_BYTES, read_name, type_of_content, type_of_file
from crate_server.webcontent.pages import WebPage
from crate_server.webcontent.paths import canonical_path, display_path, path_of_name

_NO_PROVENANCE = Provenance()
log = logging.getLogger(__name__)


class Update:
    """A snapshot in the making, from `Hub.update`. Nothing counts until `commit`. Use it in the thread that made it."""

    def __init__(
        self,
        folder: Path,
        parent: Snapshot | None,
        source: Source,
        draft: HeadDraft,
        log: RunLog,
        resume_key: str | None,
        cleanup: ExitStack,
    ) -> None:
        self.parent = parent
        self.log = log
        self.work_dir = log.work_dir
        self.package = parent.package if parent else None
        self.site_url = draft.site_url
        self.committed: Snapshot | None = None
        self._is_over = False
        self._folder = folder
        self._source = source
        self._draft = draft
        summaries = self.package.master.snapshots if self.package else ()
        self._index = self.package.index if self.package else Index(self.work_dir)
        self._index.forget_all_but(summaries)
        basis = [summaries[-1].mets.sha256, parent.number] if parent else []
        self._key = None if resume_key is None else [resume_key, draft.site_url, *basis]
        self._workspace = Workspace(folder, self.work_dir, len(summaries), self._key)
        self._staging = self._workspace.staging
        self._resumable = bool(self._workspace.facts)
        cleanup.callback(self._close)
        self._intake = Intake(self._workspace, parent, draft.site_url, source.activity, cleanup)
        self._curator = Curator(self._staging, parent)
        self.spool_dir = self._workspace.spool_dir
        self.resumed_state: Any = self._workspace.facts.get("state")
        self.event = self._intake.event
        """The identifier of the event that will make the snapshot; the same in a resumed run."""
        self.repaired = self._intake.repaired

    def add(
        self,
        crate: Crate,
        *,
        refresh: bool = False,
        provenance: Provenance = _NO_PROVENANCE,
        page: WebPage | None = None,
    ) -> bool:
        """Store a CRATE's resource under its path, unless the package has it or it was withdrawn. True if stored.

        With `refresh`, unchanged bytes are taken up again when a tool, its version or its status is new.
        `page` is what `read_page` gives for the content, if the caller has read it anyway.
        Spooled content is consumed. Raises UnusableCrateError for a CRATE that cannot be stored.
        """
        self._check_open()
        return self._intake.add(crate, refresh, provenance, page)

    def add_file(
        self, name: str, source: Path | bytes, media_type: str | None = None, descriptions: Iterable[Description] = ()
    ) -> bool:
        """Store a local file or bytes under a plain relative name such as `images/café.jpg`."""
        media_type = media_type or read_name(name).media_type
        if isinstance(source, bytes):
            expression = Expression(media_type or type_of_content(source[:HEAD_BYTES]), BytesContent(source))
        elif Path(source).is_file():
            expression = Expression(media_type or type_of_file(source), FileContent(Path(source)))
        else:
            raise UsageError(f"There is no file {source}; give bytes, or the Path of a file.")
        path = path_of_name(name)
        return self.add(Crate(path or "/", tuple(descriptions), Resource((expression,), path)))

    def add_derivative(
        self,
        original: StoredFile,
        migration: Migration,
        extension: str,
        content: Expression,
        descriptions: Iterable[Description] = (),
    ) -> bool:
        """Store what a migration made from one of the site's files. False if such a file was withdrawn."""
        path = derivative_path(original.path, migration.rule, extension)
        source = Derivation(original.path, original.identifier, original.sha256, migration)
        crate = Crate(path, tuple(descriptions), Resource((content,), path))
        return self.add(crate, provenance=Provenance(derived_from=source))

    def new_derivatives(self) -> Iterator[StoredFile]:
        """Those that this update has stored, also before it was interrupted."""
        return (file for file in self._staging.files() if file.is_derivative)

    def remove_derivative(self, path: str) -> None:
        self._check_open()
        if not is_derivative_path(path):
            raise UsageError(f"{display_path(path)} is no derivative.")
        self._intake.remove(path)

    def keep(self, path: str) -> None:
        """Count a file as still there, though it is unchanged or could not be fetched."""
        self._staging.see(path)

    def file(self, path: str) -> StoredFile | None:
        """The version that this update has stored, or else the parent's."""
        return self._staging.file(path) or (self.parent.file(path) if self.parent else None)

    def site_files(self, *, changed_only: bool = False) -> Iterator[StoredFile]:
        """Those that a commit would now give the snapshot, with their curations; or only those that it stores."""
        changed = set() if changed_only else set(self._staging.paths())
        held = self.parent.site_files() if self.parent and not changed_only else ()
        staged = (file for file in self._staging.files() if not file.is_derivative)
        return self._curator.applied(chain(staged, (file for file in held if file.path not in changed)))

    def changed_pages(self) -> Iterator[tuple[str, PageLinks | None]]:
        """The links of each file that it stores, and None for each that it removes."""
        if self._staging.count():
            self._intake.finish()
            for path, row in self._staging.changes():
                yield path, (decode_page(row.page) if row.page else PageLinks()) if row else None

    @property
    def source(self) -> Source:
        return self._draft.source

    @property
    def capture(self) -> Capture:
        """Only for an update that collects a site."""
        assert self.source.capture is not None
        return self.source.capture

    @property
    def omissions(self) -> tuple[Omission, ...] | None:
        return self._draft.omissions

    def draft_mods(self) -> str:
        """The primary record as a commit would now make it, before it is completed."""
        folder = self._workspace.folder
        before = front_page_metadata(folder, self.parent.file) if self.parent else Metadata()
        now = front_page_metadata(folder, lambda path: None if self._staging.is_removed(path) else self.file(path))
        return self._draft.record(self._folder.name, before, now)

    def locate(self, file: StoredFile) -> Path:
        return layout.resolve(self._workspace.folder, file.content.location)

    def remove(self, path: str) -> None:
        self._check_open()
        self._intake.remove(canonical_path(path))

    def keep_out(self, digests: Iterable[str]) -> None:
        """Store no file that has one of these digests, as with those withdrawn from the package itself."""
        self._intake.kept_out.update(digests)

    def remove_unseen(self, in_scope: Callable[[StoredFile], bool] = lambda file: True) -> None:
        """Remove the site's files that were neither added nor kept. A derivative stays as long as its original."""
        for file in self.parent.site_files() if self.parent else ():
            if not self._staging.has_seen(file.path) and in_scope(file):
                self.remove(file.path)

    def describe(self, metadata: Metadata) -> None:
        """Set some fields of the primary MODS."""
        self._check_open()
        if metadata != Metadata():
            self._draft.edits.append(metadata)

    def inherit(self, metadata: Metadata, inherited: Iterable[SourcedValue]) -> None:
        """Set some fields of the primary MODS, and say which of all its values are inherited."""
        self._check_open()
        self._draft.edits.append(metadata)
        self._draft.inherited = tuple(inherited)

    def replace_mods(self, xml: str, event: Event) -> None:
        """Make this the primary record, completed to meet the Aquifer checks. The event's type is a METADATA_ one."""
        self._draft.replacement = (xml, event)

    def attach(self, name: str, data: bytes | Path, media_type: str, event: Event | None = None) -> bool:
        """Keep a record about the whole package, unless the latest of its name is the same. True if kept.

        With a METADATA_ event it is one more alternate descriptive record; without, it replaces its namesake.
        """
        self._check_open()
        old = self.parent.attachment(name) if self.parent else None
        content = BytesContent(data) if isinstance(data, bytes) else FileContent(data)
        sha256 = (
            hashlib.sha256(data).hexdigest()
            if isinstance(data, bytes)
            else layout.measure(data.parent, data.name).sha256
        )
        if old and old.stored.sha256 == sha256:
            return False
        location = f"{layout.METADATA}/{self._workspace.name('_package/' + path_of_name(name))}"
        stored = self._workspace.write(location, content.chunks())
        cause = event.identifier if event else None
        self._draft.attachments.append(Attachment(name, media_type, stored, timestamp(), cause))
        if event:
            self.record(event)
        return True

    def curate(self, path: str, curation: Curation) -> None:
        """Set a file's access, series and own MODS record."""
        self._check_open()
        if self.file(path) is None:
            raise UsageError(f"The package has no file {display_path(path)}.")
        self._curator.put(path, curation)

    def set_access(self, access: Access | None) -> None:
        """Say who may see the package, and each file that has no access of its own."""
        self._draft.set_access(checked_access(access))

    def note_omissions(self, omissions: Iterable[Omission]) -> None:
        """Say what the capture left out; nothing means that it is complete. That alone makes no snapshot."""
        listed = tuple(omissions)
        share = max(MAX_OMITTED_PATHS // max(len(listed), 1), 1)
        self._draft.omissions = tuple(replace(omission, paths=omission.paths[:share]) for omission in listed)

    def note_options(self, options: Iterable[tuple[str, str]]) -> None:
        """Add to the options of the capture: those that can be known only once the package is locked."""
        capture = self.capture._replace(options=tuple(dict.fromkeys((*self.capture.options, *options))))
        self._draft.source = replace(self.source, capture=capture)

    def record(self, event: Event) -> None:
        """Add a package-wide event. That alone makes a snapshot."""
        self._draft.events.append(event)

    def identify(self, objid: str) -> None:
        """Give the package a new OBJID. The old one is kept."""
        self._draft.identify(objid)

    def find_damage(self) -> list[StoredFile]:
        """Check all stored content. From then on, `add` repairs a damaged file whenever it meets the right bytes."""
        return self._intake.find_damage()

    def checkpoint(self, state: object) -> None:
        """Keep the files added, kept and removed so far, with `state` (JSON), for a run with the same resume key.

        Metadata, curation, attachments and events are not kept: give them just before the commit.
        """
        self._staging.save(key=self._key, event=self.event, state=state, tools=list(self._intake.tools))
        self._resumable = self._key is not None

    def is_changed(self) -> bool:
        return bool(self._staging.count() or self._draft.is_changed())

    def hold(self, notes: dict[str, Any]) -> None:
        """End a capture without a commit, and keep it for review with `notes` (JSON). Its events are not kept."""
        self._check_open()
        self._workspace.check_held()
        write_review(self._workspace, self.parent, self._draft, self.event, notes)
        self.log.write("review")
        self._resumable = False
        self._is_over = True

    def commit(self, *, make_current: bool = True) -> Snapshot | None:
        """Write the snapshot, or return None if nothing changed. Call it once."""
        self._check_open()
        workspace = self._workspace
        if self.is_changed():
            workspace.check_held()
            DerivativeKeeper(self._staging, self._intake, self.parent, self.spool_dir).follow_originals(self.log)
            self._intake.finish()
        self._curator.stage()
        if not self.is_changed():
            self._resumable = False
            return None
        workspace.check_held()
        if workspace.has_leftovers:
            workspace.sweep(attachment.stored for attachment in self._draft.attachments)
        tools = (Agent(*fields) for fields in self._intake.tools)
        agents = tuple(dict.fromkeys((OUR_AGENT, *self._source.agents, *tools)))
        kind = _event_type(self._source.event_type)
        made_by = Event(kind, self._source.activity, agents=agents, time=self._time(), identifier=self.event)
        snapshot = NextSnapshot(workspace, self._index, self.parent, self._folder)
        head, summary = snapshot.prepare(self._draft, made_by, make_current)
        # From here on the snapshot may be committed even if we are interrupted, so only the next run may reclaim it.
        self._resumable = self._is_over = True
        snapshot.publish(head, summary)
        self.committed = Package(self._folder, self.work_dir).snapshot(summary.number)
        return self.committed

    def _time(self) -> str:
        """A clock that was set back must not date a snapshot before the last, nor one damaged date in the future."""
        master = self.package.master if self.package else None
        return max(timestamp(), min(master.modified, master.snapshots[-1].created) if master else "")

    def _check_open(self) -> None:
        if self._is_over:
            raise CrateServerError("This update is over; begin another with `Hub.update`.")

    def _close(self) -> None:
        self._is_over = True
        self._workspace.close(keep=self._resumable)
        if self.committed:
            delete_staging(self.work_dir)


def _event_type(stated: str) -> str:
    """A type outside the profile's vocabulary would make the package invalid."""
    if (known := "_".join(stated.upper().split())) in EVENT_TYPES:
        return known
    log.warning("%r is not a type of event in the METS profile, so INGESTION is recorded.", stated)
    return "INGESTION"
