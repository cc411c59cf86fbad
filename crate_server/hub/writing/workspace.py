"""The uncommitted part of a package: the files of its next snapshot, and reclaiming those of an interrupted run."""

import hashlib
import os
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

from crate_server.crate import BytesContent, Expression, Reference
from crate_server.crate.spool import SpooledContent
from crate_server.errors import CrateServerError
from crate_server.hub import layout
from crate_server.hub.model import Stored
from crate_server.hub.writing.set_aside import set_aside
from crate_server.hub.writing.staging import Staging, delete_staging
from crate_server.storage import durable
from crate_server.storage.safe_names import portable_planner

NEW_PACKAGE = "new-package"
SPOOL = "spool"
_BUFFER = 2**16


class Workspace:
    """Where an update writes, under the package's lock. A first snapshot is built in the work folder and moved in."""

    def __init__(self, package_folder: Path, work_dir: Path, number: int, resume_key: object) -> None:
        self.number = number
        self.folder = package_folder if number else work_dir / NEW_PACKAGE
        self.spool_dir = work_dir / SPOOL / os.urandom(8).hex()
        self.has_leftovers = False
        self.work_dir = work_dir
        self._planner = portable_planner((layout.CRATE_ENDING,))
        self._made_folders: set[str] = set()
        durable.remove(work_dir / SPOOL)
        staging = self._resumable(resume_key)
        if staging is None:
            reclaim(self.folder, work_dir, number)
        self.staging = staging or Staging(work_dir)
        self.facts: dict[str, Any] = self.staging.facts()
        self.folder.mkdir(exist_ok=True)
        self.spool_dir.mkdir(parents=True)
        if staging:
            self.sweep(())
            for path in staging.named():
                self._planner.assign(path)

    def check_held(self) -> None:
        """The lock is in the work folder. Once that is deleted, another run may be writing the same snapshot."""
        if not self.spool_dir.exists():
            raise CrateServerError(
                f"{self.work_dir} was deleted during this run, so nothing is committed; run it again."
            )

    def name(self, path: str) -> str:
        self.check_held()
        self.staging.note_name(path)
        return f"{self.number}/{self._planner.assign(path)}"

    def take(self, location: str, expression: Expression) -> Stored:
        """Store measured content. A file in our spool folder is moved; anything else is copied."""
        content = expression.content
        assert not isinstance(content, Reference) and expression.sha256 and expression.size is not None
        if isinstance(content, SpooledContent) and content.path.parent == self.spool_dir:
            os.replace(content.path, self._prepared(location))
        elif isinstance(content, BytesContent):
            with open(self._prepared(location), "xb", buffering=_BUFFER) as file:
                file.write(content.data)
        else:
            return self.write(location, content.chunks())
        return Stored(location, expression.size, expression.sha256)

    def write(self, location: str, chunks: Iterable[bytes]) -> Stored:
        digest = hashlib.sha256()
        with open(self._prepared(location), "xb", buffering=_BUFFER) as file:
            for chunk in chunks:
                digest.update(chunk)
                file.write(chunk)
            return Stored(location, file.tell(), digest.hexdigest())

    def unstage(self, path: str) -> None:
        self.has_leftovers |= self.staging.drop(path)

    def sweep(self, also_kept: Iterable[Stored]) -> None:
        """Delete what the next snapshot does not refer to."""
        self.check_held()
        staged = (stored for file in self.staging.files() for stored in (file.content, file.crate))
        kept = {os.path.join(self.folder, stored.location) for stored in chain(staged, also_kept)}
        for name in layout.snapshot_names(self.number)[:2]:
            for parent, _, files in os.walk(self.folder / name, topdown=False):
                for path in {os.path.join(parent, file) for file in files} - kept:
                    os.unlink(path)
                with suppress(OSError):
                    os.rmdir(parent)
        self._made_folders.clear()

    def close(self, *, keep: bool) -> None:
        self.staging.close()
        if self.spool_dir.exists():
            durable.remove(self.spool_dir.parent)
            if not keep:
                _delete_uncommitted(self.folder, self.work_dir, self.number)

    def _prepared(self, location: str) -> str:
        """A plain string, as making a Path takes about as long as making the file."""
        path = f"{self.folder}/{location}"
        if (parent := path.rpartition("/")[0]) not in self._made_folders:
            os.makedirs(parent, exist_ok=True)
            self._made_folders.add(parent)
        return path

    def _resumable(self, resume_key: object) -> Staging | None:
        staging = None
        with suppress(sqlite3.DatabaseError, ValueError, TypeError):
            staging = Staging(self.work_dir)
            staged = (stored for file in staging.files() for stored in (file.content, file.crate))
            fresh = (stored for stored in staged if layout.snapshot_number(stored.location) == self.number)
            same_run = resume_key is not None and staging.is_whole() and staging.facts().get("key") == resume_key
            if same_run and all(layout.is_intact(self.folder, stored) for stored in fresh):
                set_aside(self.folder, self.work_dir, self.number)
                _undo_commit(self.folder, self.number)
                return staging
        if staging:
            staging.close()
        return None


def reclaim(folder: Path, work_dir: Path, snapshot_count: int) -> None:
    """Clear away all that lies beyond the package's last snapshot. Call under the lock, which vouches for the count."""
    set_aside(work_dir / NEW_PACKAGE, work_dir, 0)
    if snapshot_count:
        set_aside(folder, work_dir, snapshot_count)
    _delete_uncommitted(folder, work_dir, snapshot_count)


def _delete_uncommitted(folder: Path, work_dir: Path, snapshot_count: int) -> None:
    delete_staging(work_dir)
    durable.remove(work_dir / NEW_PACKAGE)
    for name in layout.snapshot_names(snapshot_count):
        durable.remove(folder / name)
    _undo_commit(folder, snapshot_count)


def _undo_commit(folder: Path, number: int) -> None:
    # The METS goes first: without the unfinished master beside it, it would count as committed.
    durable.remove(folder / layout.mets_name(number))
    for parent in (folder, folder / layout.EVENTS, folder / layout.SIGNATURES):
        for path in parent.glob(f"*{durable.UNFINISHED_ENDING}"):
            path.unlink()
