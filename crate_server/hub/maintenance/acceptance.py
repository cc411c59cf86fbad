"""Accepting a loss: making the hub forget what a package, or its folder, no longer has."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from crate_server.errors import UsageError
from crate_server.hub import layout
from crate_server.hub.ledger import LEDGER_NAME, Ledger
from crate_server.hub.maintenance.adoption import carry_withdrawals
from crate_server.hub.mets.event_files import LOST, REPAIR, is_withdrawal, withdrawn_by, write_event
from crate_server.hub.mets.master import is_outdated
from crate_server.hub.model import Event, Link
from crate_server.hub.package import Package
from crate_server.hub.validation.event_rules import check_events
from crate_server.hub.validation.package_files import PackageFiles
from crate_server.hub.validation.rebuilding import survey
from crate_server.hub.validation.result import Problems
from crate_server.hub.writing import commit_point
from crate_server.hub.writing.set_aside import aside_dir, set_aside
from crate_server.hub.writing.workspace import reclaim
from crate_server.storage import durable

_KEPT = ("lock", "logs", "replicas.json", LEDGER_NAME, layout.EVENTS)


@dataclass(frozen=True)
class Forgotten:
    """What the hub no longer expects: the package itself if it is `removed`, and how many snapshots and records."""

    package: str
    removed: bool
    snapshots: int
    records: int


def forget(folder: Path, work_dir: Path) -> Forgotten:
    """Call under the lock. Withdrawals are never forgotten."""
    ledger = Ledger(work_dir)
    if not folder.exists():
        result = Forgotten(folder.name, True, len(ledger.snapshots), len(ledger.records))
        reclaim(folder, work_dir, 0)
        ledger.clear()
        _delete_derived(work_dir)
        return result
    package = Package(folder)
    count = len(package.snapshots)
    held = layout.record_keys_in(folder)
    undone = [event for path, event in ledger.spare_withdrawals().items() if layout.record_key(path.name) not in held]
    unreadable = _set_aside_unreadable(package, work_dir)
    lost_records = {*map(layout.record_key, ledger.lost_records(folder)), *_set_aside_damaged_records(folder, work_dir)}
    gaps = _gaps(package)
    lost_snapshots = max(len(ledger.lost_snapshots(package.master)), unreadable)
    result = Forgotten(folder.name, False, lost_snapshots, len(lost_records))
    if not (lost_snapshots or lost_records or undone or gaps):
        raise UsageError(
            f"The package {folder.name} lacks nothing that the hub remembers, so there is nothing to forget."
        )
    reclaim(folder, work_dir, count)
    _delete_derived(work_dir)
    carry_withdrawals(folder, undone, work_dir.parent)
    for event in undone:
        # The event itself cannot return, since the locations that it destroyed may be given to other files.
        links = tuple(link for link in event.links if link.type != "URL")
        then = withdrawn_by([event])
        now = Package(folder).withdrawn
        if not (then.digests <= now.digests and then.paths <= now.paths):
            write_event(folder, package.master.objid, Event(event.type, event.detail, links=links))
    detail = f"The archivist accepted the loss of {result.snapshots} snapshot(s) and {result.records} record(s)."
    write_event(folder, package.master.objid, Event(REPAIR, detail, "warning", links=gaps))
    ledger.clear()
    ledger.update(folder, package.master)
    return result


def _set_aside_unreadable(package: Package, work_dir: Path) -> int:
    """Committed snapshots that the master lacks, if no repair could take them in. Returns how many."""
    folder = package.folder
    count = len(package.snapshots)
    if not is_outdated(folder, count):
        return 0
    if count in survey(folder, [count], None).snapshots:
        commit_point.refuse_outdated(folder, count)
    later = {layout.snapshot_number(path.name) or 0 for path in folder.glob(layout.METS_PATTERN)}
    numbers = range(max(later), count - 1, -1)
    for number in numbers:
        set_aside(folder, work_dir, number, always=True)
        for name in layout.snapshot_names(number):
            durable.remove(folder / name)
    return len(numbers)


def _set_aside_damaged_records(folder: Path, work_dir: Path) -> list[str]:
    """A damaged withdrawal stays, since it must not let its file out."""
    damaged = [
        name for name in layout.records_in(folder) if not (is_withdrawal(name) or layout.is_intact_record(folder, name))
    ]
    for location in damaged:
        (target := aside_dir(work_dir) / location).parent.mkdir(parents=True, exist_ok=True)
        shutil.move(folder / location, target)
    return list(map(layout.record_key, damaged))


def _gaps(package: Package) -> tuple[Link, ...]:
    """The numbers and digests of the events that the package shows to be missing."""
    events = check_events(PackageFiles(package.folder, Problems(), None))
    for snapshot in package.snapshots:
        if (commit := snapshot.head.commit) and commit.latest_event:
            events.check_named(commit.latest_event, snapshot.summary.mets.location)
    return tuple(Link("LOCAL", name, LOST) for name in dict.fromkeys(events.missing))


def _delete_derived(work_dir: Path) -> None:
    for path in work_dir.iterdir():
        if path.name not in _KEPT:
            durable.remove(path)
