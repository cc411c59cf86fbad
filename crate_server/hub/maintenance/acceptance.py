"""Accepting a loss: making the hub forget what a package, or its folder, no longer has."""

from dataclasses import dataclass
from pathlib import Path

from crate_server.errors import UsageError
from crate_server.hub import layout
from crate_server.hub.ledger import LEDGER_NAME, Ledger
from crate_server.hub.maintenance.adoption import carry_withdrawals
from crate_server.hub.mets.event_files import REPAIR, withdrawn_by, write_event
from crate_server.hub.model import Event
from crate_server.hub.package import Package
from crate_server.hub.writing import commit_point
from crate_server.hub.writing.workspace import reclaim
from crate_server.storage import durable

_KEPT = ("lock", "logs", LEDGER_NAME, layout.EVENTS)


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
    commit_point.refuse_outdated(folder, len(package.snapshots))
    held = set(map(layout.record_key, layout.records_in(folder)))
    undone = [event for path, event in ledger.spare_withdrawals().items() if layout.record_key(path.name) not in held]
    result = Forgotten(folder.name, False, len(ledger.lost_snapshots(package.master)), len(ledger.lost_records(folder)))
    if not (result.snapshots or result.records or undone):
        raise UsageError(
            f"The package {folder.name} lacks nothing that the hub remembers, so there is nothing to forget."
        )
    reclaim(folder, work_dir, len(package.snapshots))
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
    write_event(folder, package.master.objid, Event(REPAIR, detail, "warning"))
    ledger.clear()
    ledger.update(folder, package.master)
    return result


def _delete_derived(work_dir: Path) -> None:
    for path in work_dir.iterdir():
        if path.name not in _KEPT:
            durable.remove(path)
