"""Changing a package: the one path by which harvests, crawls, imports and edits become snapshots."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import astuple
from pathlib import Path
from typing import Any

from crate_server.crate import BytesContent, Crate, Description, Expression, FileContent, Resource
from crate_server.crate.times import timestamp
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import layout
from crate_server.hub.index.database import Index
from crate_server.hub.model import OUR_AGENT, Attachment, Event, Metadata, Source, StoredFile
from crate_server.hub.package import Package, Snapshot
from crate_server.hub.writing import commit
from crate_server.hub.writing.head_draft import HeadDraft
from crate_server.hub.writing.intake import Intake
from crate_server.hub.writing.run_log import RunLog
from crate_server.hub.writing.staging import delete_staging
from crate_server.hub.writing.workspace import Workspace
from crate_server.webcontent.media_types import HEAD_BYTES, read_name, type_of_content, type_of_file
from crate_server.webcontent.paths import canonical_path, path_of_name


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
        self.spool_dir = self._workspace.spool_dir
        self.resumed_state: Any = self._workspace.facts.get("state")
        self.event = self._intake.event
        """The identifier of the event that will make the snapshot; the same in a resumed run."""
        self.repaired = self._intake.repaired

    def add(self, crate: Crate, *, refresh: bool = False) -> bool:
        """Store a CRATE's resource under its path, unless the package has it or it was withdrawn. True if stored.

        With `refresh`, unchanged bytes are taken up again when a tool, its version or its status is new.
        Spooled content is consumed. Raises UnusableCrateError for a CRATE that cannot be stored.
        """
        self._check_open()
        return self._intake.add(crate, refresh)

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

    def keep(self, path: str) -> None:
        """Count a file as still there, though it is unchanged or could not be fetched."""
        self._staging.see(path)

    def file(self, path: str) -> StoredFile | None:
        """The version that this update has stored, or else the parent's."""
        return self._staging.file(path) or (self.parent.file(path) if self.parent else None)

    def locate(self, file: StoredFile) -> Path:
        return layout.resolve(self._workspace.folder, file.content.location)

    def remove(self, path: str) -> None:
        self._check_open()
        path = canonical_path(path)
        self._workspace.unstage(path)
        if self.parent and self.parent.file(path):
            self._staging.put_removal(path)

    def remove_unseen(self, in_scope: Callable[[StoredFile], bool] = lambda file: True) -> None:
        """Remove the parent's files that were neither added nor kept."""
        for file in self.parent.files() if self.parent else ():
            if not self._staging.has_seen(file.path) and in_scope(file):
                self.remove(file.path)

    def describe(self, metadata: Metadata) -> None:
        """Set some fields of the primary MODS."""
        self._check_open()
        if metadata != Metadata():
            self._draft.edits.append(metadata)

    def replace_mods(self, xml: str, event: Event) -> None:
        """Make this the primary record, completed to meet the Aquifer checks. The event's type is a METADATA_ one."""
        self._draft.replacement = (xml, event)

    def attach(self, name: str, data: bytes, media_type: str, event: Event | None = None) -> bool:
        """Keep a record about the whole package, unless the latest of its name is the same. True if kept.

        With a METADATA_ event it is one more alternate descriptive record; without, it replaces its namesake.
        """
        self._check_open()
        old = self.parent.attachment(name) if self.parent else None
        if old and old.stored.sha256 == hashlib.sha256(data).hexdigest():
            return False
        location = f"{layout.METADATA}/{self._workspace.name('_package/' + path_of_name(name))}"
        stored = self._workspace.write(location, [data])
        cause = event.identifier if event else None
        self._draft.attachments.append(Attachment(name, media_type, stored, timestamp(), cause))
        if event:
            self.record(event)
        return True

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

        Metadata, attachments and events are not kept: give them just before the commit.
        """
        tools = [astuple(tool) for tool in self._intake.tools]
        self._staging.save(key=self._key, event=self.event, state=state, tools=tools)
        self._resumable = self._key is not None

    def commit(self, *, make_current: bool = True) -> Snapshot | None:
        """Write the snapshot, or return None if nothing changed. Call it once."""
        self._check_open()
        if self._staging.is_empty() and not self._draft.is_changed():
            self._resumable = False
            return None
        workspace = self._workspace
        workspace.check_held()
        self._intake.finish()
        if workspace.has_leftovers:
            workspace.sweep(attachment.stored for attachment in self._draft.attachments)
        agents = tuple(dict.fromkeys((OUR_AGENT, *self._source.agents, *self._intake.tools)))
        # A clock that was set back must not date a snapshot before the package's earlier ones.
        time = max(timestamp(), self.package.master.modified if self.package else "")
        made_by = Event(self._source.event_type, self._source.activity, agents=agents, time=time, identifier=self.event)
        head, summary = commit.write_mets(workspace, self._index, self.parent, self._draft, made_by, self._folder.name)
        master = commit.master_with(self.package.master if self.package else None, summary, head, make_current)
        # From here on the snapshot may be committed even if we are interrupted, so only the next run may reclaim it.
        self._resumable = self._is_over = True
        commit.publish(workspace, master, self._folder)
        self.committed = Package(self._folder, self.work_dir).snapshot(summary.number)
        return self.committed

    def _check_open(self) -> None:
        if self._is_over:
            raise CrateServerError("This update is over; begin another with `Hub.update`.")

    def _close(self) -> None:
        self._is_over = True
        self._workspace.close(keep=self._resumable)
        if self.committed:
            delete_staging(self.work_dir)
