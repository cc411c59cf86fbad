"""Installing the history of a package that comes from elsewhere, in a hub that lacks it or is behind it."""

import logging
import os
from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import layout
from crate_server.hub.maintenance.withdrawal import finish_withdrawals, withdraw
from crate_server.hub.mets.event_files import event_paths, next_number
from crate_server.hub.mets.master import master_of
from crate_server.hub.model import Event, Master, is_derivative_path
from crate_server.hub.package import Package
from crate_server.hub.writing import commit_point
from crate_server.hub.writing.workspace import reclaim
from crate_server.storage import durable
from crate_server.storage.scratch import scratch_folder
from crate_server.webcontent.paths import display_path

log = logging.getLogger(__name__)


def is_behind(held: Package, copy: Package) -> bool:
    """Whether the copy has the very snapshots of the held package, and more."""
    ours, theirs = ([summary.mets for summary in package.master.snapshots] for package in (held, copy))
    return len(ours) < len(theirs) and theirs[: len(ours)] == ours


def carry_withdrawals(folder: Path, events: Iterable[Event], scratch_parent: Path) -> None:
    """Withdraw from a copy what these events withdrew from another, also in snapshots that the other never had."""
    _withdraw_each(folder, {path: event.detail for event in events for path in event.linked("PATH")}, scratch_parent)


def withdraw_by_digest(folder: Path, digests: Container[str], scratch_parent: Path) -> None:
    """For a package that is new to a hub: withdraw each file whose bytes were withdrawn from the hub's others."""
    files = (file for snapshot in (Package(folder).snapshots if digests else ()) for file in snapshot.listed_files())
    paths = sorted({file.path for file in files if file.size and file.sha256 in digests})
    for path in paths:
        log.warning("%s is left out, because it has the bytes of a withdrawn file.", display_path(path))
    _withdraw_each(folder, dict.fromkeys(paths, "It has the bytes of a file that was withdrawn."), scratch_parent)


def _withdraw_each(folder: Path, reasons: Mapping[str, str], scratch_parent: Path) -> None:
    for path in sorted(reasons, key=is_derivative_path):  # An original takes its derivatives with it.
        with scratch_folder(scratch_parent) as work_dir:
            copy = Package(folder, work_dir)
            if _ever_held(copy, path):
                withdraw(copy, path, reasons[path])
            copy.index.close()


def refuse_withdrawals(folder: Path, held: Package) -> None:
    """Nothing that comes from outside destroys a file of the hub unasked."""
    withdrawn = Package(folder).withdrawn
    at_risk = [display_path(path) for path in withdrawn.paths if _ever_held(held, path)]
    at_risk += [location for location in withdrawn.locations if held.locate(location).exists()]
    if at_risk:
        raise CrateServerError(
            f"The copy withdraws {at_risk[0]}, which {held.name} still holds; pass --accept to destroy it here too."
        )


def adopt(folder: Path, held: Package | None, destination: Path) -> None:
    """Call under the lock. Consumes the folder, which must be a valid package on the hub's file system."""
    copy = Package(folder)
    durable.flush_trees(folder, os.listdir(folder))
    if held is None:
        durable.move(folder, destination)
    elif is_behind(held, copy):
        _extend(held, copy)
        finish_withdrawals(Package(destination, held.work_dir))
    else:
        raise UsageError(f"The package {held.name} changed during the import; try again.")


def _ever_held(package: Package, path: str) -> bool:
    return any(snapshot.file(path) for snapshot in package.snapshots)


def _extend(held: Package, copy: Package) -> None:
    """Commits one snapshot at a time, as updates do, so an interrupted run leaves a valid package to go on from."""
    assert held.work_dir is not None
    reclaim(held.folder, held.work_dir, len(held.snapshots))
    _merge_records(held.folder, copy.folder)
    master = held.master
    for number in range(len(held.snapshots), len(copy.snapshots)):
        master = _master_up_to(number, master, copy)
        commit_point.write_commit_marker(held.folder)
        for name in layout.snapshot_names(number):
            if (copy.folder / name).exists():
                (held.folder / name).parent.mkdir(exist_ok=True)
                durable.move(copy.folder / name, held.folder / name)
        commit_point.replace_master(held.folder, master)


def _master_up_to(number: int, so_far: Master, copy: Package) -> Master:
    """Snapshots of format 1 do not say which was current, so among them that changes only with the last."""
    snapshots = copy.master.snapshots[: number + 1]
    head = copy.snapshots[number].head
    if snapshots == copy.master.snapshots and (head.commit or copy.master.current >= so_far.current):
        return copy.master
    current = head.commit.current if head.commit else so_far.current
    return master_of(snapshots, current, head if current == number else so_far, head.software)


def _merge_records(ours: Path, theirs: Path) -> None:
    known = layout.record_keys_in(ours)
    for location in layout.records_in(theirs):
        if layout.record_key(location) not in known:
            (target := ours / free_record_location(ours, location)).parent.mkdir(exist_ok=True)
            durable.move(theirs / location, target)


def free_record_location(folder: Path, location: str) -> str:
    """Where a record from another copy goes. An event keeps its number unless that is taken."""
    part, _, name = location.partition("/")
    number, _, rest = name.partition("-")
    if part != layout.EVENTS or not any((folder / part).glob(f"{number}-*")):
        return location
    return f"{part}/{next_number(event_paths(folder)):06}-{rest}"
