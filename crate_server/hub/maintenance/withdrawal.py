"""Taking a file down: every version and description is destroyed, and an event says so."""

import logging
from dataclasses import dataclass

from crate_server.errors import UsageError
from crate_server.hub.mets.event_files import WITHDRAWAL, read_withdrawn, write_event
from crate_server.hub.model import Event, Link, StoredFile
from crate_server.hub.package import Package
from crate_server.hub.writing.restore import DAMAGED
from crate_server.hub.writing.workspace import SPOOL, reclaim
from crate_server.storage import durable
from crate_server.webcontent.paths import display_path

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Withdrawal:
    """The result of a withdrawal. `paths` are all the file's names; `copies` are other files that keep its bytes."""

    paths: tuple[str, ...]
    versions: int
    copies: tuple[str, ...]


def withdraw(package: Package, name: str, reason: str) -> Withdrawal:
    """Call under the lock. The event is written first, so an interrupted withdrawal is finished by the next writer."""
    if not reason.strip():
        raise UsageError("A withdrawal needs a reason.")
    package.index.forget_all_but(package.master.snapshots)
    path = package.identity(name)
    if path in package.withdrawn.paths:
        raise UsageError(f"{display_path(path)} is already withdrawn from {package.name}.")
    paths = _names_through_moves(package, path)
    versions = {file for alias in paths for snapshot in package.snapshots if (file := snapshot.file(alias))}
    copies = {other for file in versions for other in _copies(package, file) if other.path not in paths}
    unshared = {file.content for file in versions} - {copy.content for copy in copies}
    links = [Link("PATH", alias) for alias in sorted(paths)]
    links += [Link("URL", stored.location, "destroyed") for stored in {*unshared, *(file.crate for file in versions)}]
    links += [Link("SHA-256", stored.sha256, "destroyed") for stored in unshared]
    write_event(package.folder, package.master.objid, Event(WITHDRAWAL, reason, links=tuple(sorted(links))))
    finish_withdrawals(package)
    kept = tuple(sorted({copy.path for copy in copies if copy.size}))
    for copy_path in kept:
        log.warning("%s has the same bytes, so they stay; withdraw it too to destroy them.", display_path(copy_path))
    return Withdrawal(tuple(sorted(paths)), len({file.identifier for file in versions}), kept)


def finish_withdrawals(package: Package) -> None:
    """Destroy what the events name, and everything in the work folder that may hold a trace of it."""
    remaining = [path for path in map(package.locate, read_withdrawn(package.folder).locations) if path.exists()]
    if not remaining or package.work_dir is None:
        return
    reclaim(package.folder, package.work_dir, len(package.snapshots))
    package.index.erase()
    for folder in filter(None, (package.cache_dir, package.work_dir / DAMAGED, package.work_dir / SPOOL)):
        durable.remove(folder)
    for path in remaining:
        path.unlink()
        durable.flush(path.parent)


def _copies(package: Package, file: StoredFile) -> list[StoredFile]:
    return [other for other in package.index.with_digest(file.sha256) if other.path not in package.withdrawn.paths]


def _names_through_moves(package: Package, path: str) -> set[str]:
    """A name that was given up and used again has also stood for another file, so no move is followed through it."""
    paths = {path}
    seen = {path}
    pending = [path]
    while pending:
        name = pending.pop()
        changes = [change for _, change in package.history(name)]
        additions = [change for change in changes if change.kind in ("added", "moved") and change.path == name]
        if len(additions) == 1:
            paths.add(name)
            others = {file.path for change in changes for file in (change.old, change.new) if file} - seen
            seen |= others
            pending += others
    return paths
