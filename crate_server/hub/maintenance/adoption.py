"""Installing the history of a package that comes from elsewhere, in a hub that lacks it or is behind it."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import layout
from crate_server.hub.maintenance.withdrawal import finish_withdrawals, withdraw
from crate_server.hub.mets.event_files import WITHDRAWAL, event_paths
from crate_server.hub.mets.master import master_of
from crate_server.hub.model import Master
from crate_server.hub.package import Package
from crate_server.hub.writing import commit_point
from crate_server.hub.writing.workspace import reclaim
from crate_server.storage import durable
from crate_server.webcontent.paths import display_path


def is_behind(held: Package, copy: Package) -> bool:
    """Whether the copy has the very snapshots of the held package, and more."""
    ours, theirs = ([summary.mets for summary in package.master.snapshots] for package in (held, copy))
    return len(ours) < len(theirs) and theirs[: len(ours)] == ours


def carry_withdrawals(folder: Path, relatives: Iterable[Package]) -> None:
    """Withdraw from a copy what the hub has withdrawn from its own, also in snapshots that the hub never saw."""
    events = (event for relative in relatives for event in relative.events(WITHDRAWAL))
    for path, reason in {path: event.detail for event in events for path in event.linked("PATH")}.items():
        with tempfile.TemporaryDirectory(dir=folder.parent) as work_dir:
            copy = Package(folder, Path(work_dir))
            if _ever_held(copy, path):
                withdraw(copy, path, reason)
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
    _merge_events(held.folder, copy.folder)
    master = held.master
    for number in range(len(held.snapshots), len(copy.snapshots)):
        master = _master_up_to(number, master, copy)
        commit_point.write_commit_marker(held.folder)
        for name in layout.snapshot_names(number):
            if (copy.folder / name).exists():
                (held.folder / name).parent.mkdir(exist_ok=True)
                durable.move(copy.folder / name, held.folder / name)
        commit_point.replace_master(held.folder, master, held.work_dir)


def _master_up_to(number: int, so_far: Master, copy: Package) -> Master:
    """Snapshots of format 1 do not say which was current, so among them that changes only with the last."""
    snapshots = copy.master.snapshots[: number + 1]
    head = copy.snapshots[number].head
    if snapshots == copy.master.snapshots and (head.commit or copy.master.current >= so_far.current):
        return copy.master
    current = head.commit.current if head.commit else so_far.current
    return master_of(snapshots, current, head if current == number else so_far, head.software)


def _merge_events(ours: Path, theirs: Path) -> None:
    """An event's name is its number, which differs between copies, then its type and digest."""
    known = [path.name.partition("-")[2] for path in event_paths(ours)]
    for path in event_paths(theirs):
        if (name := path.name.partition("-")[2]) not in known:
            (ours / layout.EVENTS).mkdir(exist_ok=True)
            durable.move(path, ours / layout.EVENTS / f"{len(known):06}-{name}")
            known.append(name)
