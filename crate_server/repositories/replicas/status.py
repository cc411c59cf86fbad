"""What the hub knows of each package's replicas, kept in its work folder."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from crate_server.crate.times import timestamp
from crate_server.errors import UsageError
from crate_server.hub import Package, event_files, layout
from crate_server.repositories.replicas.settings import ReplicaSettings
from crate_server.storage.checked_json import read_checked, write_checked

STATUS_NAME = "replicas.json"


@dataclass(frozen=True)
class ReplicaStatus:
    """One replica of a package. `checked` is when all of it was last read, and `sound` whether it was then intact.

    `records` are the keys of the events and signatures that it should have.
    """

    name: str
    snapshots: int
    records: list[str]
    sound: bool
    checked: str | None

    def is_good(self, package: Package) -> bool:
        """Intact, and up to date but for later checks and exports."""
        withdrawals = event_files.event_paths(package.folder, event_files.WITHDRAWAL)
        has_withdrawals = all(layout.record_key(path.name) in self.records for path in withdrawals)
        return self.sound and has_withdrawals and self.snapshots == len(package.snapshots)


def replica_statuses(work_dir: Path) -> dict[str, ReplicaStatus]:
    """By each replica's folder or address."""
    return {to: ReplicaStatus(**fields) for to, fields in (read_checked(work_dir / STATUS_NAME) or {}).items()}


def note_status(
    package: Package, replica: ReplicaSettings, snapshots: int, records: Iterable[str], *, sound: bool, read_all: bool
) -> None:
    assert package.work_dir is not None
    statuses = replica_statuses(package.work_dir)
    checked = timestamp() if read_all else statuses[replica.to].checked if replica.to in statuses else None
    keys = sorted(set(map(layout.record_key, records)))
    with suppress(OSError):  # An audit works on a read-only hub too.
        _write(package.work_dir, statuses | {replica.to: ReplicaStatus(replica.name, snapshots, keys, sound, checked)})


def remember_replica(work_dir: Path, replica: ReplicaSettings) -> None:
    """Note that it may hold files of the package, so that a withdrawal goes there too."""
    if replica.to not in (statuses := replica_statuses(work_dir)):
        _write(work_dir, statuses | {replica.to: ReplicaStatus(replica.name, 0, [], sound=True, checked=None)})


def forget_replica(work_dir: Path, replica: ReplicaSettings) -> None:
    statuses = replica_statuses(work_dir)
    if statuses.pop(replica.to, None) is None:
        raise UsageError(f"The hub does not know {replica.name} as a replica of {work_dir.name}.")
    _write(work_dir, statuses)


def _write(work_dir: Path, statuses: dict[str, ReplicaStatus]) -> None:
    work_dir.mkdir(parents=True, exist_ok=True)
    write_checked(work_dir / STATUS_NAME, {to: asdict(status) for to, status in statuses.items()})
