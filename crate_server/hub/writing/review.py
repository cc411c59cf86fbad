"""A run that waits for review, in HUB/reviews/NAME. It lies outside the package, so other writers leave it whole."""

import logging
import sqlite3
from collections.abc import Container, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from crate_server.config.sizes import counted
from crate_server.crate import FileContent
from crate_server.crate.times import timestamp
from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.index.changes import same_content
from crate_server.hub.index.records import decode_file, encode
from crate_server.hub.mets.event_files import Withdrawn
from crate_server.hub.mets.master import read_master
from crate_server.hub.model import Capture, ChangeKind, Findings, Metadata, Omission, Source, Stored, StoredFile
from crate_server.hub.package import Snapshot
from crate_server.hub.writing.head_draft import HeadDraft
from crate_server.hub.writing.set_aside import link_or_copy
from crate_server.hub.writing.workspace import Workspace
from crate_server.storage import durable
from crate_server.storage.checked_json import read_checked, write_checked
from crate_server.storage.sqlite import open_database

REVIEWS = "reviews"
VERSION = 1
_FACTS = "review.json"
_FILES = "files.sqlite"
_ACCEPTING = "accepting"
_SCHEMA = "CREATE TABLE IF NOT EXISTS files (path TEXT PRIMARY KEY, kind TEXT, size INTEGER, sha256 TEXT, file TEXT)"
_REMOVAL = "INSERT INTO files (path, kind, size) VALUES (?, 'removed', 0)"
log = logging.getLogger(__name__)


class DamagedReviewError(CrateServerError):
    """The record of a waiting run cannot be read."""

    def __init__(self, name: str) -> None:
        super().__init__(f"The run that waits for review in {name} is damaged; discard it, and run it again.")


@dataclass(frozen=True)
class WaitingFile:
    """One change that waits. A removal has no `file`."""

    path: str
    kind: ChangeKind
    file: StoredFile | None


class Review:
    """A run that waits. `basis` is the event of the snapshot that it started from, and `notes` are its collector's."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.name = folder.name
        facts = read_checked(folder / _FACTS)
        if not facts or facts.get("version") != VERSION or not (folder / _FILES).exists():
            raise DamagedReviewError(self.name)
        self._facts = facts
        self.identifier: str = facts["identifier"]
        self.basis: str | None = facts["basis"]
        self.time: str = facts["time"]
        self.notes: dict[str, Any] = facts["notes"]
        method, address, options = facts["capture"]
        self.capture = Capture(method, address, tuple(map(tuple, options)))
        self.source = Source(facts["activity"], "CAPTURE", facts["site_url"], capture=self.capture, captured=self.time)
        self.edits = [Metadata(**_with_tuples(fields)) for fields in facts["edits"]]
        self.omissions = [Omission(**_with_tuples(fields)) for fields in facts["omissions"]]
        self.attachments = [(name, media_type, Stored(*stored)) for name, media_type, stored in facts["attachments"]]

    def save_notes(self) -> None:
        """Call under the lock."""
        write_checked(self.folder / _FACTS, self._facts)

    def sizes(self) -> Iterator[tuple[str, ChangeKind, int]]:
        """The path, kind and size of each change, in the order of the paths."""
        with self._database() as database:
            yield from database.execute("SELECT path, kind, size FROM files ORDER BY path")

    def copies(self, paths: Container[str]) -> list[str]:
        """The other waiting files that have the bytes of one of these."""
        with self._database() as database:
            rows = database.execute("SELECT path, sha256 FROM files WHERE size > 0 ORDER BY path").fetchall()
        digests = {sha256 for path, sha256 in rows if path in paths}
        return [path for path, sha256 in rows if sha256 in digests and path not in paths]

    def files(self) -> Iterator[WaitingFile]:
        return self._select("ORDER BY path")

    def file(self, path: str) -> WaitingFile | None:
        return next(iter(list(self._select("WHERE path = ?", path))), None)

    def locate(self, location: str) -> Path:
        return layout.resolve(self.folder, location)

    def intact(self, stored: Stored) -> Path:
        if not layout.is_intact(self.folder, stored):
            raise DamagedReviewError(self.name)
        return self.locate(stored.location)

    def read(self, file: StoredFile) -> Iterator[bytes]:
        return iter(FileContent(self.intact(file.content)).chunks())

    def mark_accepting(self, event: str) -> None:
        """Call before the commit. If a kill comes just after that, the next writer can tell, and delete the rest."""
        durable.replace_file(self.folder / _ACCEPTING, [event.encode()])

    def destroy(self, withdrawn: Withdrawn) -> int:
        """Delete the waiting files that a withdrawal covers. Returns how many."""
        covered = [waiting for waiting in self.files() if waiting.file and withdrawn.covers(waiting.file)]
        paths = {waiting.path for waiting in covered}
        if not covered:
            return 0
        # The bytes go first, since the rows show that there is still work to do.
        doomed = _locations(covered) - _locations(waiting for waiting in self.files() if waiting.path not in paths)
        for location in doomed:
            self.locate(location).unlink(missing_ok=True)
        durable.flush_trees(self.folder, [layout.CONTENT, layout.METADATA])
        with self._database() as database, database:
            for waiting in covered:
                database.execute("DELETE FROM files WHERE path = ?", (waiting.path,))
                # As in a run that is not reviewed: what the package holds there is no longer what the site has.
                if waiting.kind != "added" and waiting.path not in withdrawn.paths:
                    database.execute(_REMOVAL, (waiting.path,))
        return len(covered)

    def _select(self, clause: str, *arguments: str) -> Iterator[WaitingFile]:
        with self._database() as database:
            for path, kind, text in database.execute(f"SELECT path, kind, file FROM files {clause}", arguments):
                yield WaitingFile(path, kind, decode_file(text) if text else None)

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(open_database(self.folder / _FILES, VERSION, pragmas="PRAGMA secure_delete = ON")) as database:
                yield database
        except (sqlite3.DatabaseError, ValueError):
            raise DamagedReviewError(self.name) from None


def review_dir(work_dir: Path) -> Path:
    """Not in work/, which may be deleted."""
    return work_dir.parent.parent / REVIEWS / work_dir.name


def write_review(workspace: Workspace, parent: Snapshot | None, draft: HeadDraft, event: str, notes: object) -> None:
    """Link what an update has staged into the review's folder, which appears whole or not at all."""
    folder = _unfinished(review_dir(workspace.work_dir))
    for part in (layout.CONTENT, layout.METADATA):
        (folder / part).mkdir(parents=True)

    def linked(stored: Stored, part: str) -> Stored:
        kept = replace(stored, location=f"{part}/{stored.sha256}")
        if not (folder / kept.location).exists():
            link_or_copy(layout.resolve(workspace.folder, stored.location), folder / kept.location)
        return kept

    with closing(open_database(folder / _FILES, VERSION, _SCHEMA)) as database, database:
        for file in workspace.staging.files():
            old = parent.file(file.path) if parent else None
            kind = "added" if old is None else "redescribed" if same_content(old, file) else "changed"
            content, crate = linked(file.content, layout.CONTENT), linked(file.crate, layout.METADATA)
            record = encode(replace(file, content=content, crate=crate, findings=Findings()))
            database.execute(
                "INSERT INTO files VALUES (?, ?, ?, ?, ?)", (file.path, kind, file.size, file.sha256, record)
            )
        for path in workspace.staging.removed_paths():
            database.execute(_REMOVAL, (path,))
    facts = {
        "version": VERSION,
        "identifier": event,
        "basis": parent.summary.event if parent else None,
        "time": timestamp(),
        "activity": draft.source.activity,
        "site_url": draft.site_url,
        "capture": draft.source.capture,
        "edits": list(map(asdict, draft.edits)),
        "omissions": list(map(asdict, draft.omissions or ())),
        "attachments": [
            (attachment.name, attachment.media_type, list(vars(linked(attachment.stored, layout.METADATA)).values()))
            for attachment in draft.attachments
        ],
        "notes": notes,
    }
    write_checked(folder / _FACTS, facts)
    durable.flush_trees(folder.parent, [folder.name])
    durable.move(folder, review_dir(workspace.work_dir))


def delete_review(folder: Path) -> None:
    durable.move(folder, _unfinished(folder))
    durable.remove(_unfinished(folder))


def tidy_review(folder: Path, package_folder: Path) -> None:
    """Call under the lock. Deletes what a kill left of a review that was being written, accepted or discarded."""
    durable.remove(_unfinished(folder))
    with suppress(FileNotFoundError, CrateServerError):
        event = (folder / _ACCEPTING).read_text(errors="replace")
        if any(summary.event == event for summary in read_master(package_folder).snapshots):
            delete_review(folder)


def withdraw_from_review(folder: Path, withdrawn: Withdrawn) -> None:
    durable.remove(_unfinished(folder))
    try:
        if folder.exists() and (count := Review(folder).destroy(withdrawn)):
            log.warning("The run that waits for review has lost %s to the withdrawal.", counted(count, "file"))
    except DamagedReviewError:
        delete_review(folder)
        log.warning("The run that waited for review was damaged, so the withdrawal has discarded it; run it again.")


def _unfinished(folder: Path) -> Path:
    return folder.with_name(f".{folder.name}")  # No package's name starts with a dot.


def _locations(files: Iterable[WaitingFile]) -> set[str]:
    return {stored.location for one in files if one.file for stored in (one.file.content, one.file.crate)}


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}
