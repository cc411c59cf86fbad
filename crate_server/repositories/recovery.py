"""`crate hub repair`: finding the copies in a source, and the packages that they can mend or bring back."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from crate_server.config.progress import Progress
from crate_server.errors import CrateServerError, UsageError
from crate_server.hub import SETTINGS_NAME, Copy, Hub, LocalCopy, Repair, layout
from crate_server.repositories.replicas.replication import SAVED_SETTINGS
from crate_server.repositories.replicas.settings import ReplicaSettings, replica_settings
from crate_server.repositories.replicas.status import remember_replica
from crate_server.repositories.replicas.stores import Store, StoredCopy, open_store
from crate_server.spokes.importing.copies import copies_in
from crate_server.storage import durable


@dataclass
class RepairSource:
    """A hub or replica, or else some copies, each under the name of its package if it gives one."""

    label: str = ""
    store: Store | None = None
    copies: list[tuple[str | None, Copy]] = field(default_factory=list)
    replica: ReplicaSettings | None = None
    """Set if the store was written as a replica, and is not just another hub."""

    def names(self) -> list[str]:
        if self.store:
            return self.store.names(layout.PACKAGES)
        return [name for name, _ in self.copies if name]

    def copies_for(self, name: str) -> list[Copy]:
        if self.store:
            return [StoredCopy(self.store, name, self.label)]
        named = [copy for own_name, copy in self.copies if own_name == name]
        return named or [copy for _, copy in self.copies]


def open_source(hub: Hub, given: str | None, cleanup: ExitStack) -> RepairSource:
    """`given` is a replica, a hub, a package's folder, an export, or any folder of files."""
    if given is None:
        return RepairSource()
    path = Path(given)
    is_hub = (path / layout.PACKAGES).is_dir() and not (path / layout.MASTER).exists()
    if given in hub.settings.replicas or "://" in given or is_hub:
        settings = replica_settings(hub, given)
        store = open_store(settings, hub)
        if not store.names(layout.PACKAGES):
            raise UsageError(f"{given} holds no package; check its name, and that it is mounted or reachable.")
        label = f"the replica {settings.name if settings.is_s3 else Path(settings.name).name}"
        return RepairSource(label, store, replica=settings if SAVED_SETTINGS in store.names("") else None)
    if not path.exists():
        raise UsageError(f"There is no file, folder or replica {given}; check the name.")
    label = Path(os.path.abspath(path)).name
    if (path / layout.mets_name(0)).exists() or (path / layout.MASTER).exists():
        return RepairSource(label, copies=[(label, LocalCopy.of_folder(label, path))])
    return RepairSource(label, copies=cleanup.enter_context(copies_in(hub, path)))


def repair_hub(
    hub: Hub, name: str | None, source: RepairSource, progress: Progress | None = None
) -> Iterator[Repair | CrateServerError]:
    """The named package, or else all that the hub has or has lost, and those that only a hub or replica has."""
    _restore_settings(hub, source)
    for package in [name] if name else _all_names(hub, source):
        try:
            if package not in hub and package not in hub.lost_names() and not source.copies_for(package):
                hub.existing_folder(package)
            siblings = source.names() if source.store else ()
            if source.replica and package in siblings:
                remember_replica(hub.work_dir(package), source.replica)
            yield hub.repair(package, source.copies_for(package), siblings=siblings, progress=progress)
        except CrateServerError as error:
            if name:
                raise
            yield error  # One package's failure must not stop the others.


def _all_names(hub: Hub, source: RepairSource) -> list[str]:
    is_there = (hub.folder / layout.PACKAGES).is_dir() or (hub.folder / SETTINGS_NAME).exists()
    own = [*hub.names(), *hub.lost_names()] if is_there or not source.names() else []
    offered = source.names() if source.store or not own else []
    return sorted({*own, *(name for name in offered if hub.may_restore(name))})


def _restore_settings(hub: Hub, source: RepairSource) -> None:
    if source.store and not (hub.folder / SETTINGS_NAME).exists():
        with suppress(FileNotFoundError):
            data = b"".join(source.store.read(SAVED_SETTINGS))
            hub.folder.mkdir(parents=True, exist_ok=True)
            durable.replace_file(hub.folder / SETTINGS_NAME, [data])
