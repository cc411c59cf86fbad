"""Restoring damaged content from bytes that have its digest."""

import errno
import os
import shutil
from collections.abc import Iterator, Sequence
from functools import cache, partial
from pathlib import Path

from crate_server.crate import Content
from crate_server.hub import layout
from crate_server.hub.mets.event_files import REPAIR, write_event
from crate_server.hub.model import Event, Link, StoredFile
from crate_server.hub.package import Package
from crate_server.hub.writing.workspace import SPOOL
from crate_server.storage import durable

DAMAGED = "damaged"


def damaged_files(package: Package) -> Iterator[StoredFile]:
    """Each version of a file, in any snapshot, whose content is missing or does not match its digest."""
    is_intact = cache(partial(layout.is_intact, package.folder))
    for snapshot in package.snapshots:
        for change in snapshot.changes():
            if change.new and not is_intact(change.new.content):
                yield change.new


def restore(package: Package, files: Sequence[StoredFile], content: Content, activity: str) -> None:
    """Call under the lock, with content already checked against the files' one digest. Damaged bytes are set aside."""
    assert package.work_dir is not None
    locations = dict.fromkeys(file.content.location for file in files)
    notes = []
    for location in locations:
        target = package.locate(location)
        if aside := keep_damaged(package.folder, package.work_dir, location):
            notes.append(f"The damaged {location} was set aside as {aside.relative_to(package.work_dir)}.")
        fresh = package.work_dir / SPOOL / "restored"
        durable.replace_file(fresh, content.chunks())
        target.parent.mkdir(parents=True, exist_ok=True)
        durable.move(fresh, target)
    links = (*(Link("URL", name) for name in locations), *dict.fromkeys(Link("PATH", file.path) for file in files))
    detail = f"Restored the bytes with SHA-256 {files[0].sha256}. {activity}"
    write_event(package.folder, package.master.objid, Event(REPAIR, detail, notes=tuple(notes), links=links))


def keep_damaged(folder: Path, work_dir: Path, location: str) -> Path | None:
    """Copy a file that is about to be replaced, if there is one that can be read."""
    damaged = layout.resolve(folder, location)
    if not damaged.is_file() or damaged.is_symlink() or not os.access(damaged, os.R_OK):
        return None
    aside = work_dir / DAMAGED / f"{location}.{os.urandom(4).hex()}"
    aside.parent.mkdir(parents=True, exist_ok=True)
    try:
        shutil.copyfile(damaged, aside)
    except OSError as error:
        if error.errno != errno.EIO:  # Of a bad sector, what could be read is kept.
            raise
    return aside
