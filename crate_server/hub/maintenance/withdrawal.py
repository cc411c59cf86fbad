"""Taking a file down: every version and description is destroyed, and an event says so."""

import logging
from collections.abc import Set as AbstractSet
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from crate_server.errors import UsageError
from crate_server.hub import layout
from crate_server.hub.access import paths_shown_by, pictured_paths
from crate_server.hub.ledger import Ledger
from crate_server.hub.mets.event_files import WITHDRAWAL, Withdrawn, withdrawn_by
from crate_server.hub.model import Event, Link, StoredFile
from crate_server.hub.package import Package
from crate_server.hub.writing.lock import PackageBusyError, locked
from crate_server.hub.writing.restore import DAMAGED
from crate_server.hub.writing.review import review_dir, withdraw_from_review
from crate_server.hub.writing.set_aside import aside_dir, destroy_withdrawn
from crate_server.hub.writing.workspace import NEW_PACKAGE, SPOOL, reclaim
from crate_server.storage import durable
from crate_server.storage.digests import sha256_of
from crate_server.storage.scratch import delete_abandoned
from crate_server.webcontent.paths import display_path

log = logging.getLogger(__name__)


class AlreadyWithdrawnError(UsageError):
    """There is nothing left to destroy in the hub."""


@dataclass(frozen=True)
class Withdrawal:
    """The result of a withdrawal. `paths` are all the file's names, and those of its derivatives.

    `copies` are other files that keep its bytes. It is `resumed` if an earlier one had been interrupted, and has
    now been finished.
    """

    paths: tuple[str, ...]
    versions: int
    copies: tuple[str, ...]
    resumed: bool = False


def withdraw(package: Package, name: str, reason: str) -> Withdrawal:
    """Call under the lock. The event is written first, so an interrupted withdrawal is finished by the next writer."""
    if not reason.strip():
        raise UsageError("A withdrawal needs a reason.")
    package.index.forget_all_but(package.master.snapshots)
    path = package.identity(name)
    was_unfinished = finish_withdrawals(package)
    if path in package.withdrawn.paths and was_unfinished:
        event = next(event for event in package.withdrawals() if path in event.linked("PATH"))
        crates = [location for location in event.linked("URL") if location.endswith(layout.CRATE_ENDING)]
        return Withdrawal(tuple(event.linked("PATH")), len(crates), (), resumed=True)
    if path in package.withdrawn.paths:
        raise AlreadyWithdrawnError(f"{display_path(path)} is already withdrawn from {package.name}.")
    for snapshot in package.snapshots:  # Copies are found by digest, among those that are loaded.
        snapshot.load()
    paths = names_through_moves(package, path)
    paths |= {file.path for alias in paths for snapshot in package.snapshots for file in snapshot.derivatives(alias)}
    paths |= _screenshots_showing(package, paths)
    versions = {file for alias in paths for snapshot in package.snapshots if (file := snapshot.file(alias))}
    copies = {other for file in versions for other in _copies(package, file) if other.path not in paths}
    unshared = {file.content for file in versions} - {copy.content for copy in copies}
    links = [Link("PATH", alias) for alias in sorted(paths)]
    links += [Link("URL", stored.location, "destroyed") for stored in {*unshared, *(file.crate for file in versions)}]
    links += [Link("SHA-256", stored.sha256, "destroyed") for stored in unshared]
    package.record(Event(WITHDRAWAL, reason, links=tuple(sorted(links))))
    finish_withdrawals(package)
    kept = tuple(sorted({copy.path for copy in copies if copy.size}))
    for copy_path in kept:
        log.warning("%s has the same bytes, so they stay; withdraw it too to destroy them.", display_path(copy_path))
    sources = (file.derived_from for file in versions if paths.isdisjoint(pictured_paths(file)))
    for original in sorted({source.path for source in sources if source} - paths):
        log.warning("It was made from %s, which stays; withdraw that too to destroy it.", display_path(original))
    for other in _related_files(package, paths):
        log.warning(
            "%s is another capture of it, or was made from it, and stays; withdraw it too.", display_path(other)
        )
    return Withdrawal(tuple(sorted(paths)), len({file.identifier for file in versions}), kept)


def _screenshots_showing(package: Package, paths: AbstractSet[str]) -> set[str]:
    derivatives = (file for snapshot in package.snapshots for file in snapshot.derivatives())
    return {file.path for file in derivatives if not paths.isdisjoint(pictured_paths(file))}


def _related_files(package: Package, paths: AbstractSet[str]) -> list[str]:
    """Imports keep these under names of their own. Some are mere error pages, so a person decides."""
    root = package.current.head.site_url or ""
    files = (file for snapshot in package.snapshots for file in snapshot.index.listed_files(snapshot.number))
    gone = withdrawn_by(package.withdrawals()).paths
    return sorted({file.path for file in files if file.path not in gone and paths & paths_shown_by(file, root)})


def finish_withdrawals(package: Package) -> bool:
    """Destroy what the events name, and every other trace of it in the hub. False if that was done before.

    The package's own files go last, since they show that there is still work to do.
    """
    withdrawn = withdrawn_by(package.withdrawals())
    if withdrawn.paths and package.work_dir:
        withdraw_from_review(review_dir(package.work_dir), withdrawn)
    remaining = [path for path in map(package.locate, withdrawn.locations) if path.exists()]
    if not remaining or package.work_dir is None:
        return False
    reclaim(package.folder, package.work_dir, len(package.snapshots))
    package.index.erase()
    for folder in filter(None, (package.cache_dir, package.work_dir / DAMAGED, package.work_dir / SPOOL)):
        durable.remove(folder)
    if Ledger.of_folder(package.folder):
        _destroy_elsewhere(package.work_dir, withdrawn)
    for path in remaining:
        path.unlink()
        durable.flush(path.parent)
    return True


def _destroy_elsewhere(work_dir: Path, withdrawn: Withdrawn) -> None:
    """What killed runs left outside the package and its own work folder, and the cache that packages share."""
    durable.remove(work_dir.parent / layout.SHARED_CACHE)
    hub_folder = work_dir.parents[1]
    stores = (hub_folder / "repositories").glob("*/")
    for parent in (work_dir.parent, *(folder for store in stores for folder in (store, store / ".work"))):
        for folder in (folder for folder in delete_abandoned(parent) if folder != work_dir):
            log.warning("A running import or transfer may have a copy in %s; it deletes that when it ends.", folder)
    for folder in aside_dir(work_dir).glob("*/"):
        destroy_withdrawn(folder, withdrawn)
    by_bytes = replace(withdrawn, paths=frozenset())
    for unfinished in work_dir.parent.glob(f"*/{NEW_PACKAGE}"):
        with suppress(PackageBusyError), locked(unfinished.parent):
            if any(_digest(path) in withdrawn.digests for path in unfinished.glob(f"{layout.CONTENT}/**/*")):
                reclaim(unfinished, unfinished.parent, 0)
                durable.remove(unfinished.parent / SPOOL)
    for folder in aside_dir(work_dir).parent.glob("*/snapshot-0-*/"):
        destroy_withdrawn(folder, by_bytes)


def _digest(path: Path) -> str | None:
    if not path.is_file() or not path.stat().st_size:
        return None
    return sha256_of(path)


def _copies(package: Package, file: StoredFile) -> list[StoredFile]:
    return [other for other in package.index.with_digest(file.sha256) if other.path not in package.withdrawn.paths]


def names_through_moves(package: Package, path: str) -> set[str]:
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
