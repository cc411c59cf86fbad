"""Bringing a replica of a package up to date: withdrawals first, then what is new, and the master last."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from crate_server.config.progress import Progress
from crate_server.errors import CrateServerError
from crate_server.hub import SETTINGS_NAME, Hub, Master, Package, Stored, event_files, layout, master_in
from crate_server.hub.validation import validate
from crate_server.repositories.replicas.settings import ReplicaSettings, named_replicas, replica_settings
from crate_server.repositories.replicas.status import note_status, remember_replica, replica_statuses
from crate_server.repositories.replicas.stores import Store, StoredCopy, open_store

SAVED_SETTINGS = "replicated-hub.toml"
"""The hub's settings. They are not the replica's own, which would replicate to itself."""


class PartedHistoryError(CrateServerError):
    """A replica has something that the hub's package does not."""


@dataclass(frozen=True)
class Replicated:
    """What was sent. `damaged` are the hub's own files that do not match their digests, and were not sent."""

    package: str
    replica: str
    snapshots: int
    files: int
    size: int
    destroyed: int
    damaged: tuple[str, ...]


def replicate(hub: Hub, name: str, to: str, *, verify: bool = False, progress: Progress | None = None) -> Replicated:
    """With `verify`, or after a failed check, every file of the replica is read, and sent again if it is wrong."""
    settings = replica_settings(hub, to)
    store = open_store(settings, hub)
    hub.existing_folder(name)
    known = replica_statuses(hub.work_dir(name)).get(settings.to)
    if known and known.snapshots and not verify and not store.names(layout.PACKAGES):
        raise CrateServerError(
            f"The replica {settings.name} had {name} and is now empty; is its disk mounted? Start it anew with "
            f"`crate hub replicate --verify`, or give it up with `crate hub forget {name} --replica {settings.name}`."
        )
    with hub.lock(name) as package, store.writing(name):
        assert package is not None
        result = _Replication(package, store, settings, verify or bool(known and not known.sound)).run(progress)
        _save_settings(hub, store)
    return result


def replicas_holding(hub: Hub, name: str) -> list[str]:
    """Those that the package was sent to, and those in hub.toml, in case the work folder has forgotten."""
    named = {replica.to: replica.name for replica in named_replicas(hub)}
    return list(({to: to for to in replica_statuses(hub.work_dir(name))} | named).values())


def refuse_parted(package: Package, copy: StoredCopy, theirs: Master | None) -> None:
    """Raises unless the copy's history is the start of the package's."""
    ours = package.master.snapshots
    advice = "Nothing was written; compare the two, or name another replica."
    count = len(theirs.snapshots) if theirs else 0
    for summary, other in zip(ours, theirs.snapshots if theirs else (), strict=False):
        # If only its master differs, that is damage.
        if summary.event != other.event and copy.measure(summary.mets.location) != summary.mets:
            raise PartedHistoryError(f"{copy.label} has another snapshot {summary.number} of {package.name}. {advice}")
    names = set(copy.names())
    if count > len(ours) or layout.mets_name(len(ours)) in names:
        raise PartedHistoryError(
            f"{copy.label} has more snapshots of {package.name} than the hub; if they are this hub's own, "
            f"`crate hub repair {package.name} --from` that replica brings them back."
        )
    for mets in (summary.mets for summary in ours[count:] if summary.mets.location in names):
        if copy.measure(mets.location) != mets:
            raise PartedHistoryError(f"{copy.label} has another {mets.location} of {package.name}. {advice}")
    held = layout.record_keys_in(package.folder)
    for location in copy.records():
        if event_files.is_withdrawal(location) and layout.record_key(location) not in held:
            raise PartedHistoryError(
                f"{copy.label} has a withdrawal from {package.name} that the hub lacks; "
                f"`crate hub repair {package.name} --from` that replica says which."
            )


class _Replication:
    """One package on its way to one replica."""

    def __init__(self, package: Package, store: Store, settings: ReplicaSettings, verify: bool) -> None:
        self._package = package
        self._store = store
        self._settings = settings
        self._copy = StoredCopy(store, package.name, f"The replica {settings.name}")
        self._theirs = master_in(self._copy)
        self._has_files = bool(self._copy.names())
        self._count = len(self._theirs.snapshots) if self._theirs and not verify else 0
        """Of the snapshots that the replica is taken to have."""
        self._sent: list[int] = []
        self._damaged: list[str] = []

    def run(self, progress: Progress | None) -> Replicated:
        package = self._package
        refuse_parted(package, self._copy, self._theirs)
        assert package.work_dir is not None
        remember_replica(package.work_dir, self._settings)
        self._send_records()
        destroyed = self._destroy_withdrawn()
        for done, stored in enumerate(self._new_files(), 1):
            self._send(stored)
            if progress:
                progress(done, None)
        self._store.flush(package.name)
        self._send_master()
        self._store.flush(package.name)
        count = len(package.snapshots)
        note_status(
            package,
            self._settings,
            count,
            layout.records_in(package.folder),
            sound=not self._damaged,
            read_all=self._count == 0,
        )
        sent = (len(self._sent), sum(self._sent))
        return Replicated(package.name, self._settings.name, count, *sent, destroyed, tuple(self._damaged))

    def _send_records(self) -> None:
        theirs = {layout.record_key(location): location for location in self._copy.records()}
        folder = self._package.folder
        for location in layout.records_in(folder):
            there = theirs.get(layout.record_key(location))
            if there and (self._count or layout.has_named_digest(self._copy.measure(there))):
                continue
            if layout.is_intact_record(folder, location):
                self._put(layout.measure(folder, location), there or location)
            else:
                self._damaged.append(location)

    def _destroy_withdrawn(self) -> int:
        """A killed run may have sent a withdrawal and not carried it out, so each is checked every time."""
        locations = self._package.withdrawn.locations if self._has_files else ()
        remaining = [location for location in locations if self._copy.measure(location)]
        if remaining:
            self._store.finish_withdrawals(self._package.name)
        for location in remaining:
            self._copy.delete(location)
            if self._copy.measure(location):
                raise CrateServerError(
                    f"{self._copy.label} still has {location}, which was withdrawn, after deleting it."
                )
        return len(remaining)

    def _new_files(self) -> Iterator[Stored]:
        package = self._package
        seen = set(package.withdrawn.locations)
        for snapshot in package.snapshots[self._count :]:
            snapshot.check_mets()
            for stored in (*snapshot.stored(), snapshot.summary.mets):
                if stored.location not in seen and (layout.snapshot_number(stored.location) or 0) >= self._count:
                    seen.add(stored.location)
                    yield stored

    def _send(self, stored: Stored) -> None:
        if self._has_files and self._copy.measure(stored.location) == stored:
            return
        if layout.is_intact(self._package.folder, stored):
            self._put(stored, stored.location)
        else:
            self._damaged.append(stored.location)

    def _send_master(self) -> None:
        package = self._package
        master = layout.measure(package.folder, layout.MASTER)
        if self._copy.measure(layout.MASTER) == master:
            return
        # A master has no digest, so one that differs from its spare, or contradicts the replica's, must prove itself.
        is_as_committed = package.work_dir is not None and layout.is_intact(package.work_dir, master)
        is_doubtful = not is_as_committed or (self._theirs is not None and not _extends(package.master, self._theirs))
        if is_doubtful and any(problem.location == layout.MASTER for problem in validate(package.folder).problems):
            self._damaged.append(layout.MASTER)
        else:
            self._put(master, layout.MASTER)

    def _put(self, stored: Stored, location: str) -> None:
        self._copy.put(location, self._package.locate(stored.location))
        written = self._copy.measure(location)
        if written is None or (written.size, written.sha256) != (stored.size, stored.sha256):
            raise CrateServerError(
                f"{self._copy.label} does not give back {location} as it was written; check its disk."
            )
        self._sent.append(stored.size)


def _extends(ours: Master, theirs: Master) -> bool:
    return len(ours.snapshots) > len(theirs.snapshots) and ours.snapshots[: len(theirs.snapshots)] == theirs.snapshots


def _save_settings(hub: Hub, store: Store) -> None:
    settings = hub.folder / SETTINGS_NAME
    with suppress(OSError):
        # A hub that was made anew has a file with only its format, which must not replace the real settings.
        if b"".join(store.read(SAVED_SETTINGS)) == settings.read_bytes() or len(settings.read_bytes().split()) <= 3:
            return
    store.put(SAVED_SETTINGS, settings)
